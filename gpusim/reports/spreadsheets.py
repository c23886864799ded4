"""Tables as CSV, with users' text kept as text."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any


def records_csv(records: Sequence[Mapping[str, Any]]) -> str:
    names = list(dict.fromkeys(name for record in records for name in record))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row]
        for row in (names, *(map(record.get, names) for record in records))
    )
    return text.getvalue()


def as_text(cell: str) -> str:
    """An apostrophe stops a spreadsheet from taking a user's text for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
