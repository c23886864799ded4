"""Decide which rows count, and keep the reason for each one that does not."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import Cells, equal, strings, to_mask
from gpusim.logs.log import Mask
from gpusim.logs.numbers import matches
from gpusim.logs.table import Table, fold

_TOTAL = r"(?i)^((grand |sub)?totals?|sum|summe|gesamt|average|mean)( ?:.*| \(.*)?$"
_FOOTER_ROWS = 20
_LISTED_VALUES = 12


class Rows:
    """The rows still in use, as one selection narrows them down."""

    def __init__(self, table: Table, skip_invalid: bool) -> None:
        self._table = table
        self._skip_invalid = skip_invalid
        self.kept = np.ones(len(next(iter(table.cells.values()))), bool)
        self.skipped: dict[str, int] = {}

    def skip(self, mask: Mask, reason: str) -> None:
        if count := int(np.count_nonzero(mask & self.kept)):
            self.skipped[reason] = self.skipped.get(reason, 0) + count
            self.kept &= ~mask

    def reject(self, mask: Mask, position: int, problem: str) -> None:
        """Stop at the first of these rows, unless the user chose to skip such rows."""
        header, bad = self._table.header, mask & self.kept
        if bad.any() and not self._skip_invalid:
            index, count = int(bad.argmax()), int(bad.sum())
            cell = self._table.cells[position][index].as_py()[:60]
            others = f" ({count:,} rows are like this)" if count > 1 else ""
            raise ModelError(
                f"{header.file}, row {header.rows_above_data + index + 1}: "
                f"{header.label(position)} is {cell!r}, which is {problem}{others}. "
                "Fix the log, or set skip_invalid = true to leave such rows out."
            )
        self.skip(bad, f"with {header.label(position)} {problem}")

    def require_some(self) -> None:
        if not self.kept.any():
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
            cause = (
                f"all were skipped ({reasons})" if reasons else "there are none below the header"
            )
            raise ModelError(f"{self._table.header.file} has no rows to use: {cause}.")

    def keep_matching(self, position: int, wanted: list[Any]) -> None:
        label, choices = self._table.header.label(position), " or ".join(map(str, wanted))
        self.skip(~self.matching(position, wanted), f"with {label} other than {choices}")

    def matching(self, position: int, wanted: list[Any]) -> Mask:
        """The rows with one of these values, of which some must still be in use."""
        cells, header = self._table.cells[position], self._table.header
        mask, label = is_among(cells, wanted), header.label(position)
        choices = " or ".join(map(str, wanted))
        if not (mask & self.kept).any():
            present = pc.unique(cells.filter(pa.array(self.kept))).sort()
            listed = ", ".join(map(repr, present[:_LISTED_VALUES].to_pylist()))
            if len(present) > _LISTED_VALUES:
                listed += f" and {len(present) - _LISTED_VALUES:,} more"
            among = " among the rows that the other filters keep" if mask.any() else ""
            guess = self._table.guessed_encoding
            hint = f" The file was read as {guess}; set encoding if that is wrong." if guess else ""
            raise ModelError(
                f"No row of {header.file} has {label} = {choices}{among}. "
                f"The values present are {listed}.{hint}"
            )
        return mask


def is_among(cells: Cells, wanted: list[Any]) -> Mask:
    """Compare loosely: case, spacing and a final full stop are ignored, and 1 equals 1.0."""
    keys = {_key(str(value)) for value in wanted}
    found = [cell for cell in pc.unique(cells).to_pylist() if _key(cell) in keys]
    return to_mask(pc.is_in(cells, strings(found)))


def not_data(table: Table) -> dict[str, Mask]:
    """Rows that are only part of the file's layout, by kind."""
    blank = np.logical_and.reduce([to_mask(equal(c, "")) for c in table.cells.values()])
    kinds = {"blank": blank}
    if table.header.rows_above_data == 0 and any(table.header.names):
        return kinds  # The names came from a schema, so the file holds nothing but records.
    labels = table.cells[0]
    # "#12" is a ticket and "#N/A" a failed formula, so a comment needs a space after its mark.
    kinds["in comments"] = np.logical_or.reduce(
        [
            to_mask(equal(labels, "#")),
            *(to_mask(pc.starts_with(labels, mark)) for mark in ("# ", "```")),
        ]
    )
    names = table.header.names
    if any(names) and pc.any(equal(labels, names[0])).as_py():
        kinds["repeating the header"] = np.logical_and.reduce(
            [to_mask(equal(cells, names[i])) for i, cells in table.cells.items()]
        )
    totals = kinds["of totals"] = np.zeros_like(blank)
    for index in np.flatnonzero(~blank)[: -_FOOTER_ROWS - 1 : -1]:
        label = labels.slice(index, 1)
        # A label that recurs, such as a priority of "Average", is data.
        if matches(label, _TOTAL)[0] and pc.sum(pc.equal(labels, label[0])).as_py() == 1:
            totals[index] = True
    return kinds


def _key(text: str) -> str:
    text = fold(text)
    text = text.removesuffix(".") or text
    if number := re.fullmatch(r"(-?\d+)(?:[.,](\d*?)0*)?", text):
        return f"{number[1]}.{number[2] or ''}"
    return text.removesuffix(" 00:00:00")  # Workbooks store a date as its midnight.
