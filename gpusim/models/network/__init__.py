"""Any queueing network, by lagged coupling."""

from gpusim.models.network.model import Network
from gpusim.models.network.parts import Customers, Shortest, Station, Step

__all__ = ["Customers", "Network", "Shortest", "Station", "Step"]
