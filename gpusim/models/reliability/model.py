"""`Reliability`: its parameters and outputs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.errors import ModelError
from gpusim.models.base import KnownAnswer, Model, Pilot, Stretch
from gpusim.models.reliability import components, structure
from gpusim.models.reliability.components import Method
from gpusim.parameters import Floats, whole
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Mean, Statistic

_MOST_COMPONENTS = 2000
_RARE = 0.05  # Below this chance, rare levels are forced.


def _probabilities(value: Any) -> Floats:
    try:
        table = np.array(value, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim not in (1, 2) or not table.size or len(table) > _MOST_COMPONENTS:
        raise ValueError(f"must list probabilities for 1 to {_MOST_COMPONENTS:,} components")
    for index in np.argwhere(~((table >= 0) & (table <= 1)))[:1]:
        raise ModelError(f"{table[*index]:g}, at {index.tolist()}, is not a probability.")
    table.flags.writeable = False
    return table


Probabilities = Annotated[Any, PlainValidator(_probabilities)]


class Reliability(Model):
    """The chance that a system of unreliable components works.

    Give the structure by `paths`, by `at_least`, or by `edges` and `terminals`. Give the
    components by `components` or by `conditional`. They are numbered from 0.

    Args:
        paths: The minimal path sets. An entry [component, 2] needs that component at level 2.
        at_least: The system works if the levels sum to this many: k out of n.
        edges: Pairs of nodes. Edge i is component i, and can be crossed either way.
        terminals: The nodes that must all be connected.
        components: Independent components: the chance that each works, or its chances of the
            levels 0 (failed), 1 and 2.
        conditional: Dependent components: entry [i][j] is the chance that i works when exactly j
            of the others do. One list serves for all of them.
    """

    paths: Annotated[Any, PlainValidator(structure.as_paths)] | None = None
    at_least: Annotated[int, whole(1, 2 * _MOST_COMPONENTS)] | None = None
    edges: Annotated[Any, PlainValidator(structure.as_edges)] | None = None
    terminals: Annotated[Any, PlainValidator(structure.as_nodes)] | None = None
    components: Probabilities | None = None
    conditional: Probabilities | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self._one_of(("paths",), ("at_least",), ("edges", "terminals"))
        self._one_of(("components",), ("conditional",))
        if self.components is not None and self.components.ndim == 2:
            sums = self.components.sum(axis=1)
            if self.components.shape[1] != 3 or np.abs(sums - 1).max() > 1e-9:
                raise ModelError("components: each row must be three chances that sum to 1.")
        if self.conditional is not None:
            if self.conditional.shape[-1] != self._size:
                raise ModelError(
                    f"conditional: each of the {self._size} rows needs {self._size} entries, for 0 "
                    f"to {self._size - 1} others working."
                )
            if np.isin(self.conditional, (0, 1)).any():
                raise ModelError("conditional: every chance must be strictly between 0 and 1.")
        self._structure  # noqa: B018 (building it checks it)
        return self

    @property
    def _size(self) -> int:
        return len(self.components if self.conditional is None else self.conditional)  # type: ignore[arg-type]

    @property
    def _conditional(self) -> Floats:
        return np.broadcast_to(np.asarray(self.conditional), (self._size, self._size))

    @cached_property
    def _structure(self) -> dict[str, Any]:
        top_level = 2 if np.ndim(np.asarray(self.components)) == 2 else 1
        if self.paths:
            return structure.from_paths(self.paths, self._size, top_level)
        if self.at_least:
            return structure.from_threshold(self.at_least, self._size, top_level)
        return structure.from_network(self.edges, self.terminals, self._size, top_level)

    def _tables(self, stratified: bool, forced: bool = False) -> dict[str, Any]:
        if self.components is None:
            return components.dependent(self._conditional)
        chances = self.components
        chances = np.column_stack([1 - chances, chances]) if chances.ndim == 1 else chances
        return components.independent(chances, stratified, forced)

    @property
    def _looks_back(self) -> bool:
        return self._tables(stratified=False)["method"] is Method.CHAIN

    @property
    def _is_counted(self) -> bool:
        """Whether the strata alone decide, so that the order of the components does not matter."""
        if not self.at_least:
            return False
        if self.components is None:
            return components.has_few_groups(self._conditional)
        return bool((self.components == self.components[0]).all())

    def _outputs(self) -> dict[str, Output]:
        chance = Output(
            "it does not", kind="event", exact_in_stretch=self._is_counted, by_trials=True
        )
        return {
            "reliability": replace(chance, description="the system works", headline=True),
            "failure": chance,
            "levels": Output("of each component, with 0 for failed", kind="count"),
        }

    def _sampler(self) -> Kernel:
        return self._kernel(self._tables(stratified=False), 0, 0)

    def _kernel(self, tables: dict[str, Any], runs: int, run_cost: float) -> Kernel:
        size = self._size
        packed = pack(
            "ReliabilityParameters", tables | {"structure": self._structure, "runs": runs}
        )
        columns = {"reliability": (), "failure": ()} | ({} if runs else {"levels": (size,)})
        start = size * (60 if tables["method"] is Method.CHAIN else 1)
        scratch = 24 * size + 8 * self._structure["nodes"] + 64
        return Kernel("reliability", packed, columns, start + runs * run_cost, scratch)

    def _tuned_stretch(self, statistics: Sequence[Statistic], pilot: Pilot) -> Stretch | None:
        if not all(isinstance(each, Mean) and each.source != "levels" for each in statistics):
            return None
        tables, size = self._tables(stratified=True), self._size
        searches = 1 + size * (len(tables["at_top"]) > 0) / 2
        if tables["method"] is Method.GROUPS:
            searches = math.prod(tables["group_sizes"][:-1] + 1)
        elif tables["method"] is Method.CHAIN:
            searches = 0
        look = (size + len(self._structure["needs"]) + 5 * len(self._structure["edges"])) / 15
        cost = float(size / 3 + look * (1 + searches * math.log2(size + 2)))
        if tables["method"] is Method.INDEPENDENT:
            failure = pilot(self._kernel(tables, 8, cost), 16)["failure"].mean()
            if min(failure, 1 - failure) < _RARE:
                tables = self._tables(True, forced=True) | {"weighs_success": bool(failure > 0.5)}
        return Stretch(lambda runs: self._kernel(tables, runs, cost), cost)

    def _cautions(self) -> list[str]:
        if self.conditional is None or components.define_a_joint_law(self._conditional):
            return []
        return [
            "No joint distribution has these conditional chances. The answer is for the long-run "
            "state when components are refreshed one at a time in random order; another order "
            "would give another. A joint distribution needs each row's odds to be a multiple of "
            "the first row's."
        ]

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        paths = [[0, 3], [1, 4], [0, 2, 4], [1, 2, 3]]
        edges = [["s", "a"], ["s", "b"], ["a", "b"], ["a", "t"], ["b", "t"]]
        bridge = 2 * 0.9**2 + 2 * 0.9**3 - 5 * 0.9**4 + 2 * 0.9**5
        # Rows that ignore the others make independent components, by way of the Gibbs chain.
        chances = np.linspace(0.88, 0.99, 12)
        cases = {
            "bridge network": (
                cls(edges=edges, terminals=["s", "t"], components=[0.9] * 5),
                bridge,
            ),
            "bridge of dependent components": (
                cls(paths=paths, conditional=[0.3, 0.45, 0.6, 0.75, 0.9]),
                27 / 34,
            ),
            "twelve in series, by a Gibbs chain": (
                cls(at_least=12, conditional=np.tile(chances[:, None], 12)),
                chances.prod(),
            ),
            "three-state pair": (
                cls(at_least=3, components=[[0.1, 0.3, 0.6], [0.2, 0.5, 0.3]]),
                0.6 * 0.8 + 0.3 * 0.3,
            ),
        }
        return [KnownAnswer(name, model, {"reliability": x}) for name, (model, x) in cases.items()]
