"""The mean flows of a fluid network, and the separate queues that bound it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusim.distributions.law import Law
from gpusim.models.fluid.parts import Source, reachable
from gpusim.parameters import Floats


@dataclass(frozen=True, eq=False)
class Flows:
    """Tables by state have a row for each. A plain network has one state."""

    sources: Sequence[Source]
    speeds: Floats
    routing: Floats
    switches: Floats

    @cached_property
    def occupancy(self) -> Floats:
        """The stationary law of the environment, by the subtraction-free elimination of Grassmann,
        Taksar and Heyman."""
        rates, law = self.switches.copy(), np.ones(len(self.switches))
        for last in range(len(law) - 1, 0, -1):
            rates[:last, last] /= rates[last, :last].sum()
            rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
        for state in range(1, len(law)):
            law[state] = law[:state] @ rates[:state, state]
        return law / law.sum()

    @cached_property
    def reversed_switches(self) -> Floats:
        return self.switches.T * self.occupancy / self.occupancy[:, None]

    @cached_property
    def arrival_rates(self) -> Floats:
        """By state and source."""
        return np.array(
            [
                [each.rate * (each.states is None or state in each.states) for each in self.sources]
                for state in range(len(self.speeds))
            ]
        )

    @cached_property
    def input(self) -> Floats:
        """From outside, by state and station."""
        means = np.zeros((len(self.sources), len(self.routing)))
        for row, source in zip(means, self.sources, strict=True):
            row[list(source.jobs)] = [law.mean for law in source.jobs.values()]
        return self.arrival_rates @ means

    @cached_property
    def wildest_job(self) -> Law:
        jobs = (law for source in self.sources for law in source.jobs.values())
        return min(jobs, key=lambda law: law._tail_index)

    @cached_property
    def always_empty(self) -> tuple[bool, ...]:
        """The stations that get no lumps, and drain as fast as the others can ever fill them."""
        outflow, is_fed = self.speeds, self.input.any(axis=0)
        for _ in self.routing:
            inflow = outflow @ self.routing
            empty = ~is_fed & (inflow <= self.speeds).all(axis=0) | (self.throughput == 0)
            outflow = np.where(empty, inflow * (self.throughput > 0), self.speeds)
        return tuple(empty.tolist())

    @cached_property
    def reflection(self) -> Floats:
        return np.eye(len(self.routing)) - self.routing.T

    @cached_property
    def visits(self) -> Floats:
        """Entry [i][j] is how much passes through i for each unit that enters at j."""
        return np.maximum(np.linalg.inv(self.reflection), 0) * reachable(self.routing).T

    @property
    def throughput(self) -> Floats:
        return self.visits @ (self.occupancy @ self.input)

    @property
    def loads(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.throughput, self.throughput / (self.occupancy @ self.speeds), 0)

    def lumps(self) -> list[tuple[float, float]]:
        """The mean size and the rate of each kind of job, and of each spell of overload.

        A backlog that grows at g for a time T, and then drains at d, adds as much to the mean
        content as one job of size T sqrt(g (g + d)).
        """
        rates = zip(self.sources, self.occupancy @ self.arrival_rates, strict=True)
        jobs = [(law.mean, rate) for source, rate in rates for law in source.jobs.values()]
        growth = np.maximum(self.input @ self.visits.T - self.speeds, 0)
        spare = self.occupancy @ self.speeds - self.throughput
        sizes, leaving = np.sqrt(growth * (growth + spare)).max(axis=1), self.switches.sum(axis=1)
        spells = zip(sizes, leaving, self.occupancy, strict=True)
        return jobs + [(size / end, share * end) for size, end, share in spells if size]

    def slower_speeds(self) -> Iterator[Floats]:
        """Choices of speeds m, by state and station, at which separate queues are stable.

        They bound the network if visits @ m <= speeds in every state.
        """
        mean_input = self.occupancy @ self.input
        shared = np.array([self._share_out(speeds, mean_input) for speeds in self.speeds])
        if (self.occupancy @ shared > mean_input)[mean_input > 0].all():
            yield shared
        if (self.speeds == self.speeds[0]).all():
            return
        # Stations may be fast at different times. Then each runs at a fixed part of its speed, and
        # what it sends on is taken from the speed of the next, which may turn negative.
        mean_speeds, throughput = self.occupancy @ self.speeds, self.throughput
        used, spread = throughput > 0, self.visits @ throughput
        slack = ((mean_speeds - throughput)[used] / spread[used]).min()
        parts = np.minimum((throughput + slack * spread) / np.where(used, mean_speeds, 1), 1)
        yield (self.speeds * parts) @ self.reflection.T

    def _share_out(self, speeds: Floats, mean_input: Floats) -> Floats:
        """Raises speeds in proportion to input, each until a station downstream has no more."""
        shares, rising = np.zeros(len(speeds)), mean_input > 0
        while rising.any():
            demand = self.visits @ (mean_input * rising)
            spare = np.maximum(speeds - self.visits @ shares, 0)
            room = np.divide(spare, demand, out=np.full(len(speeds), np.inf), where=demand > 0)
            shares += room.min() * mean_input * rising
            rising &= self.visits[room.argmin()] == 0
        return shares
