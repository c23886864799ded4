"""What the cells of a column mean. All of it is read, so that no filter changes the meaning."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import blanked, equal, floats, from_numpy, matches, strings, to_mask
from gpusim.logs.instants import COMPACT
from gpusim.logs.keys import Format, as_list
from gpusim.logs.log import Floats, Mask
from gpusim.logs.numbers import WITH_UNITS, parse_durations, parse_numbers
from gpusim.logs.table import Table, fold
from gpusim.units import seconds_per

_NUMBER = r"^[-+]?[\d.,' ]+([eE][-+]?\d+)?$"
_LIKE_NUMBERS = rf"{COMPACT}|^\d+\.\d\d?\.\d+ \d"  # Timestamps that could pass for numbers.
_TIMESTAMP = r"(\d[-/.]\w+[-/.]\d+,?|\d [A-Za-z]{3,9},? \d+|[A-Za-z]{3} +\d+,?)[T ].*\d:\d\d"


class Field:
    """A column, without the cells of the rows that are only layout."""

    def __init__(self, table: Table, position: int, layout: Mask, form: Format) -> None:
        self.cells, self.position = blanked(table.cells.pop(position), layout), position
        self.name = table.header.label(position)
        self.label = f"{table.header.file}, {self.name}"
        self.seconds = None if form.unit is None else seconds_per(form.unit)
        self.is_typed = position in table.numeric
        self._typed = table.numeric.get(position, np.zeros(1, bool))
        self._marks = form.decimal or table.decimal, table.separator
        is_swf = re.search(r"\.swf(\.gz)?$", table.header.file, re.I)
        self._missing = [-1] if form.missing is None and is_swf else as_list(form.missing)

    @cached_property
    def absent(self) -> Mask:
        return self.among(["", *self._missing]) if self._missing else equal(self.cells, "")

    @cached_property
    def sample(self) -> pa.Array:
        """Cells that are not blank, from all parts of the column."""
        runs = range(0, len(self.cells), max(100, len(self.cells) // 100))
        sample = pa.concat_arrays([self.cells[i : i + 100].combine_chunks() for i in runs])
        if not matches(sample, "[1-9]").any():  # The column is nearly empty.
            sample = self.cells.combine_chunks()
        return sample.filter(from_numpy(~equal(sample, "")))

    def among(self, wanted: list[Any]) -> Mask:
        """Compare loosely: case, spacing and a final full stop are ignored, and 1 equals 1.0."""
        keys = {_key(str(value)) for value in wanted}
        found = [cell for cell in pc.unique(self.cells).to_pylist() if _key(cell) in keys]
        return to_mask(pc.is_in(self.cells, strings(found)))

    def numbers(self) -> Floats:
        """A cell that is stored as a number has no decimal mark, and is no evidence of one."""
        cells, typed = self.cells, self._typed
        values = parse_numbers(blanked(cells, typed), self.label, *self._marks)
        return np.where(typed, floats(blanked(cells, ~typed)), values) if typed.any() else values

    def counts(self) -> Floats:
        """Beside whole hundreds, 1,063 and 1.063 are both over a thousand."""
        marked = self._count("[.,]")
        grouped = 0 < marked == self._count(r"^[1-9]\d?\d?[.,]\d{3}$") and self._count(r"^\d{3}$")
        if grouped and not (self._marks[0] or self._typed.any()):
            return parse_numbers(self.cells, self.label, "." if self._count(",") else ",", None)
        return self.numbers()

    def durations(self) -> tuple[Floats, bool]:
        """The values, and whether they show their own units, as clock times do."""
        if self._count(_TIMESTAMP) > len(self.sample) / 2:
            raise ModelError(
                f"{self.label} holds timestamps, not durations. Give it as timestamp for the gaps "
                "between arrivals, or as start or end for durations."
            )
        plain = self._count(_NUMBER) - self._count("^[0.,]+$")
        written = bool(self._count(r"(^|\d):\d")) or self._count(f"(?i)^{WITH_UNITS}$") > plain
        values = self._read(written)
        if (unread := np.isnan(values) & ~self.absent).any():
            others = self._read(not written)  # The two kinds mix only given a unit, or at zero.
            values = np.where(unread & ((others == 0) | bool(self.seconds)), others, values)
        return values, written

    def has_numbered_times(self) -> bool:
        written = self._count(r"\d:\d") or self._count(_LIKE_NUMBERS) > len(self.sample) / 2
        return not written and 2 * self._count(_NUMBER) >= self._count(r"\d")

    def _read(self, written: bool) -> Floats:
        if written:
            return parse_durations(self.cells, self.label, self.seconds)
        return self.numbers() * self.seconds if self.seconds else self.numbers()

    def _count(self, pattern: str) -> int:
        return int(matches(self.sample, pattern).sum())


def _key(text: str) -> str:
    text = fold(text)
    text = text.removesuffix(".") or text
    if number := re.fullmatch(r"(-?\d+)(?:[.,](\d*?)0*)?", text):
        return f"{number[1]}.{number[2] or ''}"
    return text.removesuffix(" 00:00:00")  # Workbooks store a date as its midnight.
