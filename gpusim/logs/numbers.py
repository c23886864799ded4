"""Numbers and durations from text. A cell that cannot be read becomes NaN."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import Cells, blank_as_null, equal, to_floats, to_indices, to_mask
from gpusim.logs.log import Floats, Mask

_GROUPING = " '’\u00a0\u202f"
_CLOCK = r"^(?P<sign>-?)(?P<a>\d+):(?P<b>[0-5]?\d)(?::(?P<c>[0-5]?\d(?:[.,]\d+)?))?$"


def matches(cells: Cells, pattern: str) -> Mask:
    return to_mask(pc.match_substring_regex(cells, pattern))


def first(cells: Cells, mask: Mask) -> str:
    return cells[int(mask.argmax())].as_py()


def floats(cells: Cells) -> Floats:
    """Cells that hold plain numbers, or nothing. Raises ArrowInvalid for any other."""
    return to_floats(blank_as_null(cells))


def parse_numbers(cells: Cells, label: str, decimal: str | None, separator: str | None) -> Floats:
    """Read numbers with the decimal mark that fits the column, and refuse if both marks do."""
    # Semicolons are the sign of a locale in which 1.234 may be over a thousand.
    if decimal == "." or (decimal is None and separator != ";"):
        try:
            return floats(cells)
        except pa.ArrowInvalid:
            pass
    if decimal is not None:
        return _with_decimal(cells, decimal)
    has_comma = to_mask(pc.match_substring(cells, ","))
    usual, other = ",." if separator == ";" and has_comma.any() else ".,"
    values = _with_decimal(cells, usual)
    unread = np.isnan(values) & ~to_mask(equal(cells, ""))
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


def parse_clocks(cells: Cells, label: str, leading_unit: float | None) -> Floats:
    """H:MM:SS in seconds. `leading_unit` says whether 3:45 starts with minutes or hours."""
    coded = pc.dictionary_encode(cells).combine_chunks()  # Clock times repeat a great deal.
    parts = pc.extract_regex(coded.dictionary, _CLOCK).flatten()
    a, b, c = (floats(pc.replace_substring(part, ",", ".")) for part in parts[1:])
    short = np.isnan(c) & (a + b > 0)
    if short.any() and leading_unit not in (60, 3600):
        raise ModelError(
            f"{label}: {first(coded.dictionary, short)!r} could be minutes and seconds, or hours "
            'and minutes. Set unit = "min" or unit = "h" to name the first part.'
        )
    seconds = np.where(np.isnan(c), (60 * a + b) * (leading_unit or 0) / 60, 3600 * a + 60 * b + c)
    seconds[matches(coded.dictionary, "^-")] *= -1
    return seconds[to_indices(coded)]


def _with_decimal(cells: Cells, mark: str) -> Floats:
    other = "," if mark == "." else "."
    if not pc.any(pc.match_substring(cells, other)).as_py():
        try:
            return floats(pc.replace_substring(cells, mark, "."))
        except pa.ArrowInvalid:
            pass
    group = f"[{other}{_GROUPING}]"
    whole = rf"([1-9]\d{{0,2}}({group}\d{{3}})+|\d+)"
    valid = matches(cells, rf"^[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$")
    plain = pc.replace_substring_regex(pc.if_else(valid, cells, ""), group, "")
    return floats(pc.replace_substring(plain, mark, "."))
