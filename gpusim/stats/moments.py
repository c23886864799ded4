"""Means and variances that do not depend, in any bit, on how replications were batched.

Replications are the leaves of one fixed binary tree, and moments merge only along its edges. A
batch reports the few whole subtrees that it covers. The arithmetic is elementwise, so it is also
the same on every instruction set.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from gpusim.parameters import Floats


@dataclass(frozen=True)
class Moments:
    count: int
    mean: Floats
    squares: Floats  # The sum of squared deviations from the mean.

    def merged(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque, "Algorithms for computing the sample variance"."""
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / count
        squares = self.squares + other.squares + gap * gap * (self.count * share)
        return Moments(count, self.mean + gap * share, squares)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.squares / (self.count * max(self.count - 1, 1)))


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
        subtrees, at, stop = [], start, start + len(rows)
        while at < stop:
            size = 1 << ((stop - at).bit_length() - 1)
            size = min(size, at & -at) if at else size
            subtrees.append(_subtree(rows[at - start : at - start + size]))
            at += size
        return cls(start, tuple(subtrees))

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
        """For a summary that starts at 0. JSON keeps every bit of a float."""
        return [[each.count, each.mean.tolist(), each.squares.tolist()] for each in self.subtrees]

    @classmethod
    def _from_data(cls, data: list[list[Any]]) -> "Summary":
        return cls(0, tuple(Moments(n, np.array(mean), np.array(sums)) for n, mean, sums in data))


def _subtree(rows: Floats) -> Moments:
    """Merges a whole level of the tree at a time."""
    columns = np.ascontiguousarray(rows.T)
    level = Moments(1, columns, np.zeros_like(columns))
    while level.count < len(rows):
        left = Moments(level.count, level.mean[:, ::2], level.squares[:, ::2])
        level = left.merged(Moments(level.count, level.mean[:, 1::2], level.squares[:, 1::2]))
    return Moments(level.count, level.mean[:, 0].copy(), level.squares[:, 0].copy())
