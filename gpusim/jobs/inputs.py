"""The logs that a job names, and the laws that they stand for."""

import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpusim import units
from gpusim.distributions import Empirical
from gpusim.distributions.law import Law
from gpusim.errors import ModelError, unknown
from gpusim.logs import Log, Upload, read_log
from gpusim.logs.sketch import sketch
from gpusim.models import replay
from gpusim.models.day.demand import from_log
from gpusim.reports.inputs import InputRecord
from gpusim.stats.survival import Survival
from gpusim.studies.hours import Hours, exponential_of

FindFile = Callable[[str], Path | Upload]


@dataclass(frozen=True)
class Input:
    role: str  # The key that it stands at, such as "service".
    file: Path | Upload
    log: Log
    remarks: tuple[str, ...] = ()  # On how the values became a law.
    doubts: tuple[str, ...] = ()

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
        self.inputs[:] = [
            replace(each, log=each.log._by_interval()) if each.role == "arrivals" else each
            for each in self.inputs
        ]
        return read | model | {"arrivals": read["arrivals"]}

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
        if log.weights is not None:
            law = exponential_of(log, family, role == "arrivals", unit)
            if role == "arrivals" and not log._has_gaps:
                remarks.append("The mean durations are used only in staffing by the hour.")
            elif role != "arrivals":
                log = log._without_one_rate()
                remarks.append(
                    f"An interval report has only means, so {role} is taken to be {law}."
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
            law = Empirical(values=survival.times, weights=survival.chances, unit=unit)
            remarks.append(f"{role} is the Kaplan–Meier estimate.")
            if survival.beyond[-1]:
                remarks[0] += (
                    f" The {survival.beyond[-1]:.0%} who would outlast the longest time in the "
                    f"log, {survival.times[-1]:g}{' s' * log.in_seconds}, are given that time."
                )
        else:
            law = Empirical(values=log.values, unit=unit)
            if role == "patience":
                doubts.append(
                    "patience is read without censored. If these are the waits of those who gave "
                    "up, they understate it: read everyone's wait, and mark the served as censored."
                )
        self.inputs.append(Input(role, file, log, tuple(remarks), tuple(doubts)))
        return law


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
