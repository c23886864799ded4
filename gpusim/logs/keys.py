"""The keys of a log, checked before the file is opened."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from gpusim.errors import ModelError, unknown
from gpusim.logs.log import Column
from gpusim.units import seconds_per

PACKED_CLOCKS = ("hhmm", "hhmmss")
TESTS = {  # How to say that a row passes each test of a filter, and that it fails.
    "is": ("=", "other than"),
    "not": ("other than", "="),
    "not_like": ("not like", "like"),
    **{test: (test, f"not {test}") for test in ("like", "above", "below")},
}


@dataclass(frozen=True)
class Format:
    """How a file is written, where it does not say so itself. See `read_log`."""

    unit: str | None = None
    missing: Any = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    time_zone: str | None = None
    timestamp_unit: str | None = None

    def __post_init__(self) -> None:
        if self.unit is not None:
            seconds_per(self.unit)
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise unknown("date_order", self.date_order, ["dmy", "mdy", "ymd"])
        if self.decimal not in (None, ".", ","):
            raise ModelError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if not isinstance(self.encoding, str | None):
            raise ModelError(f'encoding must be a name such as "cp1255", not {self.encoding!r}.')
        _check_name("sheet", self.sheet)
        if self.timestamp_unit not in (None, *PACKED_CLOCKS):
            seconds_per_tick(self.timestamp_unit)
        if self.time_zone is not None:
            _check_zone(self.time_zone)


@dataclass(frozen=True)
class Selection:
    """Which rows and columns of a file make one `Log`. See `read_log`."""

    column: Any = None
    start: Column | None = None
    end: Column | None = None
    timestamp: Column | None = None
    date: Column | None = None
    where: Mapping[Any, Any] | None = None
    days: Any = None
    hours: Any = None
    skip_invalid: bool = False
    censored: Mapping[Any, Any] | None = None
    count: Any = None
    rate: Any = None
    id: Column | None = None

    def __post_init__(self) -> None:
        for key in ("start", "end", "timestamp", "date", "id"):
            _check_name(key, getattr(self, key))
        for key in ("column", "count", "rate"):
            _check_sum(key, getattr(self, key))
        _check_filter("where", self.where)
        _check_filter("censored", self.censored)
        if self.censored and self.column is None and self.start is None:
            raise ModelError("censored goes with durations. Give column, or start and end.")
        if not isinstance(self.skip_invalid, bool):
            raise ModelError(f"skip_invalid must be true or false, not {self.skip_invalid!r}.")
        if (self.start is None) != (self.end is None):
            raise ModelError("start and end go together: a duration is end minus start.")
        if self.column is not None and self.start is not None:
            raise ModelError("Give either column, or start and end, but not both.")
        for key in ("date", "days", "hours"):
            if getattr(self, key) is not None and self.clock is None:
                raise ModelError(f"{key} needs timestamp, the column with the time of each row.")
        if self.count is not None and self.rate is not None:
            raise ModelError("Give either count or rate, but not both.")
        if self.is_report and (self.start or self.censored or self.id):
            raise ModelError("With count or rate, rows are intervals: omit start, censored and id.")
        if self.is_report and self.timestamp is None and self.column is None:
            raise ModelError("count and rate need timestamp, the start of each interval.")

    @property
    def is_report(self) -> bool:
        return self.count is not None or self.rate is not None

    @property
    def needs_calendar(self) -> bool:
        return self.is_report or self.days is not None or self.hours is not None

    @property
    def clock(self) -> Column | None:
        """The column that places a row in time."""
        return self.start if self.timestamp is None else self.timestamp

    @property
    def columns(self) -> list[Column]:
        sums = (*names_in(self.column), *names_in(self.count), *names_in(self.rate))
        filtered = (*(self.where or ()), *(self.censored or ()))
        named = (*sums, self.start, self.end, self.timestamp, self.date, self.id, *filtered)
        return [column for column in named if column is not None]


def seconds_per_tick(unit: Any) -> float:
    """Timestamps may be finer than any duration."""
    return 1e-9 if unit == "ns" else seconds_per(unit)


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | set | frozenset | range) else [value]


def tests_of(wanted: Any) -> list[tuple[str, list[Any]]]:
    tests = wanted if isinstance(wanted, Mapping) else {"is": wanted}
    return [(test, as_list(values)) for test, values in tests.items()]


def names_in(columns: Any) -> list[Any]:
    return [name for _, names in tests_of(columns) for name in names]


def _check_sum(key: str, columns: Any) -> None:
    if isinstance(columns, Mapping) and not (columns.get("by") and len(columns) > 1):
        raise ModelError(
            f"As a table, {key} names the column that decides, and a column for each of its "
            f'values: {{ by = "event", CONNECT = 6, ABANDON = 8 }}, not {columns!r}.'
        )
    for choice, names in tests_of(columns) if columns is not None else ():
        if not (names and all(names)) and columns != 0:
            raise ModelError(f"{key} must name at least one column, not {columns!r}.")
        for name in [columns["by"]] if choice == "by" else names:
            _check_name(key, name)


def _check_filter(key: str, table: object) -> None:
    if not isinstance(table, Mapping | None):
        raise ModelError(f'{key} must be a table such as {{ outcome = "AGENT" }}, not {table!r}.')
    for name, wanted in (table or {}).items():
        _check_name(f"A key of {key}", name)
        for test, values in tests_of(wanted):
            if test not in TESTS:
                raise unknown(f"test of {name}:", test, TESTS)
            if any(isinstance(value, Mapping | list) for value in values):
                raise ModelError(f"{key}.{name} must be a value or a list of them, not {wanted!r}.")
            if test in ("above", "below") and len(values) != 1:
                raise ModelError(f"{key}.{name}.{test} must be one value, not {values!r}.")


def _check_name(key: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Column | None):
        raise ModelError(f"{key} must be a name, or a number counted from 1, not {value!r}.")


def _check_zone(name: Any) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        example, *_ = *get_close_matches(str(name).title(), available_timezones()), "Europe/Berlin"
        raise ModelError(f'Unknown time_zone {name!r}. Use a name such as "{example}".') from None
