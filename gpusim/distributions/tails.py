"""What a run of a given size will not have seen of an input law, known before the run.

The variance of the rows cannot show the effect of values that were never drawn. In a short tail
those are barely larger than the ones drawn, and the skewness of the rows allows for them. In a
heavy tail, or a rare branch, they hold a share of the law's moments, and so of the answer.
"""

import math
from dataclasses import dataclass

from gpusim.distributions.law import Law

# Values that a run expects fewer times than this may well be missed: 1 run in 55 has none.
_SIGHTINGS = 4
# The rows speak for values up to this many times the largest that is sure to be drawn.
_REACH = 1.35
# Unless a control cancels most of its effect, what lies beyond counts this many times.
_UNCONTROLLED = 3
_BRANCH = 3  # Values this many times larger are of another kind.
# An output may move by this many times the relative change in a mean, as a chance of loss does.
_ELASTICITY = 10


@dataclass(frozen=True)
class Tail:
    """An input law whose large values move a model's outputs."""

    name: str
    law: Law
    # Whether they may act through their squares, as a long service holds up a line that grows.
    squared: bool = False

    def unseen_share(self, starts: float, draws: float, tail_index: float = math.inf) -> float:
        """Of an output with this tail index, in a run of so many stationary starts and draws."""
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
            excess = (square - _REACH * cut * mass) * (1 if draws and index > 4 else _UNCONTROLLED)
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

        def is_seen(cut: float) -> bool:
            chance, mass = self.law._tail(cut)
            return draws * chance + starts * mass / self.law.mean > _SIGHTINGS

        low, high = self.law.mean, 1e12 * self.law.mean
        for _ in range(12):
            middle = math.sqrt(low) * math.sqrt(high)
            low, high = (middle, high) if is_seen(middle) else (low, middle)
        return high
