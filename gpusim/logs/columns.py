"""The columns of one file, each interpreted once however many selections use it."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import equal, to_mask
from gpusim.logs.binary import read_parquet, read_workbook
from gpusim.logs.delimited import read_delimited
from gpusim.logs.instants import SECOND, Instants, parse_dates, parse_instants
from gpusim.logs.keys import Format, as_list
from gpusim.logs.log import Column, Floats, Mask
from gpusim.logs.numbers import matches, parse_clocks, parse_numbers
from gpusim.logs.rows import is_among, not_data
from gpusim.logs.source import Source
from gpusim.logs.table import Table
from gpusim.units import seconds_per

_ASCII_PADDING = ' \t"\0'
_PADDING = _ASCII_PADDING + "\u00a0\u200b\ufeff"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
}


class Columns:
    """Columns by position. Whole columns are read, so that no filter changes what a cell means."""

    def __init__(self, source: Source, wanted: Sequence[Column], form: Format) -> None:
        self.table = _read_table(source, wanted, form)
        cells = self.table.cells
        for position in cells:
            cells[position] = pa.chunked_array(map(_trim, cells[position].chunks), pa.string())
        self.not_data = not_data(self.table)
        pa.default_memory_pool().release_unused()  # NumPy cannot reuse what Arrow keeps.
        self._form = form
        self._seconds = None if form.unit is None else seconds_per(form.unit)
        self._missing = as_list(form.missing)
        if form.missing is None and source.name.lower().endswith(".swf"):
            self._missing = [-1]
        self.absent = cache(self._absent)
        self.durations = cache(self._durations)
        self.instants = cache(self._instants)
        self.dates = cache(self._dates)

    def _absent(self, position: int) -> Mask:
        cells = self.table.cells[position]
        return is_among(cells, ["", *self._missing]) if self._missing else to_mask(equal(cells, ""))

    def _durations(self, position: int) -> tuple[Floats, bool]:
        """The values, and whether they were written as clock times."""
        cells, label = self.table.cells[position], self._label(position)
        if not self._has_clocks(position):
            return self._numbers(position), False
        if matches(cells[:100], r"\d[-/.]\w+[-/.]\d.*:").any():
            raise ModelError(
                f"{label} holds timestamps, not durations. Give it as timestamp for the gaps "
                "between arrivals, or as start or end for durations."
            )
        values = parse_clocks(cells, label, self._seconds)
        if np.isnan(values).any():
            # Among clock times a bare number needs a unit, unless it is zero.
            numbers = self._numbers(position)
            values = np.where(
                np.isnan(values) & ((numbers == 0) | bool(self._seconds)), numbers, values
            )
        return values, True

    def _instants(self, position: int) -> Instants:
        cells, label = self.table.cells[position], self._label(position)
        if self._has_clocks(position):
            return parse_instants(cells, label, self._form.date_order)
        if matches(cells[:100], r"^(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d$").any():
            iso = pc.replace_substring_regex(cells, r"^(\d{8})(..)(..)(..)$", r"\1 \2:\3:\4")
            return parse_instants(iso, label, "ymd")
        return Instants(self._numbers(position) * SECOND, "number")

    def _dates(self, position: int) -> Floats:
        return parse_dates(self.table.cells[position], self._label(position), self._form.date_order)

    def _numbers(self, position: int) -> Floats:
        table, label = self.table, self._label(position)
        decimal = table.decimal or self._form.decimal
        values = parse_numbers(table.cells[position], label, decimal, table.separator)
        return values * self._seconds if self._seconds else values

    def _has_clocks(self, position: int) -> bool:
        cells = self.table.cells[position]
        runs = range(0, len(cells), max(100, len(cells) // 100))
        sample = pa.concat_arrays([cells[i : i + 100].combine_chunks() for i in runs])
        if not matches(sample, "[1-9]").any():  # The column is nearly empty.
            sample = cells
        return bool(matches(sample, r"\d:\d").any())

    def _label(self, position: int) -> str:
        return f"{self.table.header.file}, {self.table.header.label(position)}"


def _trim(chunk: pa.Array) -> pa.Array:
    """Remove padding. A look at the raw bytes spares most columns this slow step."""
    data = np.frombuffer(chunk.buffers()[2] or b"", np.int8)  # Negative beyond ASCII.
    lowest = data.min(initial=127)
    if lowest > ord('"'):
        return chunk
    return pc.utf8_trim(chunk, _PADDING) if lowest < 0 else pc.ascii_trim(chunk, _ASCII_PADDING)


def _read_table(source: Source, wanted: Sequence[Column], form: Format) -> Table:
    """Go by the content, because exports often carry the wrong extension."""
    head = source.head()
    for signature, problem in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise ModelError(f"{source.name} is {problem}.")
    if head.startswith(b"PK\x03\x04"):
        return read_workbook(source, wanted, form.sheet)
    if head.startswith(b"PAR1"):
        return read_parquet(source, wanted or [1])
    return read_delimited(source, wanted, form.encoding)
