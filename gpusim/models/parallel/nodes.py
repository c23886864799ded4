"""The constants of cuda_kernels/walks/nodes.hpp."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np

from gpusim.distributions.law import Law, log_mgf
from gpusim.distributions.recipe import Family, Recipe, alias_table
from gpusim.distributions.tilting import cramer_rate
from gpusim.models.parts.heavy_walk import LIGHT, HeavyPart, HeavyRise, heavy_steps, heavy_struct
from gpusim.models.parts.walks import steps_to_maxima
from gpusim.parameters import Floats


class Sharing(IntEnum):
    EVERY_NODE = 0
    TABLE_ROW = 1
    ONE_NODE = 2


class _Column:
    """One node's part of a row of a table. Its recipes draw the number of the row."""

    def __init__(self, values: Floats) -> None:
        self.values, self.mean = values, float(values.mean())

    def _recipe(self) -> Recipe:
        return self._tilted(0.0)

    def _log_mgf(self, s: float) -> float:
        return log_mgf((self.values, np.ones(len(self.values))), s)

    def _tilted(self, s: float) -> Recipe:
        rows = np.arange(len(self.values), dtype=np.float64)
        weights = np.exp(s * (self.values - self.values.max()))
        return Recipe(Family.TABLE, table=alias_table(rows, weights))

    def _tilt_cost(self, s: float) -> float:
        return 0.0


class _Thinned:
    """A service that comes to this node with chance 1 / count. Its recipes are given that."""

    def __init__(self, law: Law, count: int) -> None:
        self.law, self.count, self.mean = law, count, law.mean / count
        self._recipe, self._tilted, self._tilt_cost = law._recipe, law._tilted, law._tilt_cost

    def _log_mgf(self, s: float) -> float:
        return math.log1p(math.expm1(min(self.law._log_mgf(s), 700)) / self.count)

    def tilted_share(self, s: float) -> float:
        return math.exp(self.law._log_mgf(s) - self._log_mgf(s)) / self.count


@dataclass(frozen=True, eq=False)
class Nodes:
    gaps: Law
    count: int
    sharing: Sharing
    parts: Sequence[Any]  # The law of the work at each node, or one for all.
    laws: Sequence[Law] = ()
    table: Floats | None = None

    @classmethod
    def each_of(cls, gaps: Law, laws: Sequence[Law]) -> Self:
        distinct = laws[:1] if len(set(laws)) == 1 else laws
        return cls(gaps, len(laws), Sharing.EVERY_NODE, distinct, laws)

    @classmethod
    def rows_of(cls, gaps: Law, table: Floats) -> Self:
        columns = [_Column(column) for column in table.T.copy()]
        return cls(gaps, len(columns), Sharing.TABLE_ROW, columns, table=table)

    @classmethod
    def one_of(cls, gaps: Law, law: Law, count: int) -> Self:
        return cls(gaps, count, Sharing.ONE_NODE, [_Thinned(law, count)], [law])

    @property
    def loads(self) -> Floats:
        return np.array([part.mean for part in self.parts]) / self.gaps.mean

    @property
    def heavy_tailed(self) -> bool:
        return not all(law._light_tailed for law in self.laws)

    @property
    def tail_index(self) -> float:
        return min((law._tail_index for law in self.laws), default=math.inf)

    @property
    def tie(self) -> float:
        """As `tie_width`, for the nodes at which ties can happen."""
        discrete = self.gaps._discrete and (not self.laws or any(x._discrete for x in self.laws))
        return 1e-8 * self.gaps.mean * discrete

    @property
    def struct(self) -> dict[str, Any]:
        return {
            "count": self.count,
            "sharing": self.sharing,
            "gaps": self.gaps._recipe(),
            "branches": self._branches,
            "table": np.empty(0) if self.table is None else self.table.ravel(),
        }

    @property
    def steps(self) -> float:
        """About how many jobs back the search for the maxima goes."""
        if self.heavy_tailed:
            return self._skeleton.steps + heavy_steps(self.heavy_parts)
        drifts = (each["rate"] * (self.gaps.mean - each["mean"]) for each in self._branches)
        return steps_to_maxima(drifts, self.count)

    @property
    def heavy_fields(self) -> dict[str, Any]:
        """Of `ParallelNodesParameters`."""
        numbers = {part.coordinate: k for k, part in enumerate(self.heavy_parts)}
        return {
            "skeleton": self._skeleton.struct if numbers else None,
            "heavy": heavy_struct(self.heavy_parts),
            "part_at_node": [numbers.get(node, LIGHT) for node in range(self.count) if numbers],
        }

    @cached_property
    def heavy_parts(self) -> list[HeavyPart]:
        laws = list(self.laws) * self._jobs_per_service
        return [
            HeavyPart(self._rises[law], node, 1 / self._jobs_per_service)
            for node, law in enumerate(laws)
            if law in self._rises
        ]

    @property
    def _jobs_per_service(self) -> int:
        """At one node."""
        return self.count if self.sharing == Sharing.ONE_NODE else 1

    @cached_property
    def _rises(self) -> dict[Law, HeavyRise]:
        between = self._jobs_per_service * self.gaps.mean
        return {x: HeavyRise.of(x, between - x.mean) for x in set(self.laws) if not x._light_tailed}

    @cached_property
    def _skeleton(self) -> "Nodes":
        laws = [self._rises[law].skeleton if law in self._rises else law for law in self.laws]
        if self.sharing == Sharing.ONE_NODE:
            return self.one_of(self.gaps, laws[0], self.count)
        return self.each_of(self.gaps, laws)

    @cached_property
    def _branches(self) -> list[dict[str, Any]]:
        gaps, branches = self.gaps, []
        for number, part in enumerate(self.parts):
            untilted = number == 0 or self.table is None  # A table's rows are drawn only once.
            branch = {"service": part._recipe() if untilted else None, "mean": part.mean}
            tilt = dict.fromkeys(("tilted_service", "tilted_gaps"))
            tilt |= dict.fromkeys(("rate", "deficit", "tilted_share"), 0.0)
            if not self.heavy_tailed:
                rate = cramer_rate([(part, 1.0), (gaps, -1.0)], 0.0, gaps.mean)
                tilt = {
                    "tilted_service": part._tilted(rate),
                    "tilted_gaps": gaps._tilted(-rate),
                    "rate": rate,
                    "deficit": -(part._log_mgf(rate) + gaps._log_mgf(-rate)),
                    "tilted_share": part.tilted_share(rate) if isinstance(part, _Thinned) else 0.0,
                }
            branches.append(branch | tilt)
        return branches
