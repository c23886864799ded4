"""The GI/GI/c queue."""

from gpusim.models.queue.model import Queue

__all__ = ["Queue"]
