"""Numbers from text. A cell that cannot be read becomes NaN."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import Cells, blanked, equal, first, floats, matches, to_mask
from gpusim.logs.log import Floats

_GROUPING = " '’"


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
        try:
            return floats(pc.replace_substring(cells, mark, "."))
        except pa.ArrowInvalid:
            pass
    group = f"[{other}{_GROUPING}]"
    whole = rf"([1-9]\d{{0,2}}({group}\d{{3}})+|\d+)"
    valid = matches(cells, rf"^[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$")
    plain = pc.replace_substring_regex(blanked(cells, ~valid), group, "")
    return floats(pc.replace_substring(plain, mark, "."))
