"""`FluidNetwork`: its parameters and outputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import model_validator

from gpusim.backends.kernel import Kernel
from gpusim.distributions import Empirical, Exponential, Weibull
from gpusim.distributions.tails import Tail
from gpusim.errors import ModelError
from gpusim.models.base import BackwardModel, KnownAnswer, Stretch
from gpusim.models.fluid import kernels
from gpusim.models.fluid.flows import Flows
from gpusim.models.fluid.parts import Generator, Source, Sources, Speeds, reachable
from gpusim.models.parts.customer_stream import infinite_work_cautions
from gpusim.models.parts.reflection import SquareMatrix
from gpusim.parameters import Floats
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Statistic

_ROUNDING = 1e-9


class FluidNetwork(BackwardModel):
    """Stations that drain fluid into each other, fed in lumps by Poisson sources.

    Args:
        sources: A list of `Source`.
        speeds: How fast each station drains. With a generator it may be a list for each state.
        routing: Entry [i][j] is the share of station i's output that goes to j. The rest leaves,
            and by default all of it does.
        generator: Entry [s][t] is the rate at which the environment switches from state s to t.
    """

    sources: Sources
    speeds: Speeds
    routing: SquareMatrix | None = None
    generator: Generator | None = None

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        self._check_sizes()
        if self.routing is not None:
            _check_routing(self.routing)
        loads = self.loads
        if loads.max() >= 1 - 1e-12:
            raise ModelError(
                f"Station {loads.argmax()} is unstable: its load is {loads.max():.4g} (mean inflow "
                "over mean speed), so its content grows for ever. Its mean speed must be above "
                f"{self._flows.throughput[loads.argmax()]:.4g}."
            )
        return self

    def _check_sizes(self) -> None:
        counts = {"stations": self.speeds.shape[-1], "states": len(self.generator or [0])}
        if self.routing is not None and len(self.routing) != counts["stations"]:
            raise ModelError(
                f"routing has {len(self.routing)} rows, but there are {counts['stations']} speeds. "
                "Give a speed, a row and a column for each station."
            )
        if self.speeds.ndim == 2 and len(self.speeds) != counts["states"]:
            raise ModelError(
                f"speeds has {len(self.speeds)} rows, but the environment has {counts['states']} "
                "state(s). Give one list of speeds, or one for each row of the generator."
            )
        for number, source in enumerate(self.sources):
            for (name, count), used in zip(
                counts.items(), (source.jobs, source.states), strict=True
            ):
                if (last := max(used or [0])) >= count:
                    raise ModelError(
                        f"Source {number} names {name[:-1]} {last}, which does not exist: {name} "
                        f"are numbered from 0, and the last is {count - 1}. Correct the source, or "
                        f"add to {'speeds' if name == 'stations' else 'generator'}."
                    )

    @property
    def loads(self) -> Floats:
        """Each station's mean inflow, from outside and from other stations, over its mean speed."""
        return self._flows.loads

    @property
    def _flows(self) -> Flows:
        switches, stations = np.array(self.generator or [[0.0]]), self.speeds.shape[-1]
        routing = np.zeros((stations, stations)) if self.routing is None else self.routing
        speeds = np.broadcast_to(self.speeds, (len(switches), stations))
        return Flows(self.sources, speeds, routing, switches)

    def _outputs(self) -> dict[str, Output]:
        fluid = Output("fluid in the network", kind="time", view="time average", headline=True)
        fluid = replace(fluid, tail_index=self._flows.wildest_job._tail_index - 1)
        empty = self._flows.always_empty
        outputs = {
            "total_content": fluid,
            "content": replace(fluid, description="fluid at each station", identity=empty),
            "p_empty": Output(
                "each station holds nothing", kind="event", view="time average", identity=empty
            ),
        }
        if self.generator:
            outputs["environment"] = Output(
                "the state of the environment", kind="count", view="time average"
            )
        return outputs

    def _input_tails(self) -> list[Tail]:
        # A rare source of large jobs, or a rare overload, is a rare branch of the mixture of all.
        sizes, rates = zip(*self._flows.lumps(), strict=True)
        jobs = (law for each in self.sources for law in each.jobs.values())
        laws = dict.fromkeys((Empirical(values=sizes, weights=rates), *jobs))
        name = "large jobs or overloads" if self.generator else "large jobs"
        return [Tail(name, law, squared=True) for law in laws]

    def _cautions(self) -> list[str]:
        return infinite_work_cautions(job=self._flows.wildest_job)

    def _sampler(self) -> Kernel:
        return kernels.sampler(self._flows)

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        return kernels.stretch(self._flows, statistics)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # With jobs of mean 1 at rate 1, M/M/1 at speed r holds 1 / (r - 1). In a tandem of falling
        # speeds, so do the stations up to each one together.
        job = Exponential(mean=1)
        source = Source(rate=1, jobs={0: job})
        tandem = cls(sources=[source], speeds=[3, 2], routing=[[0, 1], [0, 0]])
        # If rates and speeds double together, only the clock changes. Half comes back, so the
        # station drains at a net speed of 2 for each unit of rate.
        modulated = cls(
            sources=[source, Source(rate=1, jobs={0: job}, states=[1])],
            speeds=[[4], [8]],
            routing=[[0.5]],
            generator=[[-1, 1], [3, -3]],
        )
        # A Weibull law of shape 1 is exponential, but takes the route of the heavy tails.
        split = tandem._replace(sources=[Source(rate=1, jobs={0: Weibull(shape=1, scale=1)})])
        return [
            KnownAnswer("A fluid tandem", tandem, {"content": [1 / 2, 1 / 2]}),
            KnownAnswer("A fluid tandem, by big jumps", split, {"content": [1 / 2, 1 / 2]}),
            KnownAnswer("Modulated fluid", modulated, {"content": [1], "p_empty": [1 / 2]}),
        ]


def _check_routing(routing: Floats) -> None:
    for i, j in np.argwhere(routing < 0)[:1]:
        raise ModelError(f"routing[{i}][{j}] is {routing[i, j]:g}. Shares cannot be negative.")
    sent_on = routing.sum(axis=1)
    for i in np.flatnonzero(sent_on > 1 + _ROUNDING)[:1]:
        raise ModelError(
            f"Row {i} of routing sums to {sent_on[i]:.6g}, so station {i} would send on more than "
            "it drains. Each row holds the shares of one station's output, and sums to 1 or less."
        )
    leaks = sent_on < 1 - _ROUNDING
    for i in np.flatnonzero(~(reachable(routing) & leaks).any(axis=1))[:1]:
        raise ModelError(
            f"The network is closed: fluid at station {i} can never leave. Make the row of routing "
            "of some station that it reaches sum to less than 1."
        )
