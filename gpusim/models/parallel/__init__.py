"""Single-server nodes side by side, and the walk whose maxima are their waits."""

from gpusim.models.parallel.models import ForkJoin, RandomAssignment, RandomWalk

__all__ = ["ForkJoin", "RandomAssignment", "RandomWalk"]
