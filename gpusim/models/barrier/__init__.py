"""Barrier options under jump diffusion."""

from gpusim.models.barrier.model import BarrierOption

__all__ = ["BarrierOption"]
