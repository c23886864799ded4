"""Job files: a model and how to run it, in TOML. A job is data, and nothing in it is evaluated."""

import inspect
import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpusim.distributions import Empirical
from gpusim.errors import ModelError, unknown
from gpusim.farm.settings import Settings, Target, given
from gpusim.io.logs import Log, Upload, read_log
from gpusim.io.text import decode
from gpusim.models import model_from_data
from gpusim.models.base import Model

FORMAT = 1
MOST_BYTES = 2**26

FindFile = Callable[[str], Path | Upload]


@dataclass(frozen=True)
class Job:
    model: Model
    run: Mapping[str, Any]  # The keywords of `estimate`.
    logs: tuple[Log, ...]

    @property
    def notes(self) -> list[str]:
        """What was read from the logs, and what is doubtful in it."""
        return [note for log in self.logs for note in (log.summary, *log.warnings)]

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


def load_job(path: str | os.PathLike[str]) -> Job:
    """Logs are found relative to the job file."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise ModelError(f"Cannot read the job file {path}: {error.strerror}.") from None
    return parse_job(content, path.name, lambda name: path.parent / os.path.expanduser(name))


def parse_job(content: bytes, name: str, find_file: FindFile) -> Job:
    """`find_file` decides what the name of a log means, so a server need never open a path."""
    tables = _tables(content, name)
    logs: list[Log] = []

    def with_logs_read(value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [with_logs_read(item, key) for item in value]
        if not isinstance(value, dict):
            return value
        if "file" not in value:
            return {inner: with_logs_read(item, inner) for inner, item in value.items()}
        logs.append(_read(value, key, find_file))
        return Empirical(values=logs[-1].values, unit=logs[-1].unit)

    run = _run(tables.get("run", {}))
    return Job(model_from_data(with_logs_read(tables["model"], "model")), run, tuple(logs))


def _tables(content: bytes, name: str) -> dict[str, Any]:
    if len(content) > MOST_BYTES:
        raise ModelError(f"{name} is over {MOST_BYTES >> 20} MB. Put long lists in a log file.")
    try:
        tables = tomllib.loads(decode(content, name))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModelError(f"{name} is not valid TOML: {error}.") from None
    if (version := tables.pop("format", FORMAT)) != FORMAT:
        raise ModelError(
            f"{name} has format {version!r}, and this gpusim reads format {FORMAT}. Upgrade gpusim."
        )
    for key, table in tables.items():
        if key not in ("model", "run"):
            raise unknown("table", key, ("model", "run"))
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


def _read(table: dict[str, Any], key: str, find_file: FindFile) -> Log:
    known = inspect.signature(read_log).parameters
    try:
        for name in table:
            if name not in known:
                raise unknown("log key", name, known)
        if not isinstance(table["file"], str):
            raise ModelError(f"file must be a name in quotes, not {table['file']!r}.")
        return read_log(find_file(table.pop("file")), **table)
    except ModelError as error:
        raise ModelError(f"{key}: {error}") from None
