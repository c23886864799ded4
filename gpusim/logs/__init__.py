"""Read durations and arrivals from logs, as people save them."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gpusim.logs.keys import Format, Selection
from gpusim.logs.log import Column, Log, Upload

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Log", "Upload", "read_log"]


def read_log(
    file: "str | os.PathLike[str] | Upload | pd.DataFrame | pd.Series",
    *,
    column: Column | Sequence[Column] | Mapping[Any, Any] | None = None,
    start: Column | None = None,
    end: Column | None = None,
    timestamp: Column | None = None,
    date: Column | None = None,
    where: Mapping[Any, Any] | None = None,
    censored: Mapping[Any, Any] | None = None,
    days: str | datetime.date | Sequence[str | datetime.date] | None = None,
    hours: str | Sequence[float | str | datetime.time] | None = None,
    unit: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    skip_invalid: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    count: Column | Sequence[Column] | None = None,
    rate: Column | Sequence[Column] | None = None,
    id: Column | None = None,
    time_zone: str | None = None,
    timestamp_unit: str | None = None,
) -> Log:
    """Read durations, the gaps between arrivals, or a report of arrivals by interval.

    Columns go by name, or by number from 1.

    Args:
        file: The path of a text, JSON, workbook or Parquet file, an `Upload`, or a pandas frame or
            series.
        column: The column of durations, such as 185, 0:03:05 or 3m 5s. A list gives their sum.
            {"by": "event", "CONNECT": 6, "ABANDON": 8} chooses by the value of another column.
        start, end: The columns whose difference is the duration.
        timestamp: The column of arrival times. Alone it gives the gaps between them. With
            durations it places each row for `days` and `hours`.
        date: The column of dates, when `timestamp` or `start` holds only a time of day.
        where: The value, or list of values, that a row must have in each of these columns.
            Or a mapping of tests: "not", "like", "not_like", "above" and "below".
        censored: Like `where`, the rows whose duration is only a lower bound. For patience, these
            are the waits of those who were served.
        days: Weekdays or dates to keep: "Sun-Thu", ["Sat", "Sun"] or "1999-02-07".
        hours: The part of each day to keep: [9, 17] or "9:30-17:00".
        unit: The unit of plain numbers in the log. They are converted to seconds.
        missing: Values that mean "not recorded". Blank cells always do.
        skip_invalid: Skip and count negative or unreadable times, which are otherwise errors.
        date_order: "dmy", "mdy" or "ymd", when the dates allow more than one.
        decimal: "." or ",", when the numbers allow both.
        encoding: The code page of a text file that is neither Unicode nor Western European.
        sheet: The worksheet, by name or number.
        count: Each row is an interval, which starts at `timestamp` and has this many arrivals.
            A `column` beside it is the interval's mean duration.
        rate: Like `count`, for a column of arrivals an hour.
        id: Rows with the same value in this column are one customer.
        time_zone: Such as "Europe/Berlin". It gives Unix and UTC times their local hours, and
            keeps gaps right when the clocks change.
        timestamp_unit: The unit of times written as numbers, if it is not `unit`, or "hhmm".

    Example:
        >>> calls = Upload("calls.csv", b"outcome,talk\\nAGENT,0:03:05\\nHANG,0:00:00\\n")
        >>> read_log(calls, column="talk", where={"outcome": "agent"}).values
        array([185.])
    """
    # Arrow is slow to import, and most jobs have no log.
    from gpusim.logs.reader import read

    rows = where, days, hours, skip_invalid, censored
    selection = Selection(column, start, end, timestamp, date, *rows, count, rate, id)
    form = Format(unit, missing, date_order, decimal, encoding, sheet, time_zone, timestamp_unit)
    return read(file, selection, form)
