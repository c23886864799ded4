"""Rare events in infinite-server queues."""

from gpusim.models.rare_events.model import InfiniteServerOverflow, InsuranceRuin

__all__ = ["InfiniteServerOverflow", "InsuranceRuin"]
