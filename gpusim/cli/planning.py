"""Commands that lead from a log to a number of servers."""

import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from gpusim.cli import shared
from gpusim.errors import ModelError

commands = typer.Typer()


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


@commands.command()
def staff(
    job_file: shared.JobFile,
    service_level: Annotated[str | None, _text("SHARE", "At least this, such as 80%.")] = None,
    wait: Annotated[str | None, _text("TIME", "A mean wait of at most this.")] = None,
    p_abandon: Annotated[str | None, _text("SHARE", "At most this many give up.")] = None,
    blocking: Annotated[str | None, _text("SHARE", "At most this many are lost.")] = None,
    hourly: Annotated[bool, typer.Option("--hourly", help="Staff each hour of the day.")] = False,
    as_json: shared.AsJson = False,
    csv: shared.Csv = None,
    report: shared.Report = None,
    rtol: shared.Rtol = None,
    seed: shared.Seed = None,
    backend: shared.Backend = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Find the fewest servers that meet a job's targets, or those given here."""
    from gpusim.farm.settings import given

    targets = given(service_level=service_level, wait=wait, p_abandon=p_abandon, blocking=blocking)
    outlets = shared.Outlets(as_json, csv, report, job_file)
    job = shared.open_job(
        job_file,
        {name: _number(text) for name, text in targets.items()} | given(hourly=hourly or None),
    )
    keywords = {**job.run, **given(rtol=rtol, seed=seed, backend=backend, workers=workers)}
    outlets.answer(job, keywords, scheduler)


@commands.command()
def fit(
    log_file: Annotated[Path, typer.Argument(metavar="LOG", help="A text, xlsx or Parquet file.")],
    column: Annotated[str | None, _text("NAME", "The column of durations.")] = None,
    start: Annotated[str | None, _text("NAME", "With --end, in place of --column.")] = None,
    end: Annotated[str | None, _text("NAME", "Durations are end minus start.")] = None,
    timestamp: Annotated[
        str | None, _text("NAME", "Arrival times. Alone, fits their gaps.")
    ] = None,
    date: Annotated[str | None, _text("NAME", "Dates, if the times have none.")] = None,
    where: Annotated[list[str] | None, _text("NAME=VALUE", "Rows to keep. May repeat.")] = None,
    censored: Annotated[
        list[str] | None, _text("NAME=VALUE", "For patience, the rows that were served.")
    ] = None,
    days: Annotated[str | None, _text("TEXT", "Such as Mon-Fri.")] = None,
    hours: Annotated[str | None, _text("TEXT", "Such as 9-17.")] = None,
    unit: Annotated[str | None, _text("TEXT", "Of the log's numbers, such as s or min.")] = None,
    missing: Annotated[list[str] | None, _text("VALUE", "Means not recorded. May repeat.")] = None,
    skip_invalid: Annotated[
        bool, typer.Option("--skip-invalid", help="Skip negative or unreadable times.")
    ] = False,
    date_order: Annotated[str | None, _text("dmy|mdy|ymd", "If the dates are ambiguous.")] = None,
    decimal: Annotated[str | None, _text("MARK", "If the numbers are ambiguous.")] = None,
    encoding: Annotated[str | None, _text("TEXT", "A code page, such as cp1255.")] = None,
    sheet: Annotated[str | None, _text("NAME", "The worksheet.")] = None,
    law: Annotated[list[str] | None, _text("NAME", "Try only this law. May repeat.")] = None,
    as_json: shared.AsJson = False,
    csv: shared.Csv = None,
    report: shared.Report = None,
) -> None:
    """Fit laws to a log, rank them, and print the best for a job file."""
    from gpusim.jobs.inputs import Input
    from gpusim.logs import read_log
    from gpusim.studies import fitting

    outlets = shared.Outlets(as_json, csv, report, log_file)
    log = read_log(
        log_file,
        column=column,
        start=start,
        end=end,
        timestamp=timestamp,
        date=date,
        where=_filter("--where", where),
        censored=_filter("--censored", censored),
        days=days,
        hours=hours,
        unit=unit,
        missing=missing or None,
        skip_invalid=skip_invalid,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    shared.note(log.summary)
    fits = fitting.fit(log, laws=law or None)
    shared.print_result(fits, as_json)
    outlets.save(fits, [Input(fits._role, log_file, log)], shlex.join(["gpusim", *sys.argv[1:]]))


def _number(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def _filter(option: str, pairs: list[str] | None) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise ModelError(
                f"{option} takes a column and a value, as in outcome=AGENT, not {pair!r}."
            )
        wanted.setdefault(name, []).append(value)
    return wanted
