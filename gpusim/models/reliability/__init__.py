"""The reliability of a system of components."""

from gpusim.models.reliability.model import Reliability

__all__ = ["Reliability"]
