"""Decide which rows count, and keep the reason for each one that does not."""

import re
from collections import Counter

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.arrow import from_numpy
from gpusim.logs.log import Mask
from gpusim.logs.table import Table

_FEW = 0.01  # The share of rows that can be left out with little risk of bias.
_ALIKE = 3


class Rows:
    """The rows still in use, as a selection narrows them down, and what to tell the user."""

    def __init__(self, table: Table, skip_invalid: bool) -> None:
        self._table = table
        self._skip_invalid = skip_invalid
        self.kept = np.ones(len(next(iter(table.cells.values()))), bool)
        self.skipped: dict[str, int] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def number(self, mask: Mask) -> int:
        """That of the first of these rows, as an editor or a spreadsheet shows it."""
        return self._table.header.rows_above_data + int(mask.argmax()) + 1

    def widened(self, among_kept: Mask) -> Mask:
        mask = np.zeros_like(self.kept)
        mask[self.kept] = among_kept
        return mask

    def skip(self, mask: Mask, reason: str) -> None:
        if count := int(np.count_nonzero(mask & self.kept)):
            self.skipped[reason] = self.skipped.get(reason, 0) + count
            self.kept &= ~mask

    def reject(
        self, mask: Mask, position: int, problem: str, advice: str = "", forms: str = ""
    ) -> None:
        """Stop at the first of these rows, unless the user chose to skip such rows.

        Rows that are many or alike are a kind of customer, and not slips. Skipping them would
        bias the rest, so it is never advised.
        """
        header, bad = self._table.header, mask & self.kept
        if not (count := int(np.count_nonzero(bad))):
            return
        label, total = header.label(position), int(np.count_nonzero(self.kept))
        cells = self._table.cells[position].filter(from_numpy(bad))[:1000].to_pylist()
        commonest = Counter(re.sub(r"\d+", "0", cell) for cell in cells).most_common(1)[0][1]
        slips = count <= max(1, _FEW * total) < total and not _ALIKE <= commonest > len(cells) / 2
        example = f"{label} is {cells[0][:60]!r}, which is {problem}"
        if self._skip_invalid:
            self.skip(bad, f"with {label} {problem}")
            if not slips:
                self.warnings.append(
                    f"skip_invalid left out {count:,} of {total:,} rows, such as row "
                    f"{self.number(bad)}: {example}. If they differ from the rest, as the longest "
                    "times may, the result is biased."
                )
            return
        mark = cells[0][:60] if len(set(cells)) == 1 and count < total else None
        raise ModelError(
            f"{header.file}, row {self.number(bad)}: {example}"
            f"{f' ({count:,} rows are like this)' if count > 1 else ''}. "
            f"{f'The forms read include {forms}. ' if forms and not slips else ''}"
            f"{advice or _advice(slips, mark)}"
        )

    def require_some(self) -> None:
        if not self.kept.any():
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
            cause = (
                f"all were skipped ({reasons})" if reasons else "there are none below the header"
            )
            raise ModelError(f"{self._table.header.file} has no rows to use: {cause}.")


def _advice(slips: bool, repeated: str | None) -> str:
    if repeated and re.fullmatch(r"\D+|-(1|9+)|[09\W]+", repeated):
        return f'If that means "not recorded", set missing = "{repeated}". If not, fix the log.'
    if slips:
        return "Fix the log, or set skip_invalid = true to leave such rows out."
    return "Check the column, or fix the log. Leaving these rows out would bias the rest."
