"""Erlang-A queues whose servers slow down under load."""

from gpusim.models.slowdown.model import SlowdownQueue
from gpusim.models.slowdown.rates import Slowdown

__all__ = ["Slowdown", "SlowdownQueue"]
