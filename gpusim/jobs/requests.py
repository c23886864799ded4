"""A job as it travels to a scheduler and is kept there: plain data, with its logs already read."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gpusim._version import __version__
from gpusim.backends.sources import kernel_version
from gpusim.distributions import as_law
from gpusim.distributions.law import Law
from gpusim.errors import GpusimError
from gpusim.farm import versions
from gpusim.farm.fingerprints import as_data
from gpusim.farm.remote import unsendable
from gpusim.jobs import pickles
from gpusim.jobs.job import Job
from gpusim.jobs.provenance import about
from gpusim.jobs.verbs import VERBS, EstimateJob
from gpusim.parameters import to_data
from gpusim.storage import parse_versioned
from gpusim.studies.designs import FromLog
from gpusim.studies.hours import Hours

FORMAT = 2


@dataclass(frozen=True)
class Request:
    content: bytes
    code: bytes | None  # A pickle, only if the job holds Python functions.
    about: Mapping[str, Any]  # What its status says of it.


def pack(job: Job, command: str | None = None) -> Request:
    """A bad job stops here. A seed that was not given is chosen now."""
    job.check()
    settings, run = job.settings, dict(job.run)
    quantities = run.pop("quantities", None)
    normal = job.target._to_data() | settings._to_data() | {"seed": settings.seed}
    normal |= {"input_error": to_data(job.input_error)} if job.input_error else {}
    request = {
        "format": FORMAT,
        "verb": job.verb,
        "run": normal,
        "version": __version__,
        "kernels": kernel_version(),
        "text": job.text,
        "command": command,
        "inputs": [asdict(each.record()) for each in job.inputs],
    }
    model = to_data(job.subject)
    try:
        data = {"model": model, "quantities": quantities, "options": job.options}
        content, code = json.dumps(request | data, default=_encoded), None
    except TypeError:
        import cloudpickle

        try:
            code = cloudpickle.dumps((job.subject, quantities, job.options))
        except Exception as error:
            raise unsendable(error) from None
        content, model = json.dumps(request | {"python": versions.PYTHON}), as_data(model)
    return Request(content.encode(), code, about(request | {"model": model}) | {"unit": job.unit})


def unpack(content: bytes, code: bytes | None, name: object) -> tuple[Job, dict[str, Any]]:
    """The job, and its request. That of format 1 is always an estimate."""
    request = parse_versioned(content, FORMAT, name)
    if "model" in request:
        subject, quantities = request["model"], request["quantities"]
        options = json.loads(json.dumps(request.get("options", {})), object_hook=_decoded)
    elif (python := request.get("python", versions.PYTHON)) != versions.PYTHON:
        raise GpusimError(
            f"The job's functions are code for Python {python}, and the scheduler has "
            f"{versions.PYTHON}. Submit it again from that Python."
        )
    else:
        subject, quantities, *rest = pickles.load(code or b"")
        options = rest[0] if rest else {}
    run = request["run"] | ({} if quantities is None else {"quantities": quantities})
    verb = VERBS[request.get("verb", EstimateJob.verb)]
    return verb(subject, run, options, request.get("text")), request


def _encoded(value: object) -> Any:
    """A law stays a law, since a sweep labels it as one."""
    if isinstance(value, Law | Hours):
        return {"@law" if isinstance(value, Law) else "@hours": value._to_data()}
    if isinstance(value, FromLog):
        return {"@log": [value.label, value.value]}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError


def _decoded(table: dict[str, Any]) -> Any:
    if table.keys() == {"@law"}:
        return as_law(table["@law"])
    if table.keys() == {"@log"}:
        return FromLog(*table["@log"])
    return Hours._from_data(table["@hours"]) if table.keys() == {"@hours"} else table
