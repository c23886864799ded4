"""Decide which rows count, and keep the reason for each one that does not."""

import json
import re
from collections import Counter

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.arrow import from_numpy
from gpusim.logs.columns import Field
from gpusim.logs.log import Mask
from gpusim.logs.table import NO_VALUE, Header

_FEW = 0.01  # The share of rows that can be left out with little risk of bias.
_ALIKE = 3
_MOST_MARKS = 3
_MARK = re.compile(r"\D+|-1|[09\W]+|(0001|9999)-.*")


class Rows:
    """The rows still in use, as a selection narrows them down, and what to tell the user."""

    def __init__(self, header: Header, count: int, skip_invalid: bool) -> None:
        self.header, self.file, self._skip_invalid = header, header.file, skip_invalid
        self.kept = np.ones(count, bool)
        self.skipped: dict[str, int] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def number(self, mask: Mask) -> int:
        """That of the first of these rows, as an editor or a spreadsheet shows it."""
        return self.header.rows_above_data + int(mask.argmax()) + 1

    def widened(self, among_kept: Mask) -> Mask:
        mask = np.zeros_like(self.kept)
        mask[self.kept] = among_kept
        return mask

    def skip(self, mask: Mask, reason: str) -> None:
        if count := int(np.count_nonzero(mask & self.kept)):
            self.skipped[reason] = self.skipped.get(reason, 0) + count
            self.kept &= ~mask
        if not self.kept.any():
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
            cause = f"all were skipped ({reasons})" if reasons else "none is below the header"
            raise ModelError(f"{self.file} has no rows to use: {cause}.")

    def reject(self, mask: Mask, field: Field, problem: str, hint: str = "") -> None:
        """Stop at these rows, or skip them if told to. If they are many or alike, they are a kind
        of customer and not slips, so skipping would bias the rest and is never advised."""
        bad, total = mask & self.kept, np.count_nonzero(self.kept)
        if not (count := np.count_nonzero(bad)):
            return
        cells = field.cells.filter(from_numpy(bad))[:1000].to_pylist()
        cell, alike = cells[0][:60], max(Counter(re.sub(r"\d+", "0", c) for c in cells).values())
        marks = list(dict.fromkeys(each[:60] for each in cells))
        slips = count <= max(1, _FEW * total) < total and not _ALIKE <= alike > len(cells) / 2
        if cell == NO_VALUE:
            problem = "a formula with no stored value"
            advice = "Open the workbook in a spreadsheet and save it, so that it is calculated."
        elif count < total and len(marks) <= _MOST_MARKS and all(map(_MARK.fullmatch, marks)):
            missing = json.dumps(marks if len(marks) > 1 else cell, ensure_ascii=False)
            advice = f'If that means "not recorded", set missing = {missing}. If not, fix the log.'
        elif slips:
            advice = "Fix the log, or set skip_invalid = true to leave such rows out."
        else:
            advice = f"{hint} Leaving such rows out would bias the rest, so fix the log.".strip()
        fault = f"row {self.number(bad)}: {field.name} is {cell!r}, which is {problem}"
        if not self._skip_invalid:
            others = f" ({count:,} rows are like this)" if count > 1 else ""
            raise ModelError(f"{self.file}, {fault}{others}. {advice}")
        self.skip(bad, f"with {field.name} {problem}")
        if not slips:
            self.warnings.append(
                f"skip_invalid left out {count:,} of {total:,} rows, such as {fault}. If they "
                "differ from the rest, as the longest times may, the result is biased."
            )
