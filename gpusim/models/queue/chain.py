"""A birth-death chain that resembles the queue. It shapes controls and roulette, and orders the
trials, so it affects the time that an estimate takes and never its mean."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.distributions.tables import tails
from gpusim.models.queue.station import Station
from gpusim.parameters import Floats

_FEWEST_ROWS = 400
_MOST_ROWS = 4000  # On each side of a full system. Beyond, a row stands for several customers.


def erlang_b(servers: int, offered: float) -> float:
    """1 / B is the sum over k of c! / ((c - k)! a^k)."""
    logs = np.cumsum(np.log(np.arange(servers, 0, -1) / offered))
    return math.exp(-np.logaddexp.reduce(logs, initial=0.0))


@dataclass(frozen=True)
class Chain:
    """Its state is the number present, or above c the offered wait in units of 1 / c services."""

    station: Station
    limit: float = 0.0  # The chance in question is that of a wait above this.

    @cached_property
    def gap_noise(self) -> float:
        return min(self.station.gaps.variance / self.station.gaps.mean**2, 200)

    @cached_property
    def noise(self) -> float:
        service = self.station.service
        return max((self.gap_noise + min(service.variance / service.mean**2, 30)) / 2, 0.01)

    @property
    def p_wait(self) -> float:
        counts, chances = self._law
        return float(chances[counts >= self.station.servers].sum())

    @property
    def relaxation(self) -> float:
        """In arrivals: about the variance of the state over the noise of one."""
        counts, chances = self._law
        mean = (chances * counts).sum()
        return float((chances * (counts - mean) ** 2).sum() / self.noise * 2)

    def wait_quantile(self, level: float) -> float:
        (counts, chances), station = self._law, self.station
        count = counts[min(int(chances.cumsum().searchsorted(level)), len(counts) - 1)]
        return float(max(count / station.servers - 1, 0) * station.service.mean)

    def guide(self, for_excursions: bool = False) -> dict[str, Any]:
        """The struct `Guide`. The slopes solve Poisson's equation."""
        (counts, chances), servers = self._law, self.station.servers

        def slope(reward: Floats) -> Floats:
            excess = chances * (reward - (chances * reward).sum())
            from_above = np.append(np.cumsum(excess[::-1])[::-1][1:], 0)
            flow = np.where(counts < counts[chances.argmax()], -np.cumsum(excess), from_above)
            return _normalised(
                np.where(chances > 1e-250, flow / np.maximum(chances, 1e-250), 0), counts, servers
            )

        beyond = np.clip((counts - self._limit_count) / self._stride + 1, 0, 1)
        mean, chance = slope(np.maximum(counts - servers + 1, 0)), slope(beyond)
        # The end of the chain distorts the slopes.
        kept = counts <= servers + 0.7 * (counts[-1] - servers) + 2 * self._stride
        last = (
            np.clip(np.maximum(mean, chance), 1e-9, 1)
            if for_excursions
            else np.maximum(servers - counts, 0)
        )
        return self._guide(counts[kept], mean[kept], chance[kept], last[kept], self._stride)

    def excursion_guide(self) -> dict[str, Any]:
        """The same for the anchor: the values of a fresh server, which goes stale when it idles."""
        servers, offered = self.station.servers, self.station.offered_load
        low = max(1, servers - math.ceil(10 * math.sqrt(servers)) - 10)
        length = 12 * servers / (servers - offered) + 2 * (self._limit_count - servers)
        counts = np.arange(low, servers + min(math.ceil(length), _MOST_ROWS) + 8, dtype=float)
        up, down = offered * (counts < counts[-1]), np.where(counts <= servers, counts - 1, servers)
        waiting, passed = counts >= servers, self._limit_count - servers
        # A fresh server scores when its lead is at the limit: after a Poisson number of services.
        spread = np.exp(-0.5 * (counts - servers - passed) ** 2 / (passed + 0.1))
        sources = (
            waiting / np.where(up > 0, servers, servers - offered),
            waiting * (spread + 1e-200),
        )
        mean, chance = (
            _normalised(_solved(up, down, up + down + (counts <= servers), source), counts, servers)
            for source in sources
        )
        prospect = np.clip(np.maximum(mean, chance), 1e-9, 1)
        return self._guide(counts, np.gradient(mean), np.gradient(chance), prospect, stride=1)

    def _guide(
        self, counts: Floats, mean: Floats, chance: Floats, last: Floats, stride: int
    ) -> dict[str, Any]:
        station, parts = self.station, min(math.ceil(_FEWEST_ROWS / len(counts)), 8)
        per_customer = parts / stride
        middles = counts[0] + (np.arange(parts * (len(counts) - 1)) + 0.5) / per_customer
        mean, chance, last = (np.interp(middles, counts, each) for each in (mean, chance, last))
        rates = [1 / station.gaps.mean, station.servers / station.service.mean]
        return {
            "full": (station.servers - counts[0]) * per_customer,
            "per_time": np.array(rates) * per_customer,
            "per_customer": per_customer,
            "last": len(middles) - 1,
            "rows": np.column_stack(
                [mean, chance, chance * (middles > station.servers), last]
            ).ravel(),
        }

    @property
    def _limit_count(self) -> float:
        return self.station.servers * (1 + min(self.limit / self.station.service.mean, 1e9))

    @cached_property
    def _reach(self) -> float:
        """How far above c the chain can plausibly go."""
        station, servers = self.station, self.station.servers
        reach = 14 * self.noise / (1 - station.load) + 10 if station.load < 1 else math.inf
        reach += min(self._limit_count - servers, 2 * reach)
        if station.patience:
            counts = 2.0 ** np.arange(0, 40, 0.5)
            births = (
                station.load * tails(station.patience, counts * station.service.mean / servers)[0]
            )
            descent = np.cumsum(np.maximum(1 - births, 0) * np.diff(counts, prepend=0)) / self.noise
            reach = min(reach, counts[min(descent.searchsorted(20), len(counts) - 1)] + 4)
        return reach

    @property
    def _stride(self) -> int:
        return math.ceil(self._reach / (_MOST_ROWS // 8 if self.station.patience else _MOST_ROWS))

    @cached_property
    def _law(self) -> tuple[Floats, Floats]:
        station, servers, stride = self.station, self.station.servers, self._stride
        offered, peakedness = station.offered_load, (1 + self.gap_noise) / 2
        lowest = max(min(offered, servers) - 8 * math.sqrt(peakedness * offered) - 8, 0)
        below = min(math.ceil((servers - lowest) / stride), 4 * _MOST_ROWS)
        counts = servers + stride * np.arange(
            -below, math.ceil(self._reach / stride) + 3, dtype=float
        )
        births = np.full(len(counts) - 1, offered)
        if station.patience:
            waits = (counts[below:-1] - servers + stride) * station.service.mean / servers
            births[below:] *= np.maximum(
                tails(station.patience, waits)[0], 1e-3 / max(station.load, 1)
            )
        noise = np.where(counts[1:] <= servers, peakedness, self.noise)
        logs = np.append(
            0, np.cumsum(stride * np.log(births / np.clip(counts[1:], 1, servers)) / noise)
        )
        chances = np.exp(np.maximum(logs - logs.max(), -650))
        return counts, chances / chances.sum()


def _normalised(values: Floats, counts: Floats, servers: int) -> Floats:
    """Relative to a full system."""
    return np.clip(values / max(abs(values[counts.searchsorted(servers)]), 1e-250), -1e30, 1e30)


def _solved(up: Floats, down: Floats, diagonal: Floats, source: Floats) -> Floats:
    """diagonal u(n) = up u(n + 1) + down u(n - 1) + source, by Thomas's elimination."""
    ratio = offset = 0.0
    steps = []
    for u, d, g, s in zip(*(x.tolist() for x in (up, down, diagonal, source)), strict=True):
        ratio, offset = u / (g - d * ratio), (s + d * offset) / (g - d * ratio)
        steps.append((ratio, offset))
    value = 0.0
    return np.array([value := offset + ratio * value for ratio, offset in reversed(steps)])[::-1]
