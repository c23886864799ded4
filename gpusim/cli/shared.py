"""Options and output that several commands share."""

import json
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpusim.errors import ModelError

if TYPE_CHECKING:
    from gpusim.jobs.files import Job
    from gpusim.jobs.inputs import Input
    from gpusim.reports.tables import Tabular

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file, in TOML.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Also save the table as CSV.")]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Also write a page with plots and inputs.")
]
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


def option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def note(message: str) -> None:
    print(message, file=sys.stderr)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        note(f"Warning: {message}")


def open_job(path: Path, targets: Mapping[str, Any] | None = None) -> "Job":
    """Load a job, and say what was read from its logs."""
    from gpusim.jobs.files import load_job
    from gpusim.reports.inputs import SIMULATION_ERROR_ONLY

    job = load_job(path, targets)
    for each in job.inputs:
        for message in each.notes:
            note(message)
        warn(each.warnings)
    if job.inputs:
        note(SIMULATION_ERROR_ONLY)
    return job


def print_result(answer: "Tabular", as_json: bool, said: Sequence[str] = ()) -> None:
    print(json.dumps(answer.to_dict(), indent=2) if as_json else answer._text(), flush=True)
    warn(warning for warning in answer.warnings if warning not in said)


class Outlets:
    """Where an answer goes. A file that cannot be written is refused before the work."""

    def __init__(self, as_json: bool, csv: Path | None, report: Path | None, source: Path) -> None:
        self._as_json, self._csv, self._report, self._source = as_json, csv, report, source
        self._check([source])

    def answer(self, job: "Job", keywords: Mapping[str, Any], scheduler: str | None) -> None:
        from gpusim.farm.connection import connect

        self._check([each.file for each in job.inputs if isinstance(each.file, Path)])
        with connect(scheduler) as client:
            answer: Any = job.answer(client=client, **keywords)
        said = [warning for each in job.inputs for warning in each.warnings]
        print_result(answer, self._as_json, said)
        words = ["gpusim", *sys.argv[1:]]
        if not any(word.startswith("--seed") for word in words):
            words += ["--seed", str(answer.seed)]
        self.save(answer, job.inputs, shlex.join(words), job.text)

    def save(
        self, answer: "Tabular", inputs: Sequence["Input"], command: str, job: str | None = None
    ) -> None:
        if self._csv:
            answer.to_csv(self._csv)
            note(f"Saved the table to {self._csv}.")
        if self._report:
            from gpusim.reports.html import write_report

            records = [each.record() for each in inputs]
            write_report(self._report, self._source.name, answer, records, command, job)
            note(f"Saved the report to {self._report}.")

    def _check(self, sources: Sequence[Path]) -> None:
        from gpusim.reports.exports import check_writable

        taken = {source.resolve() for source in sources}
        for path in filter(None, [self._csv, self._report]):
            check_writable(path)
            if path.resolve() in taken:
                raise ModelError(f"{path} is already used by this command. Choose another name.")
            taken.add(path.resolve())
