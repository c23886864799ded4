"""Job files: a model and how to run it, in TOML. A job is data, and nothing in it is evaluated."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpusim.errors import ModelError, unknown
from gpusim.jobs.inputs import FindFile, Reader, uses_units
from gpusim.jobs.job import Job
from gpusim.jobs.verbs import VERBS, EstimateJob
from gpusim.text import decode

FORMAT = 1
MOST_BYTES = 2**26
_MOST_DEPTH = 32
_MOST_BITS = 332  # Of a whole number, which is then below 1e100.
_VERB_TABLES = [verb for verb in VERBS if verb != EstimateJob.verb]
_TABLES = ("model", "run", "observed", *_VERB_TABLES)
# tomllib takes quadratic time over such a key, so it is looked for first.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(
    rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{_MOST_DEPTH}}}", re.M
)
# What pasting from a document brings with it, and is hard to see.
_PASTED = {
    "\u00a0": "It has a non-breaking space: type an ordinary one.",
    "\u201d": 'It has curly quotation marks: type straight ones (").',
    "```": "Remove the lines that begin with ```.",
}


def load_job(path: str | os.PathLike[str], **added: Mapping[str, Any]) -> Job:
    """Paths are relative to the job file. A keyword such as `staff` adds to that table."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise ModelError(f"Cannot read the job file {path}: {error.strerror}.") from None
    folder = path.parent
    return parse_job(
        content, path.name, lambda name: folder / os.path.expanduser(name), folder, **added
    )


def parse_job(
    content: bytes,
    name: str,
    find_file: FindFile,
    folder: Path | None = None,
    **added: Mapping[str, Any],
) -> Job:
    """`find_file` decides what the name of a log means, so a server need never open a path."""
    if len(content) > MOST_BYTES:
        raise ModelError(f"{name} is over {MOST_BYTES >> 20} MB. Put long lists in a log file.")
    text = decode(content, name)
    tables = _tables(text, name)
    tables |= {verb: {**tables.get(verb, {}), **table} for verb, table in added.items()}
    verb, *others = [verb for verb in _VERB_TABLES if verb in tables] or [EstimateJob.verb]
    if others:
        raise ModelError(
            f"{name} cannot both {verb} and {others[0]}. Remove one of the two tables."
        )
    job = VERBS[verb](tables["model"], tables.get("run", {}), tables.get(verb, {}), text)
    reader = Reader(
        find_file,
        uses_units({key: tables[key] for key in tables if key not in ("sample", "observed")}),
    )
    subject = reader.model(job.subject)
    reader.observe(tables.get("observed"), subject)
    job = replace(job, subject=subject, inputs=tuple(reader.inputs))
    return job.from_file(reader, folder)


def _tables(text: str, name: str) -> dict[str, Any]:
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        tables = tomllib.loads(text)
        _check_sizes(tables, _MOST_DEPTH)
    except tomllib.TOMLDecodeError as error:
        hints = "".join(f" {hint}" for mark, hint in _PASTED.items() if mark in text)
        raise ModelError(f"{name} is not valid TOML: {error}.{hints}") from None
    except RecursionError:
        raise ModelError(
            f"{name} nests keys or lists more than {_MOST_DEPTH} deep, the limit."
        ) from None
    except ValueError:
        raise ModelError(f"{name} holds a whole number of 100 digits or more, the limit.") from None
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


def _check_sizes(value: Any, depth: int) -> None:
    """Raises what Python would, much later, on a deeper nest or a longer number."""
    if isinstance(value, dict | list):
        if depth == 0:
            raise RecursionError
        for item in value.values() if isinstance(value, dict) else value:
            _check_sizes(item, depth - 1)
    elif isinstance(value, int) and value.bit_length() > _MOST_BITS:
        raise ValueError
