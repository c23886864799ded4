"""Find servers for each interval of a day, by simulating the whole of it.

Like the method of Feldman, Mandelbaum, Massey and Whitt, it moves all the intervals at once until
the roster settles. It then adds single servers where a target is in doubt, and takes away those
that it can. Every roster meets the same customers, on days that the final estimate does not use.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.estimators.surveys import pilot_on
from gpusim.farm.runner import Farm
from gpusim.models.alternatives import Lag
from gpusim.models.day import Day, kernels
from gpusim.models.parts.traffic import MOST_SERVERS
from gpusim.parameters import Floats
from gpusim.stats.outputs import BY_INTERVAL
from gpusim.studies.targets import Targets

_ROUGH_STEPS, _FEWEST_ROWS = 2e5, 64
_FINE_STEPS = 3e6  # The most for one look, at the default tolerance.
RTOL = 0.025  # For a target of 80%, a standard error of half a point.
_ROUNDS = 8
# One more server divides the misses by about exp(_SLOPE / sqrt(load)).
_SLOPE, _LEAST_SLOPE = 1.9, 0.7


class DaySearch:
    def __init__(self, day: Day, targets: Targets, farm: Farm, rtol: float = RTOL) -> None:
        self._targets, self._pilot, self._rtol = targets, pilot_on(farm), rtol
        self._day, count = day, len(day._expected)
        self._floor = (day._expected > 0).astype(int)
        self._floor[-1] |= not (day.repeats or day.patience)
        self._loads = _loads(day)
        # How many intervals away a server still matters.
        memory = 1.5 * day._handling.max() + (day.wait_limit or 0)
        self._reach = max(min(math.ceil(memory / day.interval), count // 2), 1)
        apart = abs(np.arange(count)[:, None] - np.arange(count))
        self._apart = np.minimum(apart, count - apart) if day.repeats else apart
        self.length = kernels.SHORTEST if day.repeats else 1
        self._cost = self.length * kernels.unit_steps(day._replace(servers=self._ample()))
        self.rows = max(math.ceil(_ROUGH_STEPS / self._cost), _FEWEST_ROWS)
        self._errors = np.zeros(count)

    def fewest(self) -> Any:
        roster = self.settled.round().astype(int)
        wanted = self.rows * (self._errors.max() / self._rtol) ** 2
        most = _FINE_STEPS * (RTOL / self._rtol) ** 2 / self._cost
        self.rows = max(math.ceil(min(wanted, most)), self.rows)
        return self._trimmed(*self._repaired(roster))

    @cached_property
    def settled(self) -> Floats:
        """Rough needs, in fractions of a server."""
        needs = 1.0 * self._ample()
        spread, cap = np.sqrt(self._loads + 0.5), self._targets.max_occupancy
        for done in range(_ROUNDS):
            roster = needs.round()
            shortfalls = self._shortfalls(roster, doubt=0)
            busy = shortfalls.pop("utilization", None)
            worst = np.max([np.zeros(len(needs)), *shortfalls.values()], axis=0)
            step = np.clip(np.log(np.maximum(worst, 1e-9)), -1.5, 3) * spread / _SLOPE
            if cap and busy is not None:
                occupancy = cap + (busy - 1) * self._targets.scale("utilization")
                step = np.maximum(step, roster * (np.minimum(occupancy, 1.2) / cap - 1))
            damping = (0.9 if self._reach < 2 else 0.7) if done < _ROUNDS / 2 else 0.4
            needs = np.clip(needs + damping * (roster + step - needs), self._floor, MOST_SERVERS)
        return needs

    def _repaired(self, roster: Any) -> tuple[Any, Floats]:
        """With servers added until no target is in doubt, and the shortfalls then."""
        while ((shortfall := self.shortfall(roster)) > 1).any():
            near = np.where(self._apart <= self._reach - 1, shortfall, 0).max(axis=1)
            more = np.log(np.clip(shortfall, 1, 3)) * np.sqrt(self._loads) / (2 * _SLOPE)
            roster = roster + ((shortfall > 1) & (shortfall >= near)) * (1 + more.astype(int))
            if roster.max() > MOST_SERVERS:
                raise ModelError(
                    f"Not even {MOST_SERVERS:,} servers, the limit, are shown to give "
                    f"{self._targets.describe()}. Check the units, or loosen the target."
                )
        return roster, shortfall

    def shortfall(self, roster: Any) -> Floats:
        """For each interval, the worst ratio of what is missed to what a target allows."""
        return np.max(list(self._shortfalls(roster, doubt=1).values()), axis=0)

    def _trimmed(self, roster: Any, shortfall: Floats) -> Any:
        """Intervals that are far enough apart are tried together."""
        growth = np.exp(_LEAST_SLOPE / np.sqrt(self._loads + 1) / self._reach)
        failed = np.zeros(len(roster), bool)
        while (hopeful := ~failed & (roster > self._floor) & (shortfall * growth <= 1)).any():
            tried: list[int] = []
            for at in sorted(np.flatnonzero(hopeful).tolist(), key=shortfall.__getitem__):
                tried += [at] * bool((self._apart[at, tried] > self._reach).all())
            while tried:
                fewer = roster - np.isin(np.arange(len(roster)), tried)
                if not (missing := (found := self.shortfall(fewer)) > 1).any():
                    roster, shortfall = fewer, found
                    break
                failed[np.array(tried)[self._apart[missing][:, tried].argmin(axis=1)]] = True
                tried = [at for at in tried if not failed[at]]
        return roster

    def _ample(self) -> Any:
        loads = np.maximum(self._loads, self._day._offered * (self._reach < 2))
        servers = np.ceil(loads + 1.2 * np.sqrt(loads)).astype(int)
        if servers.max() > MOST_SERVERS:
            raise ModelError(
                f"The day needs over {MOST_SERVERS:,} servers, the limit. Check units."
            )
        return np.maximum(servers, self._floor)

    def _shortfalls(self, roster: Any, doubt: float) -> dict[str, Floats]:
        """By target. `doubt` standard errors are counted against the roster."""
        limits, day = self._targets.limits, self._day
        if day.repeats and not day.patience and day._offered.sum() > 0.99 * roster.sum():
            return dict.fromkeys(limits, np.full(len(roster), 10.0))
        day = day._replace(servers=roster)
        scores = {name: day._scores[name + BY_INTERVAL] for name in limits}
        sums = {name: score.sum for name, score in scores.items()}
        bases = {
            x.output.given: day._scores[x.output.given].sum
            for x in scores.values()
            if x.output.given
        }
        # Pairs that do not meet are cut short. That can only misguide the search.
        lag = Lag(self.length, kernels.unit_steps(day), coupled=day.repeats, give_up_after=50)
        columns = self._pilot(kernels.kernel(day, sums | bases, lag), self.rows)
        found, self._errors = {}, np.zeros(len(roster))
        for name, limit in limits.items():
            given = scores[name].output.given
            base = columns[given] if given else np.ones((1, len(roster)))
            excess = (columns[name] - limit * base) * (-1 if name == "service_level" else 1)
            allowed = self._targets.scale(name) * np.maximum(base.mean(axis=0), 1e-9)
            errors = excess.std(axis=0) / math.sqrt(self.rows) / allowed
            found[name] = 1 + excess.mean(axis=0) / allowed + doubt * errors
            self._errors = np.maximum(
                self._errors, errors * (found[name] > 0.5) * (name != "utilization")
            )
        return found


def _loads(day: Day) -> Floats:
    """Roughly the servers that would be busy if there were no line. They lag behind arrivals."""
    lag = day._handling.mean() / day.interval
    kept, loads, load = math.exp(-1 / lag), [], 0.0
    if day.repeats:
        load = day._offered.mean()
    for offered in np.tile(day._offered, 1 + 2 * day.repeats):
        loads.append(offered + (load - offered) * lag * -math.expm1(-1 / lag))
        load = offered + (load - offered) * kept
    return np.maximum(loads[-len(day._offered) :], 0)
