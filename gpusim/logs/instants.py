"""Timestamps, dates and times of day from text. A cell that cannot be read becomes NaN."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import Cells, distinct, first, floats, matches, raw
from gpusim.logs.keys import Format
from gpusim.logs.log import DAY, HOUR, SECOND, Floats, Instants
from gpusim.logs.zones import abbreviations

FORMS = (
    "The forms read include 2025-01-31 09:30:15, 31.01.2025 9:30, 1/31/2025 9:30 AM, 31 Jan 2025 "
    "09:30 EST, Fri Jan 31 09:30:15 2025, 31/Jan/2025:09:30:15 +0100, 9:30 and Unix times."
)
DAY_NUMBER_OF_1970 = 25569  # Spreadsheets count from the end of 1899.
COMPACT = r"^((?:19|20)\d\d[01]\d[0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)?(Z?)$"

_STAMP = (
    r"(?i)^(?:(?P<date>[^:]*?),?[T_ ]+)?(?P<h>[01]?\d|2[0-4]):(?P<m>[0-5]\d)"
    r"(?::(?P<s>[0-5]\d(?:[.,]\d+)?)?)? ?(?:(?P<half>[AP])\.? ?M\.?)?"
    r" ?(?P<zone>Z|UTC|[A-Z]{2,4}T|MES?Z|MSK)? ?(?:(?P<zone_h>[-+]\d\d?):?(?P<zone_m>\d\d)?)?$"
)
# Other ways to write a time, and how each becomes a `_STAMP`.
_RESPELLINGS = {
    r"^\[|\]$| \([A-Za-z ]+\)$|\[\w+/\w+\]$| Uhr$": "",
    r"^(.*?\d:\d\d.*?)(?: [-–] | to |/)\d+[-/.]\w+[-/.]\d+[ T].*$": r"\1",  # A start and an end.
    r"^(\d+/\w+/\d{4}|\d\d[A-Za-z]{3}\d{2,4}):": r"\1 ",
    r"^(\d\d?:[\d:]+(?: ?[AP]M)?),? (\d+[-/.]\w+[-/.]\d+)$": r"\2 \1",
    r"^(.* )(\d+:\d\d.*) (\d{4})$": r"\1\3 \2",
    COMPACT: r"\1 \2:\3:\4\5",
    r"^(.*\d\d[ T_]\d\d?)[.-](\d\d)(?:[.-](\d\d))?([. ][^:]*)?$": r"\1:\2:\3\4",
    r"(:\d\d:\d\d):(\d{3})": r"\1.\2",
    r"(^| )(\d\d?)h(\d\d)$": r"\1\2:\3",
    r"(?i)(^| )(\d\d?) ?([AP]M)$": r"\1\2:00 \3",
    r"([-+]\d\d:?\d\d) [A-Z]{3,4}$": r"\1",
}
_INTERVAL = (
    r"(?i)^(?P<start>(?:\d\d?|(?:.* )?\d\d?:\d\d(?::00)?)(?: ?[AP]M)?)(?: ?[-–] ?| to )"
    r"(?P<end>\d\d?(?::\d\d){0,2}(?: ?[AP]M)?)$"
)
_STARTS = {  # In 1:00-1:30 PM, the start is in the end's half of the day unless 12 lies between.
    r"(?i)(^| )(11[:\d]*) ?[-–] ?12[:\d]* ?PM$": r"\1\2 AM",
    r"(?i)(^| )(11[:\d]*) ?[-–] ?12[:\d]* ?AM$": r"\1\2 PM",
    r"(?i)(^| )([:\d]+) ?[-–] ?[:\d]+ ?([AP]M)$": r"\1\2 \3",
    _INTERVAL: r"\1",
    r"^(\d\d?)$": r"\1:00",
}
_LEAST_CLOCK, _MOST_CLOCK = (np.frombuffer(x, np.uint8) for x in (b"00:00:00", b"29:59:59"))
_ORDERS = {"dmy": "%d %m %Y", "mdy": "%m %d %Y", "ymd": "%Y %m %d"}
# A leading full year, or a month in words, leaves no doubt about the order.
_IN_WORDS = ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_UNAMBIGUOUS = ("%Y %m %d", *(form.replace("b", month) for form in _IN_WORDS for month in "bB"))
_EXTRAS = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|[T ]\d+:.*|\.0$| at?$|(?<=\d)(st|nd|rd|th)"


def parse_instants(cells: Cells, label: str, form: Format, any_day: bool = False) -> Instants:
    """With `any_day`, it does not matter which day a log of a single day is about."""
    with suppress(pa.ArrowInvalid):
        # Chunk by chunk, to keep copies small and to find out early that this is another form.
        _from_iso(cells[:10])
        local = np.concatenate([_from_iso(chunk) for chunk in cells.chunks])
        return Instants(local, "dated", zoned=bool(matches(cells[:1000], "Z$").any()))
    with suppress(ValueError):
        return Instants(np.concatenate([_from_clock(x) for x in cells.chunks]), "time of day", 0.0)
    texts, rows = distinct(cells)
    texts = _respelled(texts)
    date, h, m, s, half, name, zone_h, zone_m = pc.extract_regex(texts, _STAMP).flatten()
    date, half, name = (part.fill_null("") for part in (date, half, name))
    hour = floats(h)
    hour = np.where(matches(half, "."), hour % 12 + 12 * matches(half, "[Pp]"), hour)
    seconds = np.nan_to_num(floats(pc.replace_substring(s, ",", ".")))
    clock = hour * HOUR + floats(m) * 60 * SECOND + np.floor(seconds * SECOND + 1e-4)
    zone = floats(zone_h) + np.copysign(np.nan_to_num(floats(zone_m)) / 60, floats(zone_h))
    zone = np.where(np.isnan(zone), _named_offsets(name, label, form.time_zone), zone)
    zoned, zone = not np.isnan(zone).all(), np.nan_to_num(zone)
    offset = (zone * HOUR)[rows] if zone.any() else 0.0
    if not matches(date, r"\d").any() and not np.isnan(clock).all():
        return Instants(np.where(matches(date, "."), np.nan, clock)[rows], "time of day", offset)

    # Spreadsheets leave the time off a timestamp that falls exactly on midnight.
    midnight = ~matches(texts, ":")
    days = parse_dates(pc.if_else(midnight, texts, date), label, form, any_day)
    return Instants((days + np.where(midnight, 0, clock))[rows], "dated", offset, zoned)


def _from_clock(chunk: pa.Array) -> Floats:
    """The commonest form, 09:30:15, without a pattern. Any other raises ValueError."""
    if pc.min(pc.binary_length(chunk)).as_py() != 8 or chunk.null_count:
        raise ValueError
    digits = np.frombuffer(raw(chunk), np.uint8).reshape(len(chunk), 8) - _LEAST_CLOCK
    if (digits > _MOST_CLOCK - _LEAST_CLOCK).any():
        raise ValueError
    hours, minutes, seconds = (10 * digits[:, at] + digits[:, at + 1] for at in (0, 3, 6))
    if hours.max() > 23:
        raise ValueError
    return (hours * 3600.0 + minutes * 60.0 + seconds) * SECOND


def parse_dates(cells: Cells, label: str, form: Format, any_day: bool = False) -> Floats:
    """The midnight that starts each date, in the one order that fits the column."""
    texts, rows = distinct(cells)
    with suppress(pa.ArrowInvalid):
        return (_from_iso(texts) // DAY * DAY)[rows]
    if (serial := matches(texts, r"^\d{5}(\.\d+)?$")).sum() > matches(texts, ".").sum() / 2:
        numbers = np.floor(floats(pc.if_else(serial, texts, "")))
        # From 2018 to 2037, no day number is also a date without its leading zero.
        if form.timestamp_unit != "d" and ((numbers < 43200) | (numbers > 50100)).any():
            raise ModelError(
                f"{label}: {first(texts, serial)!r} could be a spreadsheet's day number, or a date "
                'that lost its leading zero. Set timestamp_unit = "d" for day numbers, or format '
                "the column as dates and save it again."
            )
        return (numbers - DAY_NUMBER_OF_1970)[rows] * DAY
    readings = {order: _in_order(texts.to_pylist(), order) for order in _ORDERS}
    unread = {order: np.isnan(days).sum() for order, days in readings.items()}
    best, *rivals = (order for order in _ORDERS if unread[order] == min(unread.values()))
    if form.date_order is None and not (any_day and len(texts) - unread[best] == 1):
        for rival in rivals:
            differ = np.abs(readings[best] - readings[rival]) > 0
            if differ.any():
                choices = " or ".join(f'"{order}"' for order in (best, *rivals))
                raise ModelError(
                    f"{label}: the order of day, month and year in {first(texts, differ)!r} is "
                    f"ambiguous. Set date_order = {choices}."
                )
    return readings[form.date_order or best][rows]


def _respelled(texts: pa.Array) -> pa.Array:
    some = texts[:: 1 + len(texts) // 2000]
    # The end of an interval differs from row to row, and an offset from UTC hardly does.
    ends = pc.unique(pc.extract_regex(some, _INTERVAL).flatten()[1].drop_null())
    are_ranges = len(ends) > 2 or matches(some, r"^\d\d?:\d\d ?[-–]").any()
    for pattern, replacement in ((_STARTS if are_ranges else {}) | _RESPELLINGS).items():
        if matches(some, pattern).any():
            some = pc.replace_substring_regex(some, pattern, replacement)
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _named_offsets(names: pa.Array, label: str, zone: str | None) -> Floats:
    """An unknown name does no harm if it is the only one."""
    found, rows = distinct(names)
    known, written = abbreviations(zone), [name.upper() for name in found.to_pylist()]
    if len(named := set(written) - {""}) > 1 and not named <= set(known):
        raise ModelError(
            f"{label} has times in {' and '.join(sorted(named))}, whose difference is not known. "
            'Set time_zone to their zone, such as "Asia/Jerusalem".'
        )
    return np.array([known.get(name, np.nan) for name in written])[rows]


def _from_iso(cells: Cells) -> Floats:
    stamps = pc.ascii_rtrim(cells, "Z") if pc.any(pc.ends_with(cells, "Z")).as_py() else cells
    return floats(stamps, pa.timestamp("ns"), pa.timestamp("us"), pa.int64())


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
    text = re.sub(_EXTRAS + r"|(?<=sep)t\b", "", text)
    if text.isdecimal() and len(text) in (6, 8):
        cut = len(text) - 4 if order == "ymd" else 2
        return f"{text[:cut]} {text[cut : cut + 2]} {text[cut + 2 :]}"
    parts = re.findall(r"\d+|[^\W\d_年月日]+", text)
    return " ".join(parts) if len(parts) == 3 else ""
