"""Commands that read a log."""

import json
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from gpusim.cli import shared
from gpusim.errors import ModelError

commands = typer.Typer()

LogFile = Annotated[
    Path, typer.Argument(metavar="LOG", help="A text, JSON, workbook or Parquet file.")
]
Timestamp = Annotated[str | None, shared.option("NAME", "Arrival times, or starts of intervals.")]
Date = Annotated[str | None, shared.option("NAME", "Dates, if the times have none.")]
Count = Annotated[
    list[str] | None, shared.option("NAME", "Each row is an interval with this many arrivals.")
]
Rate = Annotated[list[str] | None, shared.option("NAME", "Like --count, for arrivals an hour.")]
Id = Annotated[str | None, shared.option("NAME", "Rows with the same id are one customer.")]
Where = Annotated[
    list[str] | None,
    shared.option("NAME=VALUE", "Rows to keep. Also !=, >, <, and ~ or !~ a pattern. May repeat."),
]
Days = Annotated[str | None, shared.option("TEXT", "Such as Mon-Fri.")]
Hours = Annotated[str | None, shared.option("TEXT", "Such as 9-17.")]
Unit = Annotated[str | None, shared.option("TEXT", "Of the log's numbers, such as s or min.")]
TimestampUnit = Annotated[
    str | None, shared.option("TEXT", "Of times written as numbers, such as ms or hhmm.")
]
TimeZone = Annotated[str | None, shared.option("NAME", "Such as Europe/Berlin.")]
Missing = Annotated[list[str] | None, shared.option("VALUE", "Means not recorded. May repeat.")]
DateOrder = Annotated[str | None, shared.option("dmy|mdy|ymd", "If the dates are ambiguous.")]
Decimal = Annotated[str | None, shared.option("MARK", "If the numbers are ambiguous.")]
Encoding = Annotated[str | None, shared.option("TEXT", "A code page, such as cp1255.")]
Sheet = Annotated[str | None, shared.option("NAME", "The worksheet.")]

_TESTS = {"!=": "not", "~": "like", "!~": "not_like", ">": "above", "<": "below"}


@commands.command()
def fit(
    log_file: LogFile,
    column: Annotated[
        list[str] | None, shared.option("NAME", "The column of durations. Several are added up.")
    ] = None,
    start: Annotated[str | None, shared.option("NAME", "With --end, in place of --column.")] = None,
    end: Annotated[str | None, shared.option("NAME", "Durations are end minus start.")] = None,
    timestamp: Timestamp = None,
    date: Date = None,
    count: Count = None,
    rate: Rate = None,
    id: Id = None,
    where: Where = None,
    censored: Annotated[
        list[str] | None, shared.option("NAME=VALUE", "For patience, the rows that were served.")
    ] = None,
    days: Days = None,
    hours: Hours = None,
    unit: Unit = None,
    timestamp_unit: TimestampUnit = None,
    time_zone: TimeZone = None,
    missing: Missing = None,
    skip_invalid: Annotated[
        bool, typer.Option("--skip-invalid", help="Skip negative or unreadable times.")
    ] = False,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    law: Annotated[
        list[str] | None, shared.option("NAME", "Try only this distribution. May repeat.")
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
        column=column[0] if column and len(column) == 1 else column or None,
        start=start,
        end=end,
        timestamp=timestamp,
        date=date,
        count=count or None,
        rate=rate or None,
        id=id,
        where=_filter("--where", where),
        censored=_filter("--censored", censored),
        days=days,
        hours=hours,
        unit=unit,
        timestamp_unit=timestamp_unit,
        time_zone=time_zone,
        missing=missing or None,
        skip_invalid=skip_invalid,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    shared.note("\n".join([log.summary, *log.notes]))
    fits = fitting.fit(log, laws=law or None)
    shared.print_result(fits, as_json)
    outlets.save(fits, [Input(fits._role, log_file, log)], shlex.join(["gpusim", *sys.argv[1:]]))


@commands.command()
def inspect(
    log_file: LogFile,
    timestamp: Timestamp = None,
    date: Date = None,
    count: Count = None,
    rate: Rate = None,
    id: Id = None,
    where: Where = None,
    days: Days = None,
    hours: Hours = None,
    unit: Unit = None,
    timestamp_unit: TimestampUnit = None,
    time_zone: TimeZone = None,
    missing: Missing = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    as_json: shared.AsJson = False,
) -> None:
    """Show a log's columns, its arrivals by hour and day, and a job to start from."""
    from gpusim.jobs.overview import Overview
    from gpusim.logs.keys import Format

    form = Format(
        unit, missing or None, date_order, decimal, encoding, sheet, time_zone, timestamp_unit
    )
    keys = {"timestamp": timestamp, "date": date, "count": count, "rate": rate, "id": id}
    keys |= {"where": _filter("--where", where), "days": days, "hours": hours}  # type: ignore[dict-item]
    found = Overview(log_file, form, {key: value for key, value in keys.items() if value}).to_dict()
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print(f"{log_file.name} has {found['rows']:,} rows.\n")
    columns = [
        [str(number), each["name"], each["holds"], " | ".join(each["examples"])]
        for number, each in enumerate(found["columns"], 1)
    ]
    _print_table([["", "column", "seems to hold", "for example"], *columns], str.ljust)
    if any((rates := found["rates"]).get("all", ())):
        print("Arrivals an hour:")
        rows = [
            [
                f"{hour}:00",
                *("" if each[hour] is None else f"{each[hour]:,.1f}" for each in rates.values()),
            ]
            for hour in range(24)
            if rates["all"][hour]
        ]
        _print_table([["hour", *rates], *rows], str.rjust)
    print(
        *found["notes"], "", "A job to start from:", "", found["job"], sep="\n", end="", flush=True
    )
    shared.warn(found["warnings"])


def _print_table(table: Sequence[Sequence[str]], align: Any) -> None:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print(*("  ".join(map(align, row, widths)).rstrip() for row in table), "", sep="\n")


def _filter(option: str, tests: list[str] | None) -> dict[str, Any]:
    wanted: dict[str, dict[str, list[str]]] = {}
    for text in tests or ():
        # A column's name may have any other sign in it, so = comes first.
        found = re.fullmatch(r"(.*?)([!<>]?=)(.*)", text) or re.fullmatch(
            r"(.+?)(!?~|[<>])(.*)", text
        )
        if not found or found[2] in ("<=", ">="):
            raise ModelError(
                f"{option} takes a column and a value, as in outcome=AGENT, not {text!r}. The "
                f"other signs are {', '.join(_TESTS)}."
            )
        wanted.setdefault(found[1], {}).setdefault(_TESTS.get(found[2], "is"), []).append(found[3])
    return {name: each["is"] if set(each) == {"is"} else each for name, each in wanted.items()}
