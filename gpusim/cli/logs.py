"""Commands that read a log."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from gpusim.cli import shared
from gpusim.errors import ModelError

commands = typer.Typer()


@commands.command()
def fit(
    log_file: Annotated[Path, typer.Argument(metavar="LOG", help="A text, xlsx or Parquet file.")],
    column: Annotated[str | None, shared.option("NAME", "The column of durations.")] = None,
    start: Annotated[str | None, shared.option("NAME", "With --end, in place of --column.")] = None,
    end: Annotated[str | None, shared.option("NAME", "Durations are end minus start.")] = None,
    timestamp: Annotated[
        str | None, shared.option("NAME", "Arrival times. Alone, fits their gaps.")
    ] = None,
    date: Annotated[str | None, shared.option("NAME", "Dates, if the times have none.")] = None,
    where: Annotated[
        list[str] | None, shared.option("NAME=VALUE", "Rows to keep. May repeat.")
    ] = None,
    censored: Annotated[
        list[str] | None, shared.option("NAME=VALUE", "For patience, the rows that were served.")
    ] = None,
    days: Annotated[str | None, shared.option("TEXT", "Such as Mon-Fri.")] = None,
    hours: Annotated[str | None, shared.option("TEXT", "Such as 9-17.")] = None,
    unit: Annotated[
        str | None, shared.option("TEXT", "Of the log's numbers, such as s or min.")
    ] = None,
    missing: Annotated[
        list[str] | None, shared.option("VALUE", "Means not recorded. May repeat.")
    ] = None,
    skip_invalid: Annotated[
        bool, typer.Option("--skip-invalid", help="Skip negative or unreadable times.")
    ] = False,
    date_order: Annotated[
        str | None, shared.option("dmy|mdy|ymd", "If the dates are ambiguous.")
    ] = None,
    decimal: Annotated[str | None, shared.option("MARK", "If the numbers are ambiguous.")] = None,
    encoding: Annotated[str | None, shared.option("TEXT", "A code page, such as cp1255.")] = None,
    sheet: Annotated[str | None, shared.option("NAME", "The worksheet.")] = None,
    law: Annotated[
        list[str] | None, shared.option("NAME", "Try only this law. May repeat.")
    ] = None,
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
