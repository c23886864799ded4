"""Options and output that several commands share."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from gpusim.io.jobs import Job
    from gpusim.stats.result import Result

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file, in TOML.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Overrides the job's seed.")]
Backend = Annotated[str | None, typer.Option(metavar="auto|cpu|cuda", help="Where kernels run.")]
Workers = Annotated[int | None, typer.Option(help="Threads to use. By default, every core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
]
Checkpoint = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep the run here. Running again resumes it.")
]
Rtol = Annotated[float | None, typer.Option(help="A relative tolerance, in place of the job's.")]
Atol = Annotated[float | None, typer.Option(help="An absolute tolerance, in place of the job's.")]
Replications = Annotated[
    float | None, typer.Option(metavar="N", help="Run exactly this many, such as 1e9.")
]


def note(message: str) -> None:
    print(message, file=sys.stderr)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        note(f"Warning: {message}")


def open_job(path: Path) -> "Job":
    """Load a job, and say what was read from its logs."""
    from gpusim.io.jobs import load_job

    job = load_job(path)
    for log in job.logs:
        note(log.summary)
        warn(log.warnings)
    return job


def print_result(result: "Result", as_json: bool) -> None:
    print(json.dumps(result.to_dict(), indent=2) if as_json else result._text(), flush=True)
    warn(result.warnings)
