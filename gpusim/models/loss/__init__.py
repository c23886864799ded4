"""Systems that turn away whoever finds no room."""

from gpusim.models.loss.network import LossNetwork, Route
from gpusim.models.loss.system import LossSystem

__all__ = ["LossNetwork", "LossSystem", "Route"]
