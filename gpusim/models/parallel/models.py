"""`ForkJoin`, `RandomAssignment` and `RandomWalk`: their parameters and outputs."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.distributions import Deterministic, Exponential, Weibull
from gpusim.distributions.law import Law
from gpusim.distributions.tails import Tail
from gpusim.errors import ModelError
from gpusim.measures import TimeOrTimes, Unit
from gpusim.models.base import BackwardModel, KnownAnswer, Stretch
from gpusim.models.parallel import kernels
from gpusim.models.parallel.nodes import Nodes
from gpusim.models.parts.customer_stream import infinite_work_cautions
from gpusim.models.parts.traffic import MOST_NODES, Durations, LawOrLaws
from gpusim.parameters import Floats, as_floats, whole
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Statistic
from gpusim.units import seconds_per

_MOST_CELLS = 5_000_000
_MOST_PATH_VALUES = 1_000_000


def _table(value: Any) -> Floats:
    table = as_floats(value)
    if table.ndim != 2 or table.size == 0:
        raise ValueError("must be a list of rows of numbers, all of one length")
    if table.size > _MOST_CELLS or table.shape[1] > MOST_NODES:
        raise ModelError(
            f"it has {len(table):,} rows of {table.shape[1]:,}, and the most is {MOST_NODES:,} "
            f"columns and {_MOST_CELLS:,} cells. Give a random sample of the rows."
        )
    for i, j in np.argwhere(~((table >= 0) & (table <= 1e100)))[:1]:
        raise ModelError(f"each must be a finite number, 0 or more; [{i}][{j}] is {table[i, j]}.")
    for j in np.flatnonzero(table.max(axis=0) < 1e-100)[:1]:
        raise ModelError(f"column {j} is all 0, so it changes nothing. Leave it out.")
    table.flags.writeable = False
    return table


Table = Annotated[Any, PlainValidator(_table)]
NodeCount = Annotated[int, whole(1, MOST_NODES)]


class _OnNodes(BackwardModel):
    @property
    def _nodes(self) -> Nodes:
        raise NotImplementedError

    def _nodes_from(self, gaps: Law, name: str, count: int | None = None) -> Nodes:
        """From the field `name`, which holds one law or several, or from `table` and `unit`."""
        laws, table, unit = (getattr(self, field) for field in (name, "table", "unit"))
        if self._one_of((name,), ("table",)) == ("table",):
            return Nodes.rows_of(gaps, table * seconds_per(unit or "s"))
        if unit:
            raise ModelError(
                f"unit is that of a table. Give the distributions in {name} their own units."
            )
        return Nodes.each_of(gaps, laws if isinstance(laws, tuple) else [laws] * (count or 1))

    def _unit_uses(self) -> Iterator[tuple[str, bool]]:
        yield from super()._unit_uses()
        if self._given().get("table") is not None:
            yield "table", self._given().get("unit") is not None

    def _heaviest(self) -> tuple[int, float] | None:
        """The most loaded node and its load, if that is 1 or more, rounding apart."""
        loads = self._nodes.loads
        return (int(loads.argmax()), loads.max()) if loads.max() >= 1 - 1e-14 else None

    def _input_tails(self) -> list[Tail]:
        laws = dict.fromkeys((*self._nodes.laws, self._nodes.gaps))
        return [Tail("large values", law, squared=True) for law in laws]

    def _cautions(self) -> list[str]:
        wildest = max(self._nodes.laws, key=lambda law: law.variance, default=None)
        return infinite_work_cautions(service=wildest)


class _Jobs(_OnNodes):
    _waits: ClassVar[kernels.Waits] = kernels.Waits(of_job="wait", by_node="workload")

    def _outputs(self) -> dict[str, Output]:
        tail = self._nodes.tail_index - 1
        times = {
            "sojourn": "time until the whole job is done",
            self._waits.of_job: "time until the whole job has started",
            self._waits.by_node: "the wait at each node",
        }
        return {
            name: Output(
                text, kind="time", view="at arrivals", headline=name != "workload", tail_index=tail
            )
            for name, text in times.items()
        } | {"p_wait": Output("has to wait", kind="event", view="at arrivals", headline=True)}

    def _sampler(self) -> Kernel:
        return kernels.job(self._nodes, self._waits)

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        return kernels.stretch(self._nodes, self._waits, statistics)


class ForkJoin(_Jobs):
    """Each job sends a task to every node, and is done when all are. A node serves in order.

    Args:
        arrivals: The distribution of the times between jobs.
        services: The distribution of a task: a list with one for each node, or one for all of
            `nodes`.
        nodes: How many nodes there are, if `services` is one distribution.
        table: In place of `services`, for tasks that depend on each other. Each job is one row,
            drawn at random, with a column for each node.
        unit: The unit of the table, such as "ms".
    """

    _waits: ClassVar[kernels.Waits] = kernels.Waits(of_job="longest_wait", by_node="wait")

    arrivals: Durations
    services: LawOrLaws | None = None
    nodes: NodeCount | None = None
    table: Table | None = None
    unit: Unit | None = None

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        count = self._nodes.count
        if isinstance(self.services, Law) and self.nodes is None:
            raise ModelError(
                "ForkJoin needs nodes, or a list with a distribution of service for each node."
            )
        if self.nodes not in (None, count):
            raise ModelError(
                f"ForkJoin has nodes={self.nodes}, but services for {count}. Give a distribution "
                "or a column for each node, or leave out nodes."
            )
        if unstable := self._heaviest():
            raise ModelError(
                f"Node {unstable[0]} is unstable: its load is {unstable[1]:.4g} (mean service over "
                "mean gap), so its line grows for ever. Every node's load must be below 1."
            )
        return self

    @property
    def _nodes(self) -> Nodes:
        return self._nodes_from(self.arrivals, "services", self.nodes)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # Nelson and Tantawi: the mean sojourn is (12 - load) / (8 (service rate - arrival rate)).
        # A Weibull law of shape 1 is exponential, but takes the route of the heavy tails.
        arrivals, task = Exponential(rate=0.5), Exponential(rate=1)
        truths = {"sojourn": 11.5 / 4, "wait": [1, 1]}
        split = cls(arrivals=arrivals, services=[task, Weibull(shape=1, scale=1)])
        return [
            KnownAnswer("Fork-join", cls(arrivals=arrivals, services=task, nodes=2), truths),
            KnownAnswer("Fork-join, by big jumps", split, truths),
        ]


class RandomAssignment(_Jobs):
    """Each customer joins the line of one server, chosen at random.

    Args:
        arrivals: The distribution of the times between arrivals.
        service: The distribution of a service time.
        servers: How many servers there are.
    """

    arrivals: Durations
    service: Durations
    servers: NodeCount

    @model_validator(mode="after")
    def _check_servers(self) -> Self:
        if unstable := self._heaviest():
            fewest = math.floor(unstable[1] * self.servers + 1e-9) + 1
            raise ModelError(
                f"The servers are unstable: each has a load of {unstable[1]:.4g}, so its line "
                f"grows for ever. At least {fewest} are needed."
            )
        return self

    @property
    def _nodes(self) -> Nodes:
        return Nodes.one_of(self.arrivals, self.service, self.servers)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        model = cls(arrivals=Exponential(rate=1.5), service=Exponential(rate=1), servers=3)
        truths, split = {"wait": 1, "p_wait": 0.5}, Weibull(shape=1, scale=1)
        return [
            KnownAnswer("Three M/M/1 queues, at random", model, truths),
            KnownAnswer(
                "Three queues at random, by big jumps", model._replace(service=split), truths
            ),
        ]


class RandomWalk(_OnNodes):
    """A walk from 0 with steps `up` - `down` that drifts down, and its maximum over all time.

    Args:
        up: The distribution of a rise, such as a claim. A list gives one coordinate for each
            distribution.
        down: The distribution of a fall, such as the premiums between claims. All coordinates share
            it.
        table: In place of `up`, for rises that depend on each other: each step is one row.
        unit: The unit of the table.
        level: `ruin` is that some coordinate ever rises above this. It may be a list.
        steps: How many steps of the path to return, with the maximum still to come at each.
    """

    up: LawOrLaws | None = None
    down: Durations
    table: Table | None = None
    unit: Unit | None = None
    level: TimeOrTimes | None = None
    steps: Annotated[int, whole(0, _MOST_PATH_VALUES)] = 0

    @model_validator(mode="after")
    def _check_drift(self) -> Self:
        if unstable := self._heaviest():
            raise ModelError(
                f"Coordinate {unstable[0]} does not drift down: its mean rise is {unstable[1]:.4g} "
                "times its mean fall, so it has no maximum and ruin is certain. Make down larger."
            )
        if self.steps * self._nodes.count > _MOST_PATH_VALUES:
            raise ModelError(
                f"A path of {self.steps:,} steps in {self._nodes.count} coordinates has more than "
                f"{_MOST_PATH_VALUES:,} values. Ask for fewer steps."
            )
        return self

    @property
    def _nodes(self) -> Nodes:
        return self._nodes_from(self.down, "up")

    def _outputs(self) -> dict[str, Output]:
        tail = self._nodes.tail_index
        levels = self.level if isinstance(self.level, tuple) else ()
        labels = tuple(f"{level:g}" for level in levels)
        outputs = {
            "maximum": Output(
                "the greatest height ever",
                kind="time",
                view=None,
                headline=True,
                tail_index=tail - 1,
            ),
            "ruin": Output(
                "ever rises above level", kind="event", view=None, headline=True, labels=labels
            ),
            "position": Output("the height after each step, from 0", kind="time", tail_index=tail),
            "future_maximum": Output(
                "the greatest from each step on", kind="time", tail_index=tail - 1
            ),
        }
        return {name: outputs[name] for name in self._columns()}

    def _columns(self) -> kernels.Shapes:
        point = () if isinstance(self.up, Law) else (self._nodes.count,)
        columns: kernels.Shapes = {"maximum": point}
        if self.level is not None:
            columns["ruin"] = np.shape(self.level)
        if self.steps:
            columns |= dict.fromkeys(("position", "future_maximum"), (self.steps + 1, *point))
        return columns

    def _sampler(self) -> Kernel:
        levels = np.ravel(() if self.level is None else self.level)
        return kernels.path(self._nodes, self._columns(), self.steps, levels)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # Each coordinate steps up with chance 1/4 and down with 3/4, and the second by half as
        # much. So the first has a geometric maximum with ratio 1/3, and the second half of that.
        rows = [[2, 1.5], [0, 0.5], [0, 0.5], [0, 0.5]]
        model = cls(table=rows, down=Deterministic(value=1), level=[0, 1], steps=2)
        truths = {"maximum": [1 / 2, 1 / 4], "ruin": [1 / 3, 1 / 9]}
        return [KnownAnswer("A simple walk, gambler's ruin", model, truths)]
