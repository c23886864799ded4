"""Exact steady-state simulation."""
