"""What the cells of a column mean. All of it is read, so that no filter changes the meaning."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import Cells, blanked, equal, matches, strings, to_mask
from gpusim.logs.durations import WITH_UNITS, parse_durations
from gpusim.logs.instants import COMPACT, parse_dates, parse_instants
from gpusim.logs.keys import Format, as_list
from gpusim.logs.layout import not_data
from gpusim.logs.log import Floats, Instants, Mask
from gpusim.logs.numbered import Numbering
from gpusim.logs.numbers import floats, parse_numbers
from gpusim.logs.table import LABEL, Table, fold
from gpusim.units import seconds_per

_NUMBER = r"^[-+]?[\d.,' ]+([eE][-+]?\d+)?$"
_WRITTEN_DATE = r"\d[-/.]\w+[-/.]\d|\d [A-Za-z]{3,9},? \d|[A-Za-z]{3} +\d+,? \d"


class Columns:
    """Columns by position."""

    def __init__(self, table: Table, form: Format) -> None:
        self.table, self.header, self.form = table, table.header, form
        self.not_data = not_data(table)
        table.cells.pop(LABEL, None)
        layout = np.logical_or.reduce([*self.not_data.values()]) & ~self.not_data["blank"]
        for position, cells in table.cells.items():
            table.cells[position] = blanked(cells, layout)
        pa.default_memory_pool().release_unused()  # NumPy cannot reuse what Arrow keeps.
        self.seconds = None if form.unit is None else seconds_per(form.unit)
        self._missing = as_list(form.missing)
        if form.missing is None and re.search(r"\.swf(\.gz)?$", self.header.file, re.I):
            self._missing = [-1]

    def absent(self, position: int) -> Mask:
        cells = self.table.cells[position]
        return is_among(cells, ["", *self._missing]) if self._missing else to_mask(equal(cells, ""))

    def numbers(self, position: int) -> Floats:
        table, typed = self.table, self.table.numeric.get(position, np.zeros(1, bool))
        cells, decimal = table.cells[position], self.form.decimal or table.decimal
        # A cell that is stored as a number has no decimal mark to guess, and is no evidence of one.
        values = parse_numbers(
            blanked(cells, typed), self.label(position), decimal, table.separator
        )
        return np.where(typed, floats(blanked(cells, ~typed)), values) if typed.any() else values

    def durations(self, position: int) -> tuple[Floats, bool]:
        """The values, and whether they were written with their units, as clock times are."""
        cells, label, sample = (
            self.table.cells[position],
            self.label(position),
            self._sample(position),
        )
        if (
            matches(sample[:100], _WRITTEN_DATE) & matches(sample[:100], r"\d[ T:]+\d+:\d\d")
        ).any():
            raise ModelError(
                f"{label} holds timestamps, not durations. Give it as timestamp for the gaps "
                "between arrivals, or as start or end for durations."
            )
        written = matches(sample, r"(?i)^\d*:\d|\d:\d").any() or (
            matches(sample, f"(?i)^{WITH_UNITS}$").sum() > matches(sample, _NUMBER).sum()
        )
        if not written:
            values = self.numbers(position) * (self.seconds or 1)
            if self.seconds and (unread := np.isnan(values) & ~self.absent(position)).any():
                values[unread] = parse_durations(blanked(cells, ~unread), label, self.seconds)[
                    unread
                ]
            return values, False
        values = parse_durations(cells, label, self.seconds)
        if (unread := np.isnan(values) & ~self.absent(position)).any():
            # Among such times a bare number needs a unit, unless it is zero.
            numbers = self.numbers(position)
            unread &= (numbers == 0) | bool(self.seconds)
            values[unread] = numbers[unread] * (self.seconds or 1)
        return values, True

    def is_numbered(self, position: int) -> bool:
        """Whether a column of times holds plain numbers."""
        sample = self._sample(position)
        if matches(sample, r"\d:\d").any() or 2 * matches(sample, COMPACT).sum() > len(sample):
            return False
        return 2 * matches(sample, _NUMBER).sum() >= matches(sample, r"\d").sum()

    def numbering(self, positions: Sequence[int], numbers: Sequence[Floats]) -> Numbering:
        step = 1 + len(numbers[0]) // 2000
        some = [
            x[np.isfinite(x) & ~self.absent(i)][::step]
            for i, x in zip(positions, numbers, strict=True)
        ]
        texts = [text for i in positions for text in self._sample(i)[:1000].to_pylist()]
        widths = {len(text) for text in texts if text.isdecimal()}
        padded = len(widths) == 1 and any(re.match(r"0\d", text) for text in texts)
        return Numbering(
            self.label(positions[0]), np.concatenate(some), max(widths) if padded else 0
        )

    def instants(self, position: int, any_day: bool = False) -> Instants:
        return parse_instants(self.table.cells[position], self.label(position), self.form, any_day)

    def dates(self, position: int, any_day: bool = False) -> Floats:
        return parse_dates(self.table.cells[position], self.label(position), self.form, any_day)

    def label(self, position: int) -> str:
        return f"{self.header.file}, {self.header.label(position)}"

    def _sample(self, position: int) -> pa.Array:
        """Cells that are not blank, from all parts of the column."""
        cells = self.table.cells[position]
        runs = range(0, len(cells), max(100, len(cells) // 100))
        sample = pa.concat_arrays([cells[i : i + 100].combine_chunks() for i in runs])
        if not matches(sample, "[1-9]").any():  # The column is nearly empty.
            sample = cells.combine_chunks()
        return sample.filter(pc.invert(equal(sample, "")))


def is_among(cells: Cells, wanted: list[Any]) -> Mask:
    """Compare loosely: case, spacing and a final full stop are ignored, and 1 equals 1.0."""
    keys = {_key(str(value)) for value in wanted}
    found = [cell for cell in pc.unique(cells).to_pylist() if _key(cell) in keys]
    return to_mask(pc.is_in(cells, strings(found)))


def _key(text: str) -> str:
    text = fold(text)
    text = text.removesuffix(".") or text
    if number := re.fullmatch(r"(-?\d+)(?:[.,](\d*?)0*)?", text):
        return f"{number[1]}.{number[2] or ''}"
    return text.removesuffix(" 00:00:00")  # Workbooks store a date as its midnight.
