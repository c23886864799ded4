"""Options and output that several commands share."""

import json
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpusim.errors import ModelError
from gpusim.reports.inputs import WHAT_INTERVALS_COVER, InputRecord

if TYPE_CHECKING:
    from gpusim.farm.runner import Farm
    from gpusim.jobs.inputs import Input
    from gpusim.jobs.job import Job
    from gpusim.reports.tables import Tabular

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file, in TOML.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Also save the table as CSV.")]
Xlsx = Annotated[
    Path | None, typer.Option(metavar="FILE.xlsx", help="Also save the table as a workbook.")
]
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
Rtol = Annotated[
    str | None, typer.Option(metavar="SHARE", help="A relative tolerance, such as 0.01 or 1%.")
]
Atol = Annotated[float | None, typer.Option(help="An absolute tolerance, in place of the job's.")]
Replications = Annotated[
    float | None,
    typer.Option("--replications", "-n", metavar="N", help="Run exactly this many, such as 1e9."),
]
DatasetFolder = Annotated[
    Path | None,
    typer.Option("--dataset", metavar="DIR", help="Write exact draws here, as Parquet files."),
]
Keep = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Save only this output. May repeat.")
]


def option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def note(message: str) -> None:
    print(message, file=sys.stderr)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        note(f"Warning: {message}")


def number(text: str | None) -> float | str | None:
    """Other text, such as "80%" or "20 s", is for its validator to read."""
    with suppress(ValueError, TypeError):
        return float(text)  # type: ignore[arg-type]
    return text


def open_job(path: Path, **added: Mapping[str, Any]) -> "Job":
    """Load a job, and say what was read from its logs."""
    from gpusim.jobs.files import load_job

    job = load_job(path, **added)
    describe_inputs(job.inputs)
    return job


def sampling(dataset: Path | None, keep: list[str] | None) -> dict[str, Any]:
    """What these options add to a [sample] table."""
    options = {"dataset": dataset and str(dataset.expanduser().absolute()), "outputs": keep}
    return {key: value for key, value in options.items() if value}


def describe_inputs(inputs: Sequence["Input | InputRecord"]) -> None:
    for each in inputs:
        for message in each.notes:
            note(message)
        warn(each.warnings)
    if inputs:
        note(WHAT_INTERVALS_COVER)


def command_line(seed: int | None = None) -> str:
    """This command, with the seed that repeats it."""
    words = ["gpusim", *sys.argv[1:]]
    if seed is not None and not any(word.startswith("--seed") for word in words):
        words += ["--seed", str(seed)]
    return shlex.join(words)


def print_result(answer: "Tabular", as_json: bool, said: Sequence[str] = ()) -> None:
    print(json.dumps(answer.to_dict(), indent=2) if as_json else answer._text(), flush=True)
    warn(warning for warning in answer.warnings if warning not in said)


@contextmanager
def open_farm(job: "Job", scheduler: str | None) -> Iterator["Farm"]:
    from gpusim.farm.connection import connect
    from gpusim.farm.runner import Farm

    with connect(scheduler) as client, Farm(job.settings, client, progress=None) as farm:
        yield farm


class Outlets:
    """Where an answer goes. A file that cannot be written is refused before the work."""

    def __init__(
        self,
        as_json: bool,
        csv: Path | None,
        report: Path | None,
        source: Path,
        xlsx: Path | None = None,
    ) -> None:
        self._as_json, self._csv, self._report, self._source = as_json, csv, report, source
        self._xlsx = xlsx
        self._check([source])

    def answer(self, job: "Job", scheduler: str | None, checkpoint: Path | None) -> None:
        self._check([each.file for each in job.inputs if isinstance(each.file, Path)])
        with open_farm(job, scheduler) as farm:
            answer: Any = job.answer(farm, checkpoint)
        self.give(answer, job.inputs, command_line(answer.seed), job.text)

    def give(
        self,
        answer: "Tabular",
        inputs: Sequence["Input | InputRecord"],
        command: str,
        job: str | None,
    ) -> None:
        from gpusim.reports.comparison import compared
        from gpusim.reports.tables import text_table

        print_result(answer, self._as_json, [text for each in inputs for text in each.warnings])
        if beside := compared(answer, [each.observed for each in inputs]):
            note(text_table(beside.table))
            warn(beside.warnings)
        self.save(answer, inputs, command, job)

    def save(
        self,
        answer: "Tabular",
        inputs: Sequence["Input | InputRecord"],
        command: str,
        job: str | None = None,
    ) -> None:
        if self._csv:
            answer.to_csv(self._csv)
            note(f"Saved the table to {self._csv}.")
        if self._xlsx:
            answer.to_excel(self._xlsx)
            note(f"Saved the workbook to {self._xlsx}.")
        if self._report:
            from gpusim.reports.html import write_report

            records = [each if isinstance(each, InputRecord) else each.record() for each in inputs]
            write_report(self._report, self._source.name, answer, records, command, job)
            note(f"Saved the report to {self._report}.")

    def _check(self, sources: Sequence[Path]) -> None:
        from gpusim.reports.exports import check_writable

        taken = {source.resolve() for source in sources}
        for path in filter(None, [self._csv, self._report, self._xlsx]):
            check_writable(path)
            if path.resolve() in taken:
                raise ModelError(f"{path} is already used by this command. Choose another name.")
            taken.add(path.resolve())
