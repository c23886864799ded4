"""A queue's quantities, from the few means over arrivals that each of its kernels scores."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpusim.distributions.discrete import _Finite
from gpusim.distributions.tables import tails
from gpusim.models.parts.totals import Form, Forms
from gpusim.models.queue.station import Station
from gpusim.parameters import Floats
from gpusim.stats.statistics import Mean, Quantile, Ratio, Statistic

_MEANS = {"wait", "p_wait", "service_level", "sojourn", "in_system", "in_queue", "utilization"}
_MEANS |= {"p_abandon", "p_served", "p_counted", "blocking"}
_FEWEST_SERVERS_FOR_COHORTS = 40
_FASTEST_DECAY_FOR_COHORTS = 10
_MOST_AGES = 512
NO_SLOTS = {"per_time": 0.0, "ring": 0, "survivals": np.empty(0)}


def follows_from_waits(station: Station, statistic: Statistic) -> bool:
    """Whether it is known from the law of the offered wait, and so needs no other score."""
    if isinstance(statistic, Mean):  # Poisson arrivals see time averages.
        seen = {"in_system_at_arrival", "p_full"} if station.is_poisson else set()
        return statistic.source in _MEANS | seen
    return isinstance(statistic, Ratio) or (
        isinstance(statistic, Quantile) and statistic.source == "wait"
    )


def limits_of(station: Station, statistics: Iterable[Statistic], *sources: str) -> Floats:
    """Those at which the statistics of these outputs need the chance of a larger value."""
    limits = [np.empty(0)]
    for each in statistics:
        if each.source in sources:
            own = {"service_level": station.limits, "p_wait": np.zeros(1)}.get(
                each.source, np.empty(0)
            )
            limits.append(np.array(each.grid) if isinstance(each, Quantile) else own)
    joined = np.concatenate(limits)
    return joined[joined >= 0] + station.tie


def excuses(station: Station, statistic: Statistic) -> bool:
    """Whether it counts some of those who give up as other than misses."""
    return station.abandons != "missed" and statistic.source in ("service_level", "p_counted")


def binned_limits(station: Station, statistics: Sequence[Statistic], source: str) -> Floats:
    """Those of `limits_of`, and the one from which the share of the excused follows."""
    limits = limits_of(station, statistics, source)
    is_needed = source != "sojourn" and any(excuses(station, each) for each in statistics)
    if is_needed and math.isfinite(station.excused_within):
        return np.append(limits, station.excused_within + station.tie)
    return limits


def typical_limit(station: Station, statistics: Sequence[Statistic]) -> float:
    """The wait whose chance the controls aim at."""
    limits = limits_of(station, statistics, "service_level", "wait", "sojourn")
    return float(np.median(limits)) if limits.size else 0.0


@dataclass(frozen=True)
class Scores:
    station: Station
    wait: Form
    p_wait: Form
    above: Callable[[str, float], Form]  # For an output's name, or "service_level", and a limit.
    p_abandon: Form = field(default_factory=Form)
    served_wait: Form | None = None  # It is 0 for those who give up.
    others: dict[str, Forms] = field(default_factory=dict)

    def columns(self, statistics: Iterable[Statistic]) -> dict[str, Forms]:
        """Time averages are by Little's law, with the known rate of arrivals."""
        station, p_served = self.station, 1 - self.p_abandon
        service, gap = p_served * station.service.mean, station.gaps.mean
        in_system = (self.wait + service) / gap
        columns: dict[str, Forms] = {
            "wait": self.wait,
            **dict.fromkeys(("p_wait", "p_full"), self.p_wait),
            **dict.fromkeys(("p_abandon", "blocking"), self.p_abandon),
            "p_served": p_served,
            "sojourn": self.wait + service,
            **dict.fromkeys(("in_system", "in_system_at_arrival"), in_system),
            "in_queue": self.wait / gap,
            "utilization": service / (gap * station.servers),
            **self.others,
        }
        for each in (statistics := list(statistics)):
            if isinstance(each, Quantile):
                columns[each.key] = [self._within(each.source, limit) for limit in each.grid]
            elif excuses(station, each):
                columns[each.key] = self._with_excuses(each)
            elif isinstance(each, Ratio) and self.served_wait:
                columns[each.key] = [
                    self.served_wait,
                    p_served,
                    self.served_wait - p_served * each.guess,
                ]
            elif each.source == "service_level":
                levels = [self._within(each.source, limit) for limit in station.limits.tolist()]
                columns[each.key] = levels if each.shape else levels[0]
        return {each.key: columns[each.key] for each in statistics}

    def _with_excuses(self, statistic: Statistic) -> Forms:
        limit = self.station.excused_within
        excused = self.p_abandon
        if math.isfinite(limit):  # Whoever leaves the line by then, but is not served by then.
            excused = self._within("wait", limit) - self._within("service_level", limit)
        counted = 1 - excused
        if statistic.source == "p_counted":
            return counted
        met = self._within("service_level", float(self.station.limits[0]))
        if isinstance(statistic, Ratio):
            return [met, counted, met - counted * statistic.guess]
        return met + excused

    def _within(self, source: str, limit: float) -> Form:
        return Form() if limit < 0 else 1 - self.above(source, limit + self.station.tie)


def nearly_known(station: Station, statistics: Sequence[Statistic]) -> tuple[Statistic, ...]:
    """Some are a known constant, plus a rare wait that may be lost in rounding beside it."""
    keys = {"sojourn", "in_system", "in_system_at_arrival", "utilization", "p_served"}
    if station.servers == 1 and station.is_poisson and not station.patience:
        keys.add("p_wait")  # It is the load.
    if station.patience and not station.patience.mean:
        keys |= {"blocking", "p_full"}  # A loss system is its own anchor.
    return tuple(
        replace(each, output=replace(each.output, identity=True)) if each.key in keys else each
        for each in statistics
    )


def slots(station: Station, decay: float = 1.0) -> dict[str, Any]:
    """The struct `Slots` of cohorts.hpp, for a state that forgets at this rate a mean service."""
    service, offered = station.service, min(station.offered_load, station.servers)
    if offered < _FEWEST_SERVERS_FOR_COHORTS or decay > _FASTEST_DECAY_FOR_COHORTS:
        return NO_SLOTS
    # A slot holds 8 to 60 arrivals. The odd factor keeps its edges off a lattice of atoms.
    width = 1.0031416 * max(min(0.04 / max(decay, 1), 60 / offered), 8 / offered)
    ages, per_time = min(32 * math.ceil(4 / width / 32), _MOST_AGES), 1 / (width * service.mean)
    alive: Any
    if isinstance(service, _Finite):  # With the kernel's own rounding.
        values, chances = service._atoms
        cells = np.minimum(values * per_time, ages + 1).astype(int)
        alive = np.cumsum(np.bincount(cells, chances, ages + 2)[::-1])[::-1][1:]
    else:
        alive = tails(service, np.arange(1, ages + 2) / per_time)[0]
    survivals = alive[1:] / np.maximum(alive[:-1], 1e-300)
    return {"per_time": per_time, "ring": 1 << (3 * ages).bit_length(), "survivals": survivals}


def room(station: Station, slots: dict[str, Any]) -> int:
    """The scratch bytes of one `Servers`."""
    return 48 * station.servers + 12 * slots["ring"] + 512
