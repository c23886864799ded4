"""Staffing a day: the needs, the shifts that cover them, and a check on fresh days."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from gpusim.estimators.input_error import with_input_error
from gpusim.farm.fingerprints import fingerprint
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Target
from gpusim.models.day import Day
from gpusim.reports import wording
from gpusim.reports.panels import Panel
from gpusim.reports.tables import Tabular
from gpusim.results.result import Result
from gpusim.stats.outputs import BY_INTERVAL
from gpusim.studies.bench import Bench
from gpusim.studies.day_search import DaySearch
from gpusim.studies.rosters import roster_sentence
from gpusim.studies.search import Question
from gpusim.studies.shifts import Cover, Placed
from gpusim.studies.targets import Targets

FORMAT = 1


@dataclass(frozen=True, repr=False, eq=False)
class DayStaffing(Tabular):
    """What `staff` returns for a `Day`.

    `servers` are those needed in each interval, and `scheduled` those to roster.
    `shifts` has each shift's start, end and people, if shifts were asked for. `result` is from
    fresh days, with the servers that the schedule makes available. `servers_range` has each
    interval's fewest and most needed, within the sampling error of the inputs.
    """

    servers: list[int]
    scheduled: list[int]
    shifts: list[dict[str, Any]]
    servers_range: list[list[int]] | None
    result: Result
    intervals: list[str]
    arrivals: list[float]
    seed: int
    _targets: Targets
    _hours: float | None  # In an interval, if the model has units.

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        missed = []
        for name in self._targets.limits:
            estimate = self.result[name + BY_INTERVAL]
            doubtful = self._targets.margin(name, estimate.mean) < -3 * estimate.standard_error
            if at := [self.intervals[each] for each in np.flatnonzero(doubtful)]:
                missed.append(f"On fresh days, {name} misses at {', '.join(at)}. Lower rtol.")
        return (*missed, *self.result.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Plain data: what `gpusim staff --json` prints for a day."""
        data = self._to_data() | {"result": self.result.to_dict(), "warnings": [*self.warnings]}
        return {"format": FORMAT} | data

    def _to_data(self) -> dict[str, Any]:
        facts = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        own = {"targets": self._targets._to_data(), "interval_hours": self._hours}
        return facts | own | {"result": self.result._to_data(False)}

    @classmethod
    def _from_data(cls, data: Mapping[str, Any]) -> "DayStaffing":
        facts = {**data, "result": Result._from_data(data["result"])}
        return cls(
            _targets=Targets(**facts.pop("targets")), _hours=facts.pop("interval_hours"), **facts
        )

    @property
    def _by_interval(self) -> dict[str, str]:
        return {x.removesuffix(BY_INTERVAL): x for x in self.result if x.endswith(BY_INTERVAL)}

    def _records(self) -> list[dict[str, Any]]:
        """One row for each interval."""
        records, means = [], {k: self.result[x].mean.tolist() for k, x in self._by_interval.items()}
        for at, interval in enumerate(self.intervals):
            record = {"interval": interval, "arrivals": self.arrivals[at]}
            record |= {"servers": self.servers[at], "scheduled": self.scheduled[at]}
            if self.servers_range:
                record["servers_low"], record["servers_high"] = self.servers_range[at]
            records.append(record | {name: each[at] for name, each in means.items()})
        return records

    def _sheets(self) -> dict[str, Sequence[Mapping[str, Any]]]:
        sheets = {"Roster": self._records(), "Shifts": self.shifts}
        sheets["Estimates"] = self.result._records()
        return {name: rows for name, rows in sheets.items() if rows}

    def _report_table(self) -> list[list[str]]:
        return self._table(in_words=True)

    def _table(self, in_words: bool = False) -> list[list[str]]:
        columns: dict[str, list[Any]] = {"interval": self.intervals}
        columns |= {"arrivals": [f"{x:,.1f}" for x in self.arrivals], "servers": self.servers}
        if self.servers_range:
            columns["log supports"] = [f"{low} to {high}" for low, high in self.servers_range]
        if self._targets.shrinkage or self.shifts:
            columns["scheduled"] = self.scheduled
        for name, vector in self._by_interval.items():
            rows = self.result._readable(vector)
            columns[wording.heading(rows[0], with_entry=False) if in_words else name] = [
                _cell(row) if arrivals or row["view"] != "at arrivals" else ""
                for row, arrivals in zip(rows, self.arrivals, strict=True)
            ]
        return [list(columns), *([*map(str, row)] for row in zip(*columns.values(), strict=True))]

    def _sentence(self) -> str:
        needs = dict(zip(self.intervals, self.servers, strict=True))
        aim = f"{self._targets.in_words(self.result)} in every interval"
        return roster_sentence(needs, sum(self.scheduled), self._hours, aim)

    def _notes(self) -> list[str]:
        return list(self._lines())

    def _report_notes(self) -> list[str]:
        return list(self._lines(in_words=True))

    def _lines(self, in_words: bool = False) -> Iterator[str]:
        def total(servers: Sequence[int]) -> str:
            return f"{sum(servers) * (self._hours or 1):,.6g}"

        unit, result = "server-hours" if self._hours else "server-intervals", self.result
        aim = self._targets.in_words(result) if in_words else self._targets.describe()
        yield f"{total(self.servers)} {unit} for {aim} in every interval."
        if self._targets.shrinkage or self.shifts:
            reasons = [f"{100 * (self._targets.shrinkage or 0):g}% shrinkage", "whole shifts"]
            reasons = reasons[not self._targets.shrinkage : 1 + bool(self.shifts)]
            yield f"{total(self.scheduled)} are scheduled, with {' and '.join(reasons)}."
        if self.shifts:
            each = (f"{x['people']} from {x['start']} to {x['end']}" for x in self.shifts)
            yield f"Shifts: {', '.join(each)}."
        rows = [result._readable(name)[0] for name in result if not name.endswith(BY_INTERVAL)]
        names = [f"{wording.heading(row)} =" if in_words else row["name"] for row in rows]
        whole = (f"{name} {_cell(row)}" for name, row in zip(names, rows, strict=True))
        yield f"Over the whole day: {', '.join(whole)}."
        errors = "the log's sampling error and " * bool(self.servers_range) + "simulation error"
        yield (
            f"Estimates are from fresh days, with the servers that the schedule makes available. "
            f"Their {100 * result.confidence_level:g}% intervals cover {errors}."
        )
        yield f"seed {self.seed}, back end {result.backend}, gpusim {result.version}"

    def _panels(self) -> list[Panel]:
        from gpusim.reports import charts

        servers = {"needed": self.servers}
        if self.scheduled != self.servers:
            servers["scheduled"] = self.scheduled
        return [
            charts.roster(self.intervals, servers, self.servers_range),
            charts.roster(self.intervals, {"": self.arrivals}, title="Arrivals"),
            *(
                charts.series(self.result._readable(name + BY_INTERVAL), self.intervals, limit)
                for name, limit in self._targets.readable(self.result).items()
            ),
        ]


def _cell(row: Mapping[str, Any]) -> str:
    mean, (low, high), unit = row["mean"], wording.ends(row), row["unit"]
    if mean == 0 and high == np.inf:
        return f"{wording.with_unit('0', unit)} (never seen)"
    if unit not in ("%", "s"):
        return f"{wording.with_unit(f'{mean:.3g}', unit)} ({low:.3g} to {high:.3g})"
    digits = int(high - low < 10)
    return f"{wording.with_unit(f'{mean:.1f}', unit)} ({low:.{digits}f} to {high:.{digits}f})"


def staff_day(
    day: Day, question: Question, samples: Mapping[str, Any], farm: Farm, bench: Bench
) -> DayStaffing:
    targets = question.targets
    farm = farm.branch(farm.settings._replace(seed=bench.seed))
    search = DaySearch(day, targets, farm, question.rtol)
    needs = search.fewest()
    scheduled = targets.scheduled(needs)
    placed: list[Placed] = []
    while targets.shifts:
        placed, scheduled = Cover(day, targets.shifts).cheapest(targets.scheduled(needs))
        available = np.array(targets.available(scheduled))
        if not (missing := search.shortfall(available) > 1).any():
            break
        needs = np.where(missing, available + 1, needs)

    staffed = day._replace(servers=targets.available(scheduled))
    names = [name + suffix for name in question.quantities for suffix in ("", BY_INTERVAL)]
    names = [
        name for name in dict.fromkeys(names) if name in staffed._scores or BY_INTERVAL not in name
    ]
    goal = Target(replications=search.rows)
    if day.repeats:  # A fixed number of its replications would each be made very long.
        allowed = {x + BY_INTERVAL: 2 * question.rtol * targets.scale(x) for x in targets.limits}
        goal = Target(atol=1e100, allowances=allowed)
    goal = goal._replace(confidence_level=question.confidence_level)
    result = bench.estimate(staffed, names, goal, [0], fingerprint([staffed, goal])[:8])
    result = replace(with_input_error(farm, staffed, names, result, samples), tolerance_met=None)

    count = len(needs)
    clock = day._clock
    shifts = [
        {"start": clock(x.first), "end": clock(x.first + x.length), "people": x.people}
        for x in placed
    ]
    return DayStaffing(
        needs.tolist(),
        scheduled,
        shifts,
        _supported(day, question, samples, needs, search.settled, farm),
        result,
        list(map(clock, range(count))),
        day._expected.tolist(),
        bench.seed,
        targets,
        day.interval / 3600 if day._in_seconds else None,
    )


def _supported(
    day: Day, question: Question, samples: Mapping[str, Any], needs: Any, middle: Any, farm: Farm
) -> list[list[int]] | None:
    """How the needs move when each interval's load is at either end of its own interval.

    `middle` has the rough needs at the load that was observed.
    """
    if not samples:
        return None
    variances = np.zeros(len(needs))
    if counts := samples.get("arrivals"):
        variances += counts.mean_errors**2 + bool(day.service_means) / np.maximum(counts.totals, 1)
    for name in samples.keys() & {"service", "wrap_up"}:
        variances += (samples[name].mean_error * samples[name].law.mean / day._handling.mean()) ** 2
    reach = NormalDist().inv_cdf((1 + question.confidence_level) / 2) * np.sqrt(variances)
    low, high = (
        DaySearch(day._replace(arrivals=day._expected * factors), question.targets, farm).settled
        for factors in (np.exp(sign * np.minimum(reach, 2)) for sign in (-1, 1))
    )
    low = np.clip((needs + low - middle).round(), needs > 0, needs)
    high = np.maximum((needs + high - middle).round(), needs)
    return np.column_stack([low, high]).astype(int).tolist()
