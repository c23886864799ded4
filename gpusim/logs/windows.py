"""The days and hours chosen from a log, as unbroken windows of time."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.keys import as_list
from gpusim.logs.log import DAY, HOUR, Floats, Indices, Mask

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EPOCH = datetime.date(1970, 1, 1)
_RANGE = r"\s*(?:-|–|\bto\b)\s*"
MAX_DAYS = 200_000


@dataclass(frozen=True)
class Windows:
    """Disjoint intervals [opens, closes), in order."""

    opens: Floats
    closes: Floats

    def locate(self, times: Floats) -> Indices:
        """The window that holds each time, or -1."""
        index = np.searchsorted(self.opens, times, side="right") - 1
        index[~(times < np.append(self.closes, -np.inf)[index])] = -1
        return index

    def hours_watched(self) -> Floats:
        """The time spent in each hour of the day, in hours."""

        def before(times: Floats) -> Floats:
            days, hours = np.divmod(times[:, None] / HOUR, 24)
            return days + np.clip(hours - np.arange(24), 0, 1)

        return (before(self.closes) - before(self.opens)).sum(axis=0)

    def share_out(self, amounts: Floats, edges: Floats) -> Floats:
        """How much falls between successive edges, if each window's amount is spread evenly."""
        totals = np.append(0, np.cumsum(amounts)).repeat(2)[1:-1]
        return np.diff(np.interp(edges, np.column_stack([self.opens, self.closes]).ravel(), totals))


class Schedule:
    """The chosen days and hours. Days are numbered from 1970."""

    def __init__(self, days: Any, hours: Any) -> None:
        self.is_chosen = days is not None or hours is not None
        self._days = None if days is None else _parse_days(days)
        opening, closing = (0, 24) if hours is None else _parse_hours(hours)
        self._opening, self._closing = round(opening * HOUR), round(closing * HOUR)
        self.dawn = max(0, self._closing - DAY)  # A night belongs to the day on which it starts.

    def has(self, days: Indices) -> Mask:
        if self._days is None:
            return np.ones(len(days), bool)
        return np.isin(weekday(days), self._days[0]) | np.isin(days, self._days[1])

    def windows(self, first: float, last: float, without: Sequence[int] | Indices = ()) -> Windows:
        """The chosen parts of a log that runs from `first` to `last`."""
        end = np.nextafter(last, np.inf)
        if not self.is_chosen and not len(without):
            return Windows(np.array([first]), np.array([end]))
        if last - first > MAX_DAYS * DAY:
            raise ModelError("The log seems to span centuries. Check the unit of its timestamps.")
        days = np.arange(int(first // DAY) - 1, int(last // DAY) + 1)
        days = days[self.has(days) & ~np.isin(days, without)]
        opens = np.maximum(days * DAY + self._opening, first)
        closes = np.minimum(days * DAY + self._closing, end)
        opens, closes = opens[opens < closes], closes[opens < closes]
        # Whole days in a row make one window.
        return Windows(np.setdiff1d(opens, closes), np.setdiff1d(closes, opens))


def weekday(days: Indices) -> Indices:
    """From Monday as 0."""
    return (days + _EPOCH.weekday()) % 7


def _parse_hours(hours: Any) -> tuple[float, float]:
    ends = re.split(_RANGE, hours.strip()) if isinstance(hours, str) else as_list(hours)
    found = [re.fullmatch(r"(\d+(?:\.\d+)?)|(\d+):([0-5]\d)(?::00)?", str(end)) for end in ends]
    times = [float(m[1]) if m[1] else int(m[2]) + int(m[3]) / 60 for m in found if m]
    if not len(ends) == len(set(times)) == 2 or times[0] >= 24 or times[1] > 24:
        raise ModelError(
            f'hours must be a start and an end, such as [9, 17] or "9:30-17:00", not {hours!r}.'
        )
    opening, closing = times
    return opening, closing + 24 * (closing < opening)


def _parse_days(days: Any) -> tuple[list[int], list[int]]:
    """Weekdays from Monday as 0, and dates as days since 1970."""
    weekdays, dates = [], []
    for item in ",".join(map(str, as_list(days))).split(","):
        try:
            dates.append((datetime.date.fromisoformat(item.strip()) - _EPOCH).days)
        except ValueError:
            ends = [_weekday(name, item) for name in re.split(_RANGE, item.strip(), maxsplit=1)]
            weekdays += [(ends[0] + i) % 7 for i in range((ends[-1] - ends[0]) % 7 + 1)]
    return weekdays, dates


def _weekday(name: str, item: str) -> int:
    for number, day in enumerate(WEEKDAYS):
        if len(name) >= 2 and day.startswith(name.lower()):
            return number
    raise ModelError(
        f'days has {item!r}, which is not a weekday such as "Mon", a range such as "Sun-Thu" '
        'or a date such as "1999-02-07".'
    )
