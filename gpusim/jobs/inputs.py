"""The logs that a job names, and the laws that they stand for."""

import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from gpusim import units
from gpusim.distributions import Empirical
from gpusim.distributions.law import Law
from gpusim.errors import ModelError, unknown
from gpusim.estimators.samples import FEWEST_DAYS, independent_size, observed
from gpusim.logs import Log, Upload, read_log
from gpusim.logs.log import DAY
from gpusim.logs.sketch import shown_by, sketch
from gpusim.measures import Time
from gpusim.models import replay
from gpusim.models.day.demand import from_log
from gpusim.reports.inputs import InputRecord
from gpusim.stats.survival import Survival
from gpusim.studies.hours import Hours, exponential_of

FindFile = Callable[[str], Path | Upload]

_FEW_ZEROS = 0.02  # A real log has some services too short to time.


@dataclass(frozen=True)
class Input:
    role: str  # The key that it stands at, such as "service".
    file: Path | Upload
    log: Log
    remarks: tuple[str, ...] = ()  # On how the values became a law.
    doubts: tuple[str, ...] = ()
    observed: Mapping[str, Sequence[float]] = field(default_factory=dict)
    laws: tuple[Law, ...] = ()  # Of a censored log: the one that 0.1.0 gave, and today's.

    @property
    def notes(self) -> tuple[str, ...]:
        return self.log.summary, *self.log.notes, *self.remarks

    @property
    def warnings(self) -> tuple[str, ...]:
        return *self.log.warnings, *self.doubts

    def record(self) -> InputRecord:
        if isinstance(self.file, Upload):
            digest = hashlib.sha256(self.file.content)
        else:
            with self.file.expanduser().open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
        return InputRecord(
            self.role,
            self.log.name,
            digest.hexdigest(),
            self.notes,
            self.warnings,
            sketch(self.log),
            self.observed,
        )


@dataclass
class Reader:
    """Clock times are seconds, which carry their unit only if the rest of the job has units."""

    find_file: FindFile
    with_units: bool
    inputs: list[Input] = field(default_factory=list)

    def model(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """A day takes its arrivals from a log as they are, and a replay its services too."""
        roles = {"day": ("arrivals",), "replay": ("arrivals", "service")}.get(
            str(table.get("kind"))
        )
        logs, model = {}, {}
        for key, value in table.items():
            is_raw = isinstance(value, dict) and "file" in value and "fit" not in value
            if is_raw and key in (roles or ()):
                with _about(key):
                    logs[key] = model[key] = self._log(dict(value), key)
            else:
                model[key] = self.resolved(value, key)
        if not logs:
            return model
        if table["kind"] == "replay":
            return model | replay.from_logs(model)
        report = next((each.log for each in self.inputs if each.role == "service"), None)
        with _about("arrivals"):
            read = from_log(
                logs["arrivals"], model.get("interval"), bool(model.get("repeats")), report
            )
        for at, each in enumerate(self.inputs):
            log = each.log._by_interval() if each.role == "arrivals" else each.log
            remarks = *each.remarks, *_left_out(each, read | model, read["arrivals"])
            self.inputs[at] = replace(each, log=log, remarks=remarks)
        return read | model | {"arrivals": read["arrivals"]}

    def observe(self, table: Mapping[str, Any] | None, model: Mapping[str, Any]) -> None:
        """Notes what a log of waits shows: that of [observed], or else that of patience."""
        if table is not None:
            with _about("[observed]"):
                if "file" not in table or self._log(dict(table), "observed")._demand:
                    raise ModelError("give the file, and the column with each customer's wait.")
        for at, each in enumerate(self.inputs):
            # A log of patience from which those who did not wait were left out shows too much.
            has_everyone = each.log.censored is not None and not each.log.values.all()
            if each.role == "observed" or (each.role == "patience" and has_everyone and not table):
                self.inputs[at] = replace(each, observed=shown_by(each.log, _wait_limit(model)))

    def resolved(self, value: Any, key: str) -> Any:
        """With a law, or rows of numbers, in the place of each table that names a file."""
        if isinstance(value, list):
            return [self.resolved(item, key) for item in value]
        if not isinstance(value, dict):
            return value
        if "file" not in value:
            return {inner: self.resolved(item, inner) for inner, item in value.items()}
        with _about(key):
            read = self._rows if key == "source" and "columns" in value else self._law
            return read(dict(value), key)

    def _log(self, table: dict[str, Any], role: str) -> Log:
        file = self._take_file(table, [*inspect.signature(read_log).parameters])
        log = read_log(file, **table)
        self.inputs.append(Input(role, file, log._without_one_rate()))
        return log

    def _take_file(self, table: dict[str, Any], known: Sequence[str]) -> Path | Upload:
        for name in table:
            if name not in known:
                raise unknown("log key", name, known)
        if not isinstance(table["file"], str):
            raise ModelError(f"file must be a name in quotes, not {table['file']!r}.")
        return self.find_file(table.pop("file"))

    def _rows(self, table: dict[str, Any], role: str) -> list[list[float]]:
        from gpusim.logs.matrix import read_columns

        file = self._take_file(table, [*inspect.signature(read_columns).parameters])
        logs = read_columns(file, **table)
        self.inputs += [Input(f"{role}, {name}", file, log) for name, log in logs.items()]
        return np.column_stack([log.values for log in logs.values()]).tolist()

    def _law(self, table: dict[str, Any], role: str) -> Law:
        file = self._take_file(table, [*inspect.signature(read_log).parameters, "fit"])
        family = table.pop("fit", None)
        log = read_log(file, **table)
        unit = "s" if log.in_seconds and self.with_units else None
        remarks, doubts = [], []
        law: Law
        laws: tuple[Law, ...] = ()
        if log.weights is not None:
            law = exponential_of(log, family, role == "arrivals", unit)
            if role == "arrivals" and not log._has_gaps:
                remarks.append("The mean durations are used only in staffing by the hour.")
            elif role != "arrivals":
                log = log._without_one_rate()
                remarks.append(
                    f"An interval report has only means, so {role} is taken to be exponential."
                )
        elif family is not None:
            from gpusim.studies.fitting import rank

            fits = rank(log.values, log.censored, None if family == "best" else family, unit)
            law, doubts = fits.best, [f"{role}: {warning}" for warning in fits.warnings]
            remarks.append(f"{role} is fitted as {law}.")
        elif log.censored is not None:
            survival = Survival.of(log.values, log.censored)
            if not survival.ended.any():
                raise ModelError(f"Every row of {log.name} is censored. Check where and censored.")
            laws = tuple(
                Empirical(values=values, weights=chances, unit=unit)
                for values, chances in (survival.atoms_without_tail(), survival.atoms())
            )
            law = observed(laws[1], survival.observations)
            remarks.append(f"{role} is the Kaplan–Meier estimate.")
            (start, share, mean), seconds = survival.tail, " s" * log.in_seconds
            if share:
                remarks[0] += (
                    f" The log says little of the {share:.0%} who would outlast {start:g}{seconds}."
                    f" They get an exponential tail, with a mean of {mean:.3g}{seconds} more."
                )
        else:
            law = Empirical(values=log.values, unit=unit)
            if role == "patience":
                doubts.append(
                    "patience is read without censored. If these are the waits of those who gave "
                    "up, they understate it: read everyone's wait, and mark the served as censored."
                )
        if role == "service" and log.weights is None:
            doubts += _about_zeros(log)
        if log.censored is None:
            observed(law, _independent_rows(law, log, role))
        self.inputs.append(Input(role, file, log, tuple(remarks), tuple(doubts), laws=laws))
        return law


def _about_zeros(services: Log) -> Iterator[str]:
    count = len(services.values)
    if (zeros := np.count_nonzero(services.values == 0)) > max(1, _FEW_ZEROS * count):
        yield (
            f"{zeros:,} of the {count:,} service times are 0, which lowers their mean. If those "
            "customers were never served, leave them out by their outcome, with where."
        )


def _left_out(source: Input, day: Mapping[str, Any], counts: Any) -> Iterator[str]:
    """What a day from logs commonly lacks."""
    if source.role == "service" and source.log.weights is None and "wrap_up" not in day:
        yield "If service is talk time alone, give the time after each call as wrap_up."
    totals, is_set = counts.sum(axis=1), day.keys() & {"busyness", "busyness_cv"}
    if source.role == "arrivals" and len(totals) >= FEWEST_DAYS and not is_set:
        spread = np.sqrt(max(totals.var(ddof=1) - totals.mean(), 0)) / totals.mean()
        if totals.var(ddof=1) > 3 * totals.mean() and spread >= 0.05:
            yield f"Days differ in volume beyond chance. For that, set busyness_cv = {spread:.2f}."


def _independent_rows(law: Law, log: Log, role: str) -> float:
    """Rows of one day are alike, so with enough days their spread sets the error of the mean."""
    count = vars(law).get("_observations", len(log.values))
    if log._demand and log.arrivals and log.arrivals.hourly_rates is not None:
        tables = log._demand.tally(86400)[1][..., 0]
        bases, totals = tables[:2] if log._has_gaps or role == "arrivals" else tables[2:]
    elif log._row_times is not None and not log._demand:
        days = np.unique(log._row_times // DAY, return_inverse=True)[1]
        bases, totals = np.bincount(days), np.bincount(days, log.values)
    else:
        return count
    return independent_size(law, count, totals, bases)


def _wait_limit(model: Mapping[str, Any]) -> float | None:
    """If the model has one, and its service level counts those who give up as missed."""
    if model.get("abandons", "missed") == "missed":
        with suppress(ValueError):  # It may be absent or a list. The model says if it is wrong.
            return float(TypeAdapter(Time).validate_python(model.get("wait_limit")))
    return None


@contextmanager
def _about(key: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{key}: {error}") from None


def by_hour(inputs: Sequence[Input]) -> tuple[tuple[Input, ...], Hours]:
    """The demand in each hour, and the inputs with the warnings that concern hourly staffing."""
    logs = {each.role: each.log for each in inputs}
    hours = Hours.of(logs.get("arrivals"), logs.get("service"))
    hourly = [replace(i, log=i.log._by_hour()) if i.log.arrivals else i for i in inputs]
    if hours.durations:
        remark = "In each hour, service is scaled to the report's mean duration in that hour."
        hourly[-1] = replace(hourly[-1], remarks=(*hourly[-1].remarks, remark))
    return tuple(hourly), hours


def uses_units(value: Any) -> bool:
    """Whether any time or rate in a job's tables is written with a unit."""
    if isinstance(value, dict):
        return "unit" in value or ("file" not in value and uses_units(list(value.values())))
    if isinstance(value, list):
        return any(map(uses_units, value))
    for parse in (units.parse_time, units.parse_rate) if isinstance(value, str) else ():
        with suppress(ModelError):
            parse(value)
            return True
    return False
