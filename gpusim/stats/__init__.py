"""Quantities, mergeable moments, controls and results."""
