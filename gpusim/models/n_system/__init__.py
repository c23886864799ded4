"""The N-system with reneging."""

from gpusim.models.n_system.model import NSystem

__all__ = ["NSystem"]
