"""The walk of the separate queues that bound a fluid network: its tilts, and what it costs."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusim.distributions.law import Law
from gpusim.distributions.tilting import MOST_LOG_MGF, MOST_LOG_PROPOSALS, largest
from gpusim.models.fluid.flows import Flows
from gpusim.models.parts.heavy_walk import HeavyPart, HeavyRise, heavy_steps
from gpusim.models.parts.walks import steps_to_maxima
from gpusim.parameters import Floats


@dataclass(frozen=True, eq=False)
class Tilt:
    """The backward process, weighted by exp(rate * net input at one station)."""

    rate: float
    boosts: Floats  # Of each source's rate.
    weights: Floats  # Of each state: the Perron vector, with 1 as its least entry.
    deficits: Floats  # By state, for each unit of time.


@dataclass(frozen=True, eq=False)
class Bound:
    flows: Flows
    speeds: Floats

    @cached_property
    def stations(self) -> list[int]:
        """Those whose separate queue can hold anything: the coordinates of the walk."""
        return np.flatnonzero(((self.flows.input > 0) | (self.speeds < 0)).any(axis=0)).tolist()

    @cached_property
    def heavy_parts(self) -> dict[tuple[int, int], HeavyPart]:
        """By source and station. A station's spare speed is shared in proportion to their input."""
        flows, parts = self.flows, {}
        rates = flows.occupancy @ flows.arrival_rates
        for coordinate, station in enumerate(self.stations):
            jobs = {n: law for n, law in self._jobs(station).items() if not law._light_tailed}
            inflow = sum(rates[n] * law.mean for n, law in jobs.items())
            spare = flows.occupancy @ (self.speeds - flows.input)[:, station]
            rises = {x: HeavyRise.of(x, x.mean * spare / inflow) for x in set(jobs.values())}
            for n, law in jobs.items():
                parts[n, station] = HeavyPart(rises[law], coordinate, rates[n] / self._event_rate)
        return parts

    @cached_property
    def tilts(self) -> list[Tilt]:
        return list(map(self._tilt, self.stations))

    @cached_property
    def rarity(self) -> float:
        """About 1 over the chance that all the queues are empty.

        Queues with separate sources are empty independently, and those with the same ones together.
        """
        flows = self.flows
        if not (self.speeds >= 0).all(axis=1).any():
            return math.inf
        rises = flows.occupancy @ (flows.input + np.maximum(-self.speeds, 0))
        falls = flows.occupancy @ np.maximum(self.speeds, 0)
        families = defaultdict(list)
        for i in self.stations:
            feeders = tuple(i in source.jobs for source in flows.sources)
            families[feeders].append(-math.log(max(1 - rises[i] / falls[i], 1e-16)))
        logs = [min(sum(each), max(each) * (1 + math.log(len(each)))) for each in families.values()]
        return math.exp(min(sum(logs), 700))

    @property
    def steps(self) -> float:
        """About how many events back the network is first known to be empty."""
        return self.relaxation + 3 * self.rarity

    @property
    def relaxation(self) -> float:
        """The same, if the queues did not have to be empty together."""
        flows, heavy = self.flows, self.heavy_parts
        falls = flows.occupancy @ (self.speeds - flows.input)[:, self.stations] / self._event_rate
        for (n, station), part in heavy.items():
            added = part.rise.skeleton.mean - flows.sources[n].jobs[station].mean
            falls[part.coordinate] -= part.share * added
        drifts = [fall * tilt.rate for fall, tilt in zip(falls, self.tilts, strict=True)]
        return float(steps_to_maxima(drifts, len(drifts)) / 2) + heavy_steps([*heavy.values()])

    @cached_property
    def _event_rate(self) -> float:
        flows = self.flows
        return flows.occupancy @ (flows.arrival_rates.sum(axis=1) + flows.switches.sum(axis=1))

    def _jobs(self, station: int) -> dict[int, Law]:
        """By source."""
        return {n: s.jobs[station] for n, s in enumerate(self.flows.sources) if station in s.jobs}

    def _tilt(self, station: int) -> Tilt:
        flows, speeds = self.flows, self.speeds[:, station]
        jobs = {
            n: law if law._light_tailed else self.heavy_parts[n, station].rise.skeleton
            for n, law in self._jobs(station).items()
        }
        backwards = flows.reversed_switches - np.diag(flows.switches.sum(axis=1))

        def extra(rate: float) -> Floats:
            logs = np.zeros(len(flows.sources))
            logs[list(jobs)] = [law._log_mgf(rate) for law in jobs.values()]
            return np.expm1(logs)

        def matrix(rate: float) -> Floats:
            return backwards + np.diag(flows.arrival_rates @ extra(rate) - speeds * rate)

        def holds(t: float) -> bool:
            affordable = t * scale <= 1e6 and all(
                law._log_mgf(t) <= MOST_LOG_MGF and law._tilt_cost(t) <= MOST_LOG_PROPOSALS
                for law in jobs.values()
            )
            return affordable and np.linalg.eigvals(matrix(t)).real.max() <= 0

        scale = min(law.mean for source in flows.sources for law in source.jobs.values())
        rate = largest(holds, 1 / scale)
        values, vectors = np.linalg.eig(matrix(rate))
        weights = np.maximum(np.abs(vectors[:, values.real.argmax()]), 1e-200)
        weights /= weights.min()
        deficits = np.maximum(-(matrix(rate) @ weights) / weights, 0)
        return Tilt(rate, 1 + extra(rate), weights, deficits)
