"""Stochastic fluid networks."""

from gpusim.models.fluid.model import FluidNetwork
from gpusim.models.fluid.parts import Source

__all__ = ["FluidNetwork", "Source"]
