"""The keys of a log, checked before the file is opened."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpusim.errors import ModelError, unknown
from gpusim.logs.log import Column
from gpusim.units import seconds_per


@dataclass(frozen=True)
class Format:
    """How a file is written, where it does not say so itself. See `read_log`."""

    unit: str | None = None
    missing: Any = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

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


@dataclass(frozen=True)
class Selection:
    """Which rows and columns of a file make one `Log`. See `read_log`."""

    column: Column | None = None
    start: Column | None = None
    end: Column | None = None
    timestamp: Column | None = None
    date: Column | None = None
    where: Mapping[Any, Any] | None = None
    days: Any = None
    hours: Any = None
    skip_invalid: bool = False
    censored: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        for key in ("column", "start", "end", "timestamp", "date"):
            _check_name(key, getattr(self, key))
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

    @property
    def clock(self) -> Column | None:
        """The column that places a row in time."""
        return self.start if self.timestamp is None else self.timestamp

    @property
    def columns(self) -> list[Column]:
        filtered = (*(self.where or ()), *(self.censored or ()))
        named = (self.column, self.start, self.end, self.timestamp, self.date, *filtered)
        return [column for column in named if column is not None]


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | set | frozenset | range) else [value]


def _check_filter(key: str, table: object) -> None:
    if not isinstance(table, Mapping | None):
        raise ModelError(f'{key} must be a table such as {{ outcome = "AGENT" }}, not {table!r}.')
    for name, wanted in (table or {}).items():
        _check_name(f"A key of {key}", name)
        if any(isinstance(value, Mapping | list) for value in as_list(wanted)):
            raise ModelError(f"{key}.{name} must be a value or a list of them, not {wanted!r}.")


def _check_name(key: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Column | None):
        raise ModelError(f"{key} must be a name, or a number counted from 1, not {value!r}.")
