"""What a run of a given size will not have seen of an input law, known before the run.

The variance of the rows cannot show the effect of values that were never drawn. In a short tail
those are barely larger than the ones drawn, and the skewness of the rows allows for them. In a
heavy tail, or a rare branch, they hold a share of the law's moments, and so of the answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from gpusim.distributions.law import Law

# Values that a run expects fewer times than this may well be missed: 1 run in 55 has none.
_SIGHTINGS = 4
# The rows speak for values up to this many times the largest that is sure to be drawn.
_REACH = 1.35
# What lies beyond counts this many times, up to all that is unseen. A power law needs it.
_WEIGHT = 3
_BRANCH = 3  # Values this many times larger are of another kind.
# An output may move by this many times the relative change in a mean, as a chance of loss does.
_ELASTICITY = 10
_USUAL_DRAWS = 1e7


@dataclass(frozen=True)
class Tail:
    """An input law of a stationary model, whose large values move the outputs in proportion."""

    is_relative: ClassVar[bool] = True

    name: str
    law: Law
    # Whether they may act through their squares, as a long service holds up a line that grows.
    squared: bool = False

    def unseen(self, starts: float, draws: float, tail_index: float = math.inf) -> float:
        """A standard error for an output of this tail index, after so many starts and draws."""
        law = self.law
        if law._short_tailed or not 0 < law.mean < math.inf:
            return 0.0
        cut = self._largest_seen(starts, draws)
        chance, mass = law._tail(cut)
        share = _ELASTICITY * max(mass - _REACH * cut * chance, 0) / law.mean
        # Squares matter as controls, where they have a variance, and to an output as heavy as they.
        index = law._tail_index
        if self.squared and (index > 4 or 1 < tail_index <= index - 1):
            square = law._tail_square(cut)
            excess = _WEIGHT * (square - _REACH * cut * mass)
            share = max(share, min(excess, square) / (law.variance + law.mean**2))
        return min(float(share), 1.0)

    def has_unseen_branch(self, starts: float, draws: float) -> bool:
        """Whether such a run may miss values far beyond all that it draws, like one stuck call."""
        law = self.law
        if law._short_tailed or law._tail_index <= 4 or not law.mean:
            return False
        cut = self._largest_seen(starts, draws)
        return law._tail_square(cut) > _BRANCH * cut * law._tail(cut)[1]

    def _largest_seen(self, starts: float, draws: float) -> float:
        """A stationary start finds a value in progress with a chance in proportion to its size."""
        mean = self.law.mean
        return _cut(self.law, lambda chance, mass: draws * chance + starts * mass / mean)


@dataclass(frozen=True, kw_only=True)
class FromEmpty(Tail):
    """An input of a run from empty, drawn `count` times in a replication or a unit of stretch."""

    count: float

    def _largest_seen(self, starts: float, draws: float) -> float:
        return super()._largest_seen(0, self.count * max(starts, draws))


@dataclass(frozen=True, kw_only=True)
class Shocks(Tail):
    """Amounts that are added to the outputs, `rate` times in a replication or a unit of stretch."""

    is_relative: ClassVar[bool] = False

    rate: float

    def unseen(self, starts: float, draws: float, tail_index: float = math.inf) -> float:
        law, count = self.law, self.rate * max(starts, draws)
        if count <= _SIGHTINGS:
            return self.rate * law.mean if math.isfinite(law.mean) else 0.0
        if law._short_tailed or not 0 < law.mean < math.inf:
            return 0.0
        cut = self._largest_seen(starts, draws)
        chance, mass = law._tail(cut)
        excess = _WEIGHT * (mass - _REACH * cut * chance)
        return self.rate * float(min(max(excess, 0), mass))

    def _largest_seen(self, starts: float, draws: float) -> float:
        return _cut(self.law, lambda chance, _: self.rate * max(starts, draws) * chance)


@dataclass(frozen=True, kw_only=True)
class Factors(Tail):
    """Jumps that multiply a price, `rate` times in a path. A unit of stretch has one or more."""

    is_relative: ClassVar[bool] = False

    rate: float
    rise: float  # What an output may gain for each unit of a large factor...
    fall: float  # ...and from a factor near 0.

    def unseen(self, starts: float, draws: float, tail_index: float = math.inf) -> float:
        if not draws:  # Single draws have outputs that are not prices.
            return 0.0
        law, count = self.law, draws * max(self.rate, 1)
        # An output with a lighter tail than theirs is bounded.
        feels_rises = tail_index <= law._tail_index
        large = Shocks(self.name, law, rate=1).unseen(0, count) * feels_rises
        return float(self.rate * (self.rise * large + self.fall * self._crash_chance(count)))

    def _crash_chance(self, count: float) -> float:
        """That of the factors too small to be drawn, if most lie far below those that are."""
        smallest = _cut(self.law, lambda chance, _: 2 * _SIGHTINGS - count * (1 - chance))
        below, far_below = (1 - self.law._tail(smallest / step)[0] for step in (1.02, _REACH))
        return far_below if max(below / 2, 1e-12) < far_below <= _SIGHTINGS / count else 0.0


def apparent_index(law: Law) -> float:
    """The index of the power law that its tail resembles, as far out as runs reach."""
    if law._light_tailed or not 0 < law.mean < math.inf or math.isfinite(law._tail_index):
        return law._tail_index
    cut = _cut(law, lambda chance, _: _USUAL_DRAWS * chance)
    chance, mass = law._tail(cut)
    return mass / (mass - cut * chance) if mass > cut * chance else math.inf


def _cut(law: Law, sightings: Callable[[float, float], float]) -> float:
    """The value beyond which too few are expected. `sightings` takes a tail's chance and mass."""
    low, high = law.mean / 1e3, law.mean * 1e12
    for _ in range(12):
        middle = math.sqrt(low) * math.sqrt(high)
        is_seen = sightings(*law._tail(middle)) > _SIGHTINGS
        low, high = (middle, high) if is_seen else (low, middle)
    return high
