"""Timestamps, dates and times of day from text. A cell that cannot be read becomes NaN."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import Cells, blank_as_null, to_floats, to_indices
from gpusim.logs.log import Floats
from gpusim.logs.numbers import first, floats, matches

# Instants count microseconds: a float holds those exactly, so gaps carry no rounding noise.
SECOND = 1e6
HOUR = 3600 * SECOND
DAY = 24 * HOUR

_STAMP = (
    r"(?i)^(?:(?P<date>[^:]*?),?[T ]+)?(?P<h>[01]?\d|2[0-4]):(?P<m>[0-5]\d)"
    r"(?::(?P<s>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<zone_h>[-+]\d\d):?(?P<zone_m>\d\d)?)?$"
)
_ORDERS = {"dmy": "%d %m %Y", "mdy": "%m %d %Y", "ymd": "%Y %m %d"}
# A leading full year, or a month in words, leaves no doubt about the order.
_UNAMBIGUOUS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")


@dataclass(frozen=True)
class Instants:
    """Wall-clock times, counted from 1970, from midnight, or from the log's own zero."""

    local: Floats
    kind: Literal["dated", "time of day", "number"]
    utc_offset: Floats | float = 0.0

    @property
    def absolute(self) -> Floats:
        """Times whose differences hold even when the clocks change."""
        return self.local - self.utc_offset if np.any(self.utc_offset) else self.local


def parse_instants(cells: Cells, label: str, date_order: str | None) -> Instants:
    try:
        # Chunk by chunk, to keep copies small and to find out early that this is another form.
        _from_iso(cells[:10])
        return Instants(np.concatenate([_from_iso(chunk) for chunk in cells.chunks]), "dated")
    except pa.ArrowInvalid:
        pass

    coded = pc.dictionary_encode(cells).combine_chunks()
    texts, rows = coded.dictionary, to_indices(coded)
    date, h, m, s, half, zone_h, zone_m = pc.extract_regex(texts, _STAMP).flatten()
    date, half = date.fill_null(""), half.fill_null("")
    hour = floats(h)
    hour = np.where(matches(half, "."), hour % 12 + 12 * matches(half, "[Pp]"), hour)
    seconds = np.nan_to_num(floats(pc.replace_substring(s, ",", ".")))
    clock = hour * HOUR + floats(m) * 60 * SECOND + np.floor(seconds * SECOND + 1e-4)
    zone = np.nan_to_num(floats(zone_h))
    zone += np.copysign(np.nan_to_num(floats(zone_m)) / 60, zone)
    offset = (zone * HOUR)[rows] if zone.any() else 0.0
    if not matches(date, r"\d").any():
        return Instants(np.where(matches(date, "."), np.nan, clock)[rows], "time of day", offset)

    # Spreadsheets leave the time off a timestamp that falls exactly on midnight.
    midnight = ~matches(texts, ":")
    days = parse_dates(pa.chunked_array([pc.if_else(midnight, texts, date)]), label, date_order)
    return Instants((days + np.where(midnight, 0, clock))[rows], "dated", offset)


def parse_dates(cells: Cells, label: str, date_order: str | None) -> Floats:
    """The midnight that starts each date, in the one order that fits the column."""
    coded = pc.dictionary_encode(cells).combine_chunks()
    texts = coded.dictionary.to_pylist()
    if (serial := matches(coded.dictionary, r"^\d{5}(\.\d+)?$")).sum() > len(texts) / 2:
        raise ModelError(
            f"{label}: {first(coded.dictionary, serial)!r} could be a spreadsheet's day number, "
            "or a date that lost its leading zero. Format the column as dates and save it again."
        )
    readings = {order: _in_order(texts, order) for order in _ORDERS}
    unread = {order: np.isnan(days).sum() for order, days in readings.items()}
    best, *rivals = (order for order in _ORDERS if unread[order] == min(unread.values()))
    if date_order is None:
        for rival in rivals:
            differ = np.abs(readings[best] - readings[rival]) > 0
            if differ.any():
                choices = " or ".join(f'"{order}"' for order in (best, *rivals))
                raise ModelError(
                    f"{label}: the order of day, month and year in "
                    f"{first(coded.dictionary, differ)!r} is ambiguous. "
                    f"Set date_order = {choices}."
                )
    return readings[date_order or best][to_indices(coded)]


def _from_iso(cells: Cells) -> Floats:
    stamps = blank_as_null(cells)
    if pc.any(pc.ends_with(stamps, "Z")).as_py():
        stamps = pc.ascii_rtrim(stamps, "Z")
    micros = stamps.cast(pa.timestamp("ns")).cast(pa.timestamp("us"), safe=False)
    return to_floats(micros.cast(pa.int64()))


def _in_order(texts: list[str], order: str) -> Floats:
    import pandas as pd

    days = np.full(len(texts), np.nan)
    fields = [_fields(text, order) for text in texts]
    for form in (*_UNAMBIGUOUS, _ORDERS[order], _ORDERS[order].replace("Y", "y")):
        if not np.isnan(days).any():
            break
        dates = pd.to_datetime(pd.Series(fields, dtype=object), format=form, errors="coerce")
        dates = dates.where(dates.dt.year.between(1900, 2200))
        found = (dates - pd.Timestamp(0)).dt.days.to_numpy(float) * DAY
        days = np.where(np.isnan(days), found, days)
    return days


def _fields(text: str, order: str) -> str:
    """The three parts of a date, without a weekday or a time, separated by spaces."""
    text = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|[T ]\d+:.*|\.0$", "", text)
    if text.isdecimal() and len(text) in (6, 8):
        cut = len(text) - 4 if order == "ymd" else 2
        return f"{text[:cut]} {text[cut : cut + 2]} {text[cut + 2 :]}"
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    return " ".join(parts) if len(parts) == 3 else ""
