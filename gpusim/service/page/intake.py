"""Errands for a job sent from the page.

It comes as {"name", "job", "files"} in JSON, with files in base 64. A log can only be one of those
files: no path is ever opened. The page adds "form", its own record of what was filled in.
"""

import base64
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.jobs.files import parse_job
from gpusim.jobs.inputs import Input
from gpusim.jobs.job import Job
from gpusim.jobs.requests import pack
from gpusim.logs import Upload


@contextmanager
def expecting(shape: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise ModelError(f"Send JSON like {shape}.") from None


def uploads(files: Mapping[str, str]) -> dict[str, Upload]:
    names = {file: PureWindowsPath(file).name for file in files}
    return {
        name: Upload(name, base64.b64decode(files[file], validate=True))
        for file, name in names.items()
    }


def examine(body: bytes, folder: Path | None = None) -> tuple[dict[str, Any], bytes]:
    """The job's request, for the board. `folder` is on the disk where it would be kept."""
    name, job = _parsed(body)
    if folder:
        job.within(folder).check()
    request = pack(job)
    if request.code:
        raise ModelError("The job holds a date or a time of day where a number or text should be.")
    kind = str(job.subject.get("kind")).title().replace("_", "")
    return {"name": name.strip() or kind, "about": request.about}, request.content


def read_back(body: bytes, _: Path | None = None) -> tuple[dict[str, Any], bytes]:
    """What the job would take from its logs, so that a wrong column shows before any run."""
    return {"inputs": [_as_read(each) for each in _parsed(body)[1].inputs]}, b""


def _parsed(body: bytes) -> tuple[str, Job]:
    with expecting('{"name": TEXT, "job": TOML, "files": {NAME: BASE64}}'):
        sent = json.loads(body)
        name, text = sent.get("name", ""), sent["job"].encode()
        files = uploads(sent.get("files", {}))
        if sent.keys() - {"name", "job", "files", "form"}:
            raise ValueError
        name.encode()

    def find_file(path: str) -> Upload:
        file = PureWindowsPath(path).name
        if file not in files:
            raise ModelError(f"The log {file!r} is not attached. Add it with the job.")
        return files[file]

    return name, parse_job(text, "The job", find_file)


def _as_read(source: Input) -> dict[str, Any]:
    log = source.log
    rates = log.arrivals.hourly_rates if log.arrivals else None
    return {
        "role": source.role,
        "used": log.used,
        "skipped": dict(log.skipped),
        "seconds": log._mean if log.in_seconds else None,
        "censored": None if log.censored is None else int(log.censored.sum()),
        "hourly_rates": None if rates is None else np.nan_to_num(rates).tolist(),
        "notes": [*log.notes, *source.remarks],
        "warnings": list(source.warnings),
    }
