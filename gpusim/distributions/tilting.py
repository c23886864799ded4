"""The constants of tilted walks: the structs of tilted_walk.hpp and big_jumps.hpp."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from gpusim.distributions.law import Law, log_mgf
from gpusim.distributions.recipe import Recipe

# Any tilt up to the Cramér root is exact, so it stops short where going on would be costly.
MOST_LOG_MGF = 30.0
MOST_LOG_PROPOSALS = 2.5


class Tiltable(Protocol):
    def _recipe(self) -> Recipe: ...
    def _log_mgf(self, s: float) -> float: ...
    def _tilted(self, s: float) -> Recipe: ...
    def _tilt_cost(self, s: float) -> float: ...


def largest(holds: Callable[[float], bool], guess: float) -> float:
    """The end of the interval (0, x] on which `holds` is true. It holds at the result, if not 0.

    Bisection keeps to the safe side, copes with infinities, and spares the import of SciPy.
    """
    low, high = 0.0, guess
    while holds(high):
        low, high = high, 2 * high
    while high - low > max(1e-13 * high, 1e-200 * guess):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def cramer_rate(terms: list[tuple[Tiltable, float]], offset: float, scale: float) -> float:
    """The greatest affordable t with E exp(t * step) <= 1.

    A step is offset + sum(slope * X) over the independent (law, slope) `terms`. It has a negative
    mean, and a size of the order of `scale`.
    """

    def holds(t: float) -> bool:
        logs = [law._log_mgf(slope * t) for law, slope in terms]
        return (
            sum(logs) + offset * t <= 0
            and max(abs(offset * t), *map(abs, logs)) <= MOST_LOG_MGF
            and all(law._tilt_cost(slope * t) <= MOST_LOG_PROPOSALS for law, slope in terms)
        )

    return largest(holds, 1 / scale)


@dataclass(frozen=True)
class Walk:
    law: Recipe
    tilted: Recipe
    slope: float
    offset: float
    rate: float
    deficit: float
    margin: float


def walk(law: Tiltable, slope: float, offset: float) -> Walk:
    """The walk with steps slope * X + offset, which must drift down."""
    rate = cramer_rate([(law, slope)], offset, abs(offset))
    deficit = -(law._log_mgf(slope * rate) + offset * rate)
    margin = 1 / rate if rate else math.inf  # Which the estimate of the work then refuses.
    return Walk(law._recipe(), law._tilted(slope * rate), slope, offset, rate, deficit, margin)


class _Body:
    """A law given that it is at most `cut`."""

    def __init__(self, law: Law, cut: float) -> None:
        self.law, self.cut, self.nodes = law, cut, law._nodes(cut)

    def _recipe(self) -> Recipe:
        return replace(self.law._recipe(), ceiling=self.cut)

    def _log_mgf(self, s: float) -> float:
        return log_mgf(self.nodes, s)

    def _tilted(self, s: float) -> Recipe:
        return replace(self._recipe(), tilt=s, anchor=self.cut)

    def _tilt_cost(self, s: float) -> float:
        return s * self.cut - self._log_mgf(s)


@dataclass(frozen=True)
class Jumps:
    law: Recipe
    size_biased: Recipe
    cut: float
    rate: float
    drain: float
    load: float


@dataclass(frozen=True)
class Split:
    body: Walk
    jumps: Jumps


@dataclass(frozen=True)
class BigJumpSplit:
    """A heavy-tailed law cut in two, so that a walk with steps X - a can be bounded."""

    body: _Body
    jumps: Jumps
    least_weight: float  # The walk can be bounded for any a above this.

    def less(self, weight: float) -> Split:
        """The walks that bound the one with steps X - weight."""
        return Split(walk(self.body, 1.0, self.jumps.drain - weight), self.jumps)


def big_jump_split(law: Law, slack: float) -> BigJumpSplit:
    """Split `law` so that `least_weight` exceeds its mean by less than half of `slack`."""

    def too_much_beyond(cut: float) -> bool:
        chance, mass = law._tail(cut)
        return cut < 1e150 and (chance > 0.2 or mass > slack / 8)

    cut = largest(too_much_beyond, law.mean)
    chance, mass = map(float, law._tail(cut))
    rate, load = -math.log1p(-chance), 1 / 3
    drain = rate * mass / chance / load
    jumps = Jumps(law._recipe(), law._size_biased(), cut, rate, drain, load)
    return BigJumpSplit(_Body(law, cut), jumps, (law.mean - mass) / (1 - chance) + drain)
