"""Make a long run wide enough for a GPU, at little cost to a CPU.

Replications get shorter and more, and an exact start is fanned out to branches. Every branch is
stationary, so their mean is unbiased. But they share the start's luck: with B branches that are L
long in all, the variance is 1 + B² m / L times as large, where m is the start's "memory".
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusim.estimators.estimator import Estimator
from gpusim.estimators.surveys import TUNING_START
from gpusim.farm.runner import Farm
from gpusim.stats import controls

WIDE = 18_432  # Threads: two thirds of those that an A100 runs at once.
USUAL_BRANCHES, MOST_BRANCHES = 8, 32
_STARTS, _EXTREMES = 64, 3
_BRANCH_STEPS = 8
# The CPU's work may grow by these factors: for any width, to be wide, and for that in a long run.
_FREE, _FAIR, _DEAR = 1.05, 1.2, 1.45
_LONG_STEPS = 3e8
_SHARE_OF_LIMIT = 0.7  # The rest is for a run that must go on beyond its plan.
_ROW_STEPS = 5000  # A shorter replication keeps the host as busy as a GPU.


class Shape(NamedTuple):
    branches: int
    length: int


@dataclass(frozen=True)
class Widths:
    """What each shape of a planned run would take."""

    planned: int  # The length, with no branches.
    replications: float  # At that length.
    cost: Callable[[int], float]  # Of a replication of some length.
    needs: Sequence[float]  # For each statistic, in any unit.
    memories: Sequence[float]
    is_counted: bool  # Whether the number of replications is given.
    most: Callable[[float], float]  # The replications allowed, at some cost.

    def best(self, candidates: Sequence[Shape]) -> Shape:
        plain = Shape(1, self.planned)
        room = max(_SHARE_OF_LIMIT, _FREE * self._share_of_limit(plain))
        candidates = [shape for shape in candidates if self._share_of_limit(shape) <= room]
        is_long = self.replications * self.cost(self.planned) > _LONG_STEPS
        extra = {shape: self._work(shape) / self._work(plain) for shape in candidates}
        free = [x for x in candidates if extra[x] <= _FREE and self.cost(x.length) >= _ROW_STEPS]
        if self._threads(widest := max([plain, *free], key=self._threads)) >= WIDE:
            return widest
        allowed = [shape for shape in candidates if extra[shape] <= (_DEAR if is_long else _FAIR)]
        if wide := [shape for shape in allowed if self._threads(shape) >= WIDE]:
            return min(wide, key=extra.__getitem__)
        return max([plain, *allowed], key=self._threads) if is_long else plain

    def count(self, shape: Shape) -> float:
        """The replications that the tolerance needs."""
        return self.replications * self._inflation(shape) * self.planned / shape.length

    def _share_of_limit(self, shape: Shape) -> float:
        return self.count(shape) / self.most(self.cost(shape.length))

    def _inflation(self, shape: Shape) -> float:
        pairs = zip(self.needs, self.memories, strict=True)
        shared = (shape.branches**2 - 1) / shape.length
        return max(need * (1 + shared * memory) for need, memory in pairs) / max(self.needs)

    def _work(self, shape: Shape) -> float:
        cost = self.cost(shape.length) + _BRANCH_STEPS * shape.branches
        return self._inflation(shape) * cost / shape.length

    def _threads(self, shape: Shape) -> float:
        return (self.replications if self.is_counted else self.count(shape)) * shape.branches


def shapes(planned: int, shortest: int, may_fan: bool, may_shorten: bool) -> list[Shape]:
    """No branch is shorter than `shortest`."""
    widths = [2**k for k in range(MOST_BRANCHES.bit_length() if may_fan else 1)]
    cuts = int(math.log(max(planned / shortest, 1), 1.05)) if may_shorten else 0
    lengths = [int(planned / 1.05**k) for k in range(cuts + 1)]
    return [Shape(b, x // b * b) for b in widths for x in lengths if x >= b * shortest]


def memories(fanned: Estimator, farm: Farm) -> list[float]:
    """For each statistic, by the analysis of variance between and within a few fans."""
    branches = fanned.kernel.branches
    task = replace(fanned, kernel=replace(fanned.kernel, apart=True)).pilot_task()
    parts = farm.run(task, range(TUNING_START, TUNING_START + _STARTS))
    rows, zero_mean = map(np.concatenate, zip(*parts, strict=True))
    assert fanned.coefficients is not None
    fans = controls.adjust(rows, zero_mean, fanned.coefficients).reshape(_STARTS, branches, -1)
    within, means = fans.var(axis=1, ddof=1).mean(axis=0), fans.mean(axis=1)
    # So short a branch never recovers from an extreme start, as those of the run will.
    squares = (means - np.median(means, axis=0)) ** 2
    between = np.minimum(squares, np.sort(squares, axis=0)[-_EXTREMES]).mean(axis=0)
    between -= within / branches
    firsts = np.cumsum([0, *(math.prod(each.shape) for each in fanned.statistics[:-1])])
    between, within = (np.add.reduceat(each, firsts) for each in (between, within))
    ratios = np.maximum(between, 0) / np.maximum(within, 1e-6 * np.abs(between) + 1e-300)
    return (ratios * fanned.length / branches).tolist()
