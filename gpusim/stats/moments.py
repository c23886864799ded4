"""Moments that do not depend, in any bit, on how replications were batched.

Replications are the leaves of one fixed binary tree, and moments merge only along its edges. A
batch reports the few whole subtrees that it covers. The arithmetic is elementwise, so it is also
the same on every instruction set.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from gpusim.parameters import Floats


@dataclass(frozen=True)
class Average:
    """The mean of each column, with the standard error and the skewness of that mean."""

    count: int
    mean: Floats
    error: Floats
    skew: Floats  # From -1 to 1. With k equal sightings of a rare event it is 1 / sqrt(k).

    def grown(self, factor: float) -> "Average":
        """What to expect from this many times as many rows."""
        root = math.sqrt(factor)
        return Average(round(self.count * factor), self.mean, self.error / root, self.skew / root)

    def widened(self, error: Floats) -> "Average":
        """With an independent, symmetric error added."""
        if not np.any(error):
            return self
        total = np.hypot(self.error, error)
        kept = self.error / np.where(total > 0, total, 1)
        return Average(self.count, self.mean, total, self.skew * kept * kept * kept)


@dataclass(frozen=True)
class Moments:
    count: int
    mean: Floats
    squares: Floats  # The sum of squared deviations from the mean.
    cubes: Floats

    @np.errstate(over="ignore", invalid="ignore")  # Cubes may overflow, and are then ignored.
    def merged(self, other: "Moments") -> "Moments":
        """Pébay, "Formulas for robust, one-pass parallel computation of covariances and
        arbitrary-order statistical moments"."""
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / count
        between = gap * gap * (self.count * share)
        if self.count == other.count:
            lean = 1.5 * (other.squares - self.squares)
        else:
            lean = 3 * ((1 - share) * other.squares - share * self.squares)
            lean += between * (1 - 2 * share)
        squares = self.squares + other.squares + between
        return Moments(
            count, self.mean + gap * share, squares, self.cubes + other.cubes + gap * lean
        )

    @np.errstate(all="ignore")
    def average(self) -> Average:
        error = np.sqrt(self.squares / (self.count * max(self.count - 1, 1)))
        skew = self.cubes / self.squares / np.sqrt(self.squares)
        return Average(self.count, self.mean, error, np.where(np.abs(skew) <= 1, skew, 0.0))

    def _at(self, nodes: int | slice) -> "Moments":
        """Some nodes of a level of the tree."""
        parts = self.mean[:, nodes], self.squares[:, nodes], self.cubes[:, nodes]
        return Moments(self.count, *(map(np.array, parts) if isinstance(nodes, int) else parts))

    def _to_data(self) -> list[Any]:
        """JSON keeps every bit of a float."""
        cubes = np.nan_to_num(self.cubes)
        return [self.count, self.mean.tolist(), self.squares.tolist(), cubes.tolist()]

    @classmethod
    def _from_data(cls, data: list[Any]) -> "Moments":
        count, mean, squares, *cubes = data  # Format 1 has no cubes.
        return cls(count, *map(np.array, (mean, squares, *(cubes or [np.zeros(len(mean))]))))


@dataclass(frozen=True)
class Summary:
    """The moments of each column over the replications `start` to `stop`, as whole subtrees."""

    start: int = 0
    subtrees: tuple[Moments, ...] = ()

    @property
    def count(self) -> int:
        return sum(subtree.count for subtree in self.subtrees)

    @property
    def stop(self) -> int:
        return self.start + self.count

    @classmethod
    def of(cls, rows: Floats, start: int) -> "Summary":
        """Merges a level of the tree at a time, less any node at its ends with no sibling."""
        columns = np.ascontiguousarray(rows.T)
        zeros = np.broadcast_to(0.0, columns.shape)
        level, first = Moments(1, columns, zeros, zeros), start
        left: list[Moments] = []
        right: list[Moments] = []
        while size := level.mean.shape[1]:
            low = first % 2
            high = size - (size - low) % 2
            if low:
                left.append(level._at(0))
            if high < size:
                right.append(level._at(high))
            level = level._at(slice(low, high, 2)).merged(level._at(slice(low + 1, high, 2)))
            first = (first + low) // 2
        return cls(start, (*left, *reversed(right)))

    def followed_by(self, other: "Summary") -> "Summary":
        assert other.start == self.stop, "summaries merge in the order of their indices"
        subtrees, stop = list(self.subtrees), self.stop
        for subtree in other.subtrees:
            stop += subtree.count
            while (
                subtrees and subtrees[-1].count == subtree.count and stop % (2 * subtree.count) == 0
            ):
                subtree = subtrees.pop().merged(subtree)
            subtrees.append(subtree)
        return Summary(self.start, tuple(subtrees))

    def total(self) -> Moments:
        return reduce(Moments.merged, self.subtrees)

    def _to_data(self) -> list[list[Any]]:
        """For a summary that starts at 0."""
        return [each._to_data() for each in self.subtrees]

    @classmethod
    def _from_data(cls, data: list[list[Any]]) -> "Summary":
        return cls(0, tuple(map(Moments._from_data, data)))
