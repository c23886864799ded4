"""From a tolerance to a level, and the refusal of those that would take too much."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpusim.backends.base import DEFAULT_WORK_LIMIT
from gpusim.errors import ModelError

MOST_WORK = DEFAULT_WORK_LIMIT / 10  # The rest is for the draws that need to be refined further.
MOST_BYTES = 2**29
_HOPELESS_LEVEL = 200


class Demand(NamedTuple):
    """Of one draw."""

    work: float
    memory: float

    @property
    def feasible(self) -> bool:
        return self.work <= MOST_WORK and self.memory <= MOST_BYTES

    def __str__(self) -> str:
        if self.work > MOST_WORK:
            return f"{self.work:.1e} steps or more, against a limit of {MOST_WORK:.0e}"
        return f"{self.memory / 1e6:,.0f} MB, against a limit of {MOST_BYTES / 1e6:.0f}"


def remainder(level: int, epoch: int = 0) -> float:
    """`BrownianPaths::remainder` for a path with no breaker beyond this level."""
    mean_square = 2 * math.log(2) * (3 + 1.25 * (level + 2 + math.sqrt(2)) + epoch)
    return 2 / 3 * 2 ** (-level / 2 - 1) / (1 - math.sqrt(0.5)) * math.sqrt(mean_square)


def longest_step(level: int) -> float:
    """A size that the steps of a standard Brownian polygon seldom exceed."""
    return math.sqrt(2 * (level * math.log(2) + 2) * 2.0**-level)


def least_level(error_at: Callable[[int], float], tolerance: float) -> int:
    enough = (level for level in range(_HOPELESS_LEVEL) if error_at(level) <= tolerance)
    return next(enough, _HOPELESS_LEVEL)


def round_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")


def require_feasible(tolerance: float, demand: Callable[[float], Demand], remedy: str) -> None:
    """`remedy` is the way out when no tolerance would do."""
    if demand(tolerance).feasible:
        return
    low, high = tolerance, 1e100
    if not demand(high).feasible:
        raise ModelError(f"At any tolerance, one draw would take {demand(high)}. {remedy}")
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if demand(middle).feasible else (middle, high)
    raise ModelError(
        f"At tolerance={tolerance:g}, one draw would take {demand(tolerance)}. The smallest "
        f"feasible tolerance is {round_up(high):g}."
    )
