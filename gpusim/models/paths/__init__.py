"""Paths with a guaranteed error: Brownian, reflected, Levy, and solutions of SDEs."""

from gpusim.models.paths.brownian import BrownianMotion
from gpusim.models.paths.euler_bound import EulerBound
from gpusim.models.paths.levy import LevyProcess
from gpusim.models.paths.reflected import ReflectedBrownianMotion
from gpusim.models.paths.sde import SDE

__all__ = ["SDE", "BrownianMotion", "EulerBound", "LevyProcess", "ReflectedBrownianMotion"]
