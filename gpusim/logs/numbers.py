"""Numbers, and durations that show their units, from text. A cell not read becomes NaN."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import Cells, blanked, distinct, equal, first, floats, matches, to_mask
from gpusim.logs.log import Floats

FORMS = "The forms read include 185, 0:03:05, 2-21:16:44, 2 days 21:16:44, 3m 5s and PT3M5S."

_GROUPING = " '’"
_UNITS = {
    "w|wks?|weeks?": 604800,
    "d|days?": 86400,
    "h|hrs?|hours?": 3600,
    "m|mins?|minutes?": 60,
    "s|secs?|seconds?": 1,
    "ms|msecs?|milliseconds?": 1e-3,
    "us|μs": 1e-6,
    "ns": 1e-9,
}
# A comma before three digits may separate thousands, and ISO 8601's M before a T is months.
_AMOUNT = r"(?P<n{}>\d+(?:\.\d+|,\d\d?)?) ?(?:{})\.?(?:,? (?:and )?|T|:)?"
_PARTS = "(?:PT?)?" + "".join(f"(?:{_AMOUNT.format(i, names)})?" for i, names in enumerate(_UNITS))
_MONTHS = r"(?i)^P[^T]*M"
WITH_UNITS = re.sub(r"\?P<\w+>", "?:", _PARTS)
_CLOCK = (
    r"(?i)^-?(?:(?P<days>\d+)(?:[-+.]| ?d(?:ays?)?,? ?))?"
    r"(?P<a>\d*):(?P<b>[0-5]?\d(?:[.,]\d+)?)(?::(?P<c>[0-5]?\d(?:[.,]\d+)?))?$"
)


def parse_numbers(cells: Cells, label: str, decimal: str | None, separator: str | None) -> Floats:
    """Read numbers with the decimal mark that fits the column, and refuse if both marks do."""
    # Semicolons are the sign of a locale in which 1.234 may be over a thousand.
    if decimal == "." or (decimal is None and separator != ";"):
        with suppress(pa.ArrowInvalid):
            return floats(cells)
    if decimal is not None:
        return _with_decimal(cells, decimal)
    has_comma = to_mask(pc.match_substring(cells, ","))
    usual, other = ",." if separator == ";" and has_comma.any() else ".,"
    values = _with_decimal(cells, usual)
    unread = np.isnan(values) & ~equal(cells, "")
    # A point that cannot be separating thousands, as in 12.5, settles the matter.
    settled = not has_comma.any() and matches(cells[:1000], r"\.\d\d?$").any()
    if settled or (not unread.any() and (separator == ";") == has_comma.any()):
        return values
    rival = _with_decimal(cells, other)
    lead = np.isnan(rival).sum() - np.isnan(values).sum()
    differ = (values < rival) | (values > rival)
    if lead == 0 and differ.any() and (separator == ";") != (has_comma & differ).any():
        raise ModelError(
            f"{label}: the mark in {first(cells, differ)!r} could separate decimals or "
            'thousands. Set decimal = "." or decimal = "," to name the decimal mark.'
        )
    return values if lead >= 0 else rival


def _with_decimal(cells: Cells, mark: str) -> Floats:
    other = "," if mark == "." else "."
    if not pc.any(pc.match_substring(cells, other)).as_py():
        with suppress(pa.ArrowInvalid):
            return floats(pc.replace_substring(cells, mark, "."))
    group = f"[{other}{_GROUPING}]"
    whole = rf"([1-9]\d{{0,2}}({group}\d{{3}})+|\d+)"
    valid = matches(cells, rf"^[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$")
    plain = pc.replace_substring_regex(blanked(cells, ~valid), group, "")
    return floats(pc.replace_substring(plain, mark, "."))


def parse_durations(cells: Cells, label: str, leading_unit: float | None) -> Floats:
    """In seconds. `leading_unit` says whether 3:45 starts with minutes or hours."""
    texts, rows = distinct(cells)  # Durations repeat a great deal.
    seconds = _clocks(texts, label, leading_unit)
    if np.isnan(seconds).any():
        amounts = np.array(_numbers(texts, f"(?i)^-?{_PARTS}$"))
        read = ~np.isnan(amounts).all(axis=0) & ~matches(texts, _MONTHS)
        seconds[read] = np.array([*_UNITS.values()]) @ np.nan_to_num(amounts[:, read])
    seconds[matches(texts, "^-")] *= -1
    return seconds[rows]


def _clocks(texts: Cells, label: str, leading_unit: float | None) -> Floats:
    texts = pc.replace_substring_regex(texts, r"^(\d+):(\d\d:\d\d:\d\d)$", r"\1-\2")
    days, a, b, c = _numbers(texts, _CLOCK)
    # Slurm writes 2-21:16 for hours and minutes, and drops the hours from 0:03:45.
    minutes_first = np.isnan(a) | (b % 1 > 0) | (days > 0).any()
    leading = leading_unit if leading_unit in (60, 3600) else np.where(minutes_first, 60, np.nan)
    leading = np.where(np.isnan(days) & np.isnan(c), leading, 3600)
    days, a, c = np.nan_to_num([days, a, c])
    if (unsure := np.isnan(leading) & (a + b > 0)).any():
        raise ModelError(
            f"{label}: {first(texts, unsure)!r} could be minutes and seconds, or hours and "
            'minutes. Set unit = "min" or unit = "h" to name the first part.'
        )
    return 86400 * days + (60 * a + b) * np.nan_to_num(leading) / 60 + c


def _numbers(texts: Cells, pattern: str) -> list[Floats]:
    parts = pc.extract_regex(texts, pattern).flatten()
    return [floats(pc.replace_substring(part, ",", ".")) for part in parts]
