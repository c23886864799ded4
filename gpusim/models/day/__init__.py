"""A day whose rates and servers change from one interval to the next."""

from gpusim.models.day.model import Day

__all__ = ["Day"]
