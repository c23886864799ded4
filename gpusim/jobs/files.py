"""Job files: a model and how to run it, in TOML. A job is data, and nothing in it is evaluated."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpusim.errors import ModelError, unknown
from gpusim.farm.settings import Settings, Target, given
from gpusim.jobs.inputs import FindFile, Input, Reader, by_hour, uses_units
from gpusim.models import model_from_data
from gpusim.models.base import Model
from gpusim.reports.inputs import SIMULATION_ERROR_ONLY
from gpusim.reports.tables import Tabular
from gpusim.text import decode

FORMAT = 1
MOST_BYTES = 2**26
_TABLES = ("model", "run", "sweep", "staff")
# What pasting from a document brings with it, and is hard to see.
_PASTED = {
    "\u00a0": "It has a non-breaking space: type an ordinary one.",
    "\u201d": 'It has curly quotation marks: type straight ones (").',
    "```": "Remove the lines that begin with ```.",
}


@dataclass(frozen=True)
class Job:
    text: str
    table: Mapping[str, Any]  # [model], with a law in the place of each log.
    run: Mapping[str, Any]  # The keywords of `estimate`.
    inputs: tuple[Input, ...]
    grid: Mapping[str, Any] | None = None
    targets: Mapping[str, Any] | None = None  # The keywords of `staff`.

    @property
    def model(self) -> Model:
        """That of a job with only one."""
        if self.grid is not None or self.targets is not None:
            table = "staff" if self.grid is None else "sweep"
            raise ModelError(
                f"A job with a [{table}] table is many runs, and only gpusim run can carry it out "
                "(on a cluster, with --scheduler). To use one model here, remove the table."
            )
        return model_from_data(self.table)

    @property
    def notes(self) -> list[str]:
        """What was read from the logs, and what is doubtful in it."""
        notes = [note for each in self.inputs for note in (*each.notes, *each.warnings)]
        return [*notes, SIMULATION_ERROR_ONLY] if notes else []

    def answer(self, **keywords: Any) -> Tabular:
        """Estimate, sweep or staff, with these keywords in place of [run]."""
        if self.grid is None and self.targets is None:
            from gpusim.estimators.estimation import estimate

            return estimate(self.model, **keywords)
        from gpusim.studies import staffing, sweeps

        refused = {"checkpoint"}
        if self.targets is not None:
            refused |= set(Target.model_fields) - set(staffing.GOALS)
        for key in refused & set(keywords):
            study = "A sweep" if self.targets is None else "Staffing sizes its own runs, and"
            raise ModelError(f"{study} takes no {key}. Leave it out.")
        if self.grid is not None:
            return sweeps.sweep(self.table, self.grid, **keywords)
        return staffing.staff(self.table, **self.targets or {}, **keywords)

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that `sample` takes too."""
        return {key: value for key, value in self.run.items() if key in Settings.model_fields}


def with_goal(run: Mapping[str, Any], **goal: Any) -> dict[str, Any]:
    """The keywords of a run, with its tolerance or replications replaced if any are given."""
    goal = given(**goal)
    old = {"rtol", "atol", "replications"} if goal else set()
    old |= {"max_replications"} if "replications" in goal else set()
    return {key: value for key, value in run.items() if key not in old} | goal


def load_job(path: str | os.PathLike[str], targets: Mapping[str, Any] | None = None) -> Job:
    """Logs are found relative to the job file. `targets` are added to its [staff] table."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise ModelError(f"Cannot read the job file {path}: {error.strerror}.") from None
    folder = path.parent
    return parse_job(content, path.name, lambda name: folder / os.path.expanduser(name), targets)


def parse_job(
    content: bytes, name: str, find_file: FindFile, targets: Mapping[str, Any] | None = None
) -> Job:
    """`find_file` decides what the name of a log means, so a server need never open a path."""
    if len(content) > MOST_BYTES:
        raise ModelError(f"{name} is over {MOST_BYTES >> 20} MB. Put long lists in a log file.")
    text = decode(content, name)
    tables = _tables(text, name)
    if targets is not None:
        tables["staff"] = {**tables.get("staff", {}), **targets}
    if "staff" in tables and "sweep" in tables:
        raise ModelError(f"{name} cannot both sweep and staff. Remove one of the two tables.")
    run = _run(tables.get("run", {}))
    reader = Reader(find_file, uses_units(tables))
    table = {key: reader.resolved(value, key) for key, value in tables["model"].items()}
    grid = None
    if "sweep" in tables:
        grid = {key: reader.resolved(values, key) for key, values in _dotted(tables["sweep"])}
    job = Job(text, table, run, tuple(reader.inputs), grid)
    return _staffed(job, tables["staff"]) if "staff" in tables else job


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads arrivals.rate as a table within a table."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _staffed(job: Job, table: dict[str, Any]) -> Job:
    from gpusim.studies.targets import Targets

    known = [*Targets.model_fields, "hourly"]
    for key in table:
        if key not in known:
            raise unknown("[staff] key", key, known)
    if not isinstance(hourly := table.pop("hourly", False), bool):
        raise ModelError(f"hourly must be true or false, not {hourly!r}.")
    if not hourly:
        return replace(job, targets=table)
    inputs, hours = by_hour(job.inputs)
    return replace(job, inputs=inputs, targets=table | {"hourly": hours})


def _tables(text: str, name: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hints = "".join(f" {hint}" for mark, hint in _PASTED.items() if mark in text)
        raise ModelError(f"{name} is not valid TOML: {error}.{hints}") from None
    if (version := tables.pop("format", FORMAT)) != FORMAT:
        raise ModelError(
            f"{name} has format {version!r}, and this gpusim reads format {FORMAT}. Upgrade gpusim."
        )
    for key, table in tables.items():
        if key not in _TABLES:
            raise unknown("table", key, _TABLES)
        if not isinstance(table, dict):
            raise ModelError(f"{key} must be a table, which begins with the line [{key}].")
    if "model" not in tables:
        raise ModelError(f"{name} has no [model] table.")
    return tables


def _run(table: dict[str, Any]) -> dict[str, Any]:
    known = ["quantities", *Target.model_fields, *Settings.model_fields]
    for key in table:
        if key not in known:
            raise unknown("[run] key", key, known)
    for part in (Target, Settings):
        part(**{key: value for key, value in table.items() if key in part.model_fields})
    return table
