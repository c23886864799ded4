"""The answers of `staff`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from gpusim.reports import wording
from gpusim.reports.panels import Panel
from gpusim.reports.tables import Tabular
from gpusim.results.result import Result, Row, figures
from gpusim.studies.search import Trial
from gpusim.studies.targets import Targets

FORMAT = 1
STATIONARY = (
    "This is a stationary approximation for each hour: Poisson arrivals at that hour's mean rate, "
    "with no line carried over from the hour before."
)


@dataclass(frozen=True, repr=False, eq=False)
class Staffing(Tabular):
    """What `staff` returns. `servers` is the fewest that were shown to meet every target.

    `certain` says that one fewer was shown not to. `trials` has every count that was tried.
    `servers_range` is the fewest and the most needed within the sampling error of the inputs.
    """

    servers: int
    trials: Mapping[int, Trial]
    _targets: Targets
    seed: int
    backend: str
    version: str
    servers_range: tuple[int, int] | None = None

    @property
    def scheduled(self) -> int:
        """The number to roster, which allows for shrinkage."""
        return self._targets.scheduled(self.servers)

    @property
    def result(self) -> Result:
        """The estimates with that many servers."""
        result = self.trials[self.servers].result
        assert result is not None
        return result

    @property
    def certain(self) -> bool:
        return self._fewer is None or self._fewer.verdict in ("missed", "unstable")

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        fewer = self._fewer
        if fewer is None or self.certain:
            return self.result.warnings
        doubt = (
            f"With {_servers(fewer.servers)} it is too close to call: the target lies within the "
            "simulation error, so that many may do."
            if fewer.result
            else f"{_servers(fewer.servers)} could not be run, so fewer than {self.servers:,} may "
            f"do. {fewer.reason}"
        )
        return (doubt, *self.result.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Plain data: what `gpusim staff --json` prints."""
        return {"format": FORMAT, **self._answer(), **self._about(), "warnings": [*self.warnings]}

    def _to_data(self) -> dict[str, Any]:
        trials = [trial._to_data() for trial in self.trials.values()]
        return {"servers": self.servers, "trials": trials, **self._people(), **self._about()}

    @classmethod
    def _from_data(cls, data: Mapping[str, Any]) -> "Staffing":
        trials = {each["servers"]: Trial._from_data(each) for each in data["trials"]}
        facts = data["seed"], data["backend"], data["version"]
        ends = data.get("servers_range")
        return cls(
            data["servers"], trials, Targets(**data["targets"]), *facts, ends and tuple(ends)
        )

    @property
    def _fewer(self) -> Trial | None:
        return self.trials.get(self.servers - 1)

    def _answer(self) -> dict[str, Any]:
        trials = [
            vars(trial) | {"result": trial.result and trial.result.to_dict()}
            for trial in self.trials.values()
        ]
        return {
            "servers": self.servers,
            **self._people(),
            "certain": self.certain,
            "trials": trials,
        }

    def _people(self) -> dict[str, Any]:
        ends = self.servers_range
        return {"scheduled": self.scheduled, "servers_range": ends and list(ends)}

    def _summary(self) -> dict[str, Any]:
        """A row of a roster."""
        ends = dict(zip(("servers_low", "servers_high"), self.servers_range or (), strict=False))
        means = {row["quantity"]: row["mean"] for row in self.result._records()}
        return {"servers": self.servers, "scheduled": self.scheduled} | ends | means

    def _sheets(self) -> dict[str, Any]:
        return {"Roster": [self._summary()], "Estimates": self._records()}

    def _about(self) -> dict[str, Any]:
        facts = {fact: getattr(self, fact) for fact in ("seed", "backend", "version")}
        return {"targets": self._targets._to_data(), **facts}

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"servers": servers, "chosen": servers == self.servers, "verdict": trial.verdict} | row
            for servers, trial in self.trials.items()
            for row in (trial.result._records() if trial.result else [{}])
        ]

    def _names(self, in_words: bool = False) -> list[str]:
        rows = _rows(self.trials[self.servers])
        return [wording.heading(row) if in_words else row["quantity"] for row in rows]

    def _report_table(self) -> list[list[str]]:
        return self._table(in_words=True)

    def _table(self, in_words: bool = False) -> list[list[str]]:
        names = self._names()
        return [["servers", *self._names(in_words), "target"]] + [
            [f"{servers:,}", *_cells(trial, names), trial.verdict]
            for servers, trial in self.trials.items()
            if abs(servers - self.servers) <= 2
        ]

    def _sentence(self) -> str:
        result, asides = self.result, []
        if part := result._readable(next(iter(result)))[0]["part"]:
            part = f" at {part}"
        if self.servers_range and len(set(self.servers_range)) > 1:
            asides.append(f"{_span(*self.servers_range)} within the log's error")
        if not self.certain:
            asides.append("one fewer may do")
        if self._targets.shrinkage:
            asides.append(f"schedule {self.scheduled:,} for shrinkage")
        achieved = [[x | {"part": ""} for x in result._readable(k)] for k in self._targets.limits]
        return (
            f"You need {_servers(self.servers)}{part}"
            + f" ({'; '.join(asides)})" * bool(asides)
            + f" for {self._targets.in_words(result)}: then {wording.findings(achieved)}."
        )

    def _notes(self) -> list[str]:
        notes = [f"{_servers(self.servers)} for {self._targets.describe()}."]
        if self.servers_range:
            notes[0] += f" Within the log's sampling error: {_span(*self.servers_range)}."
        return [*notes, *self._rostered(self.scheduled, ""), *self._small_print()]

    def _report_notes(self) -> list[str]:
        """The sentence has said the rest."""
        return [*self._rostered(self.scheduled, ""), *self._small_print(in_words=True)]

    def _rostered(self, count: int, unit: str) -> list[str]:
        share = self._targets.shrinkage
        return [f"Schedule {count:,}{unit}, for {100 * share:g}% shrinkage."] if share else []

    def _small_print(self, in_words: bool = False) -> list[str]:
        result = self.result
        named = {
            wording.heading(result._readable(name)[0], with_entry=False) if in_words else name: each
            for name, each in result.items()
        }
        weaker = [f"{n} is {e.guarantee}" for n, e in named.items() if e.guarantee != "unbiased"]
        guarantee = f"{', '.join(weaker)}, and the rest are" if weaker else "each run is"
        views: dict[str | None, list[str]] = {}
        for name, estimate in named.items():
            views.setdefault(estimate.view, []).append(name)
        return [
            f"± is a {100 * result.confidence_level:g}% interval of simulation error; "
            f"{guarantee} unbiased. "
            + " ".join(f"{str(view).capitalize()}: {', '.join(n)}." for view, n in views.items()),
            f"seed {self.seed}, back end {self.backend}, gpusim {self.version}",
        ]

    def _panels(self) -> list[Panel]:
        from gpusim.reports import charts

        points: dict[str, charts.Points] = {}
        for servers, trial in self.trials.items():
            for row in _rows(trial):
                points.setdefault(row["quantity"], []).append((servers, row))
        limits = self._targets.readable(self.result)
        return [
            charts.curves({"": each}, "servers", limits.get(name), self.servers)
            for name, each in points.items()
        ]


@dataclass(frozen=True, repr=False, eq=False)
class HourlyStaffing(Tabular, Mapping[int, Staffing]):
    """What `staff` returns with `hourly`: a `Staffing` for each hour of the day that had arrivals.

    `servers`, `scheduled` and `rates`, the arrivals an hour, are dictionaries by hour.
    """

    _hours: Mapping[int, Staffing]
    rates: Mapping[int, float]
    _cautions: tuple[str, ...]

    def __getitem__(self, hour: int) -> Staffing:
        return self._hours[hour]

    def __iter__(self) -> Iterator[int]:
        return iter(self._hours)

    def __len__(self) -> int:
        return len(self._hours)

    @property
    def servers(self) -> dict[int, int]:
        return {hour: each.servers for hour, each in self.items()}

    @property
    def scheduled(self) -> dict[int, int]:
        return {hour: each.scheduled for hour, each in self.items()}

    @property
    def seed(self) -> int:
        return self._first.seed

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        hours: dict[str, list[str]] = {}
        for hour, each in self.items():
            for warning in each.warnings:
                hours.setdefault(warning, []).append(f"{hour}:00")
        return (*self._cautions, *(f"{', '.join(at)}: {text}" for text, at in hours.items()))

    def to_dict(self) -> dict[str, Any]:
        """Plain data: what `gpusim staff --json` prints for an hourly job."""
        hours = [
            {"hour": hour, "rate": self.rates[hour]} | each._answer() for hour, each in self.items()
        ]
        about = self._first._about() | {"approximation": STATIONARY}
        return {"format": FORMAT, "hours": hours, **about, "warnings": list(self.warnings)}

    def _to_data(self) -> dict[str, Any]:
        hours = [[hour, self.rates[hour], each._to_data()] for hour, each in self.items()]
        return {"hours": hours, "cautions": self._cautions}

    @classmethod
    def _from_data(cls, data: Mapping[str, Any]) -> "HourlyStaffing":
        hours = {hour: Staffing._from_data(each) for hour, _, each in data["hours"]}
        return cls(hours, {hour: rate for hour, rate, _ in data["hours"]}, tuple(data["cautions"]))

    @property
    def _first(self) -> Staffing:
        return next(iter(self.values()))

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"hour": hour, "arrivals_per_hour": self.rates[hour]} | row
            for hour, each in self.items()
            for row in each._records()
        ]

    def _sheets(self) -> dict[str, Any]:
        rows = [
            {"hour": f"{hour}:00", "arrivals": self.rates[hour]} | each._summary()
            for hour, each in self.items()
        ]
        return {"Roster": rows, "Estimates": self._records()}

    def _report_table(self) -> list[list[str]]:
        return self._table(in_words=True)

    def _table(self, in_words: bool = False) -> list[list[str]]:
        names, targeted = self._first._names(), list(self._first._targets.limits)
        people, headings = _people(self._first), self._first._names(in_words)
        table = [["hour", "arrivals", "servers", *people, *headings, "with one fewer"]]
        for hour, each in self.items():
            fewer: str = each._fewer.verdict if each._fewer else ""
            if each._fewer and each._fewer.result:
                fewer += f": {', '.join(_cells(each._fewer, targeted))}"
            cells = [*_people(each).values(), *_cells(each.trials[each.servers], names)]
            table.append(
                [f"{hour}:00", f"{self.rates[hour]:,.1f}", f"{each.servers:,}", *cells, fewer]
            )
        return table

    def _sentence(self) -> str:
        needs = {f"{hour}:00": servers for hour, servers in self.servers.items()}
        aim = f"{self._first._targets.in_words(self._first.result)} in every hour"
        return roster_sentence(needs, sum(self.scheduled.values()), 1, aim)

    def _notes(self) -> list[str]:
        total, targets = sum(self.servers.values()), self._first._targets.describe()
        return [
            f"{total:,} server-hours a day for {targets}.",
            *self._first._rostered(sum(self.scheduled.values()), " hours"),
            STATIONARY,
            *self._first._small_print(),
        ]

    def _report_notes(self) -> list[str]:
        rostered = self._first._rostered(sum(self.scheduled.values()), " hours")
        return [*rostered, STATIONARY, *self._first._small_print(in_words=True)]

    def _panels(self) -> list[Panel]:
        from gpusim.reports import charts

        labels, hours = [f"{hour}:00" for hour in self], list(self.values())
        servers = {"needed": list(self.servers.values())}
        if self._first._targets.shrinkage:
            servers["scheduled"] = list(self.scheduled.values())
        supported = [each.servers_range for each in hours if each.servers_range]
        title = "Servers (each hour taken as stationary)"
        return [
            charts.roster(
                labels, servers, supported if len(supported) == len(hours) else None, title
            ),
            charts.roster(labels, {"": list(self.rates.values())}, title="Arrivals an hour"),
            *(
                charts.series([each.result._readable(name)[0] for each in hours], labels, limit)
                for name, limit in self._first._targets.readable(self._first.result).items()
            ),
        ]


def roster_sentence(needs: Mapping[str, int], scheduled: int, hours: float | None, aim: str) -> str:
    """`hours` is the length of each interval, if the model has units."""
    unit, peak = "server-hour" if hours else "server-interval", max(needs, key=needs.__getitem__)
    needed, paid = (round(total * (hours or 1), 2) for total in (sum(needs.values()), scheduled))
    return (
        f"You need {wording.counted(needed, unit)}"
        + f" ({paid:,.10g} scheduled)" * (paid != needed)
        + f" for {aim}, with a peak of {_servers(needs[peak])} at {peak}."
    )


def _people(staffing: Staffing) -> dict[str, str]:
    cells = {"log supports": _span(*staffing.servers_range)} if staffing.servers_range else {}
    return cells | ({"scheduled": f"{staffing.scheduled:,}"} if staffing._targets.shrinkage else {})


def _span(low: int, high: int) -> str:
    return f"{low:,} to {high:,}"


def _servers(count: int) -> str:
    return wording.counted(count, "server")


def _rows(trial: Trial) -> list[Row]:
    return (
        [row for name in trial.result for row in trial.result._readable(name)]
        if trial.result
        else []
    )


def _cells(trial: Trial, names: list[str]) -> list[str]:
    """Each estimate with its half-width."""
    cells = {}
    for row in _rows(trial):
        mean, low, high = (row[key] for key in ("mean", "low", "high"))
        half = max(high - mean, mean - low)
        value, _ = figures({"mean": mean, "low": mean - half, "high": mean + half})
        if mean == 0 < high:
            text = f"below {high:.2g}"
        elif half <= 1e-8 * abs(mean):  # The controls can remove all of the error.
            text = f"{mean:.4g}"
        else:
            decimals = len(value.partition(".")[2])
            text = f"{value} ± {half:{'.1e' if 'e' in value else f'.{decimals}f'}}"
        cells[row["quantity"]] = wording.with_unit(text, row["unit"])
    return [cells.get(name, "") for name in names]
