"""Tables as CSV and as workbooks, with users' text kept as text."""

import csv
import io
import math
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


def workbook(sheets: Mapping[str, Sequence[Mapping[str, Any]]], notes: Sequence[str]) -> bytes:
    """An .xlsx file with a sheet for each list of records, and one of notes."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.worksheets[0])
    for title, records in {**sheets, "Notes": [{"notes": note} for note in notes]}.items():
        sheet = book.create_sheet(title)
        names = list(dict.fromkeys(name for record in records for name in record))
        for column, name in enumerate(names, 1):
            for row, value in enumerate([name, *(record.get(name) for record in records)], 1):
                cell = sheet.cell(row, column)
                if value is None or isinstance(value, int) or _is_finite(value):
                    cell.value = value
                    cell.number_format = _format(name, value)
                else:
                    cell.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value))
                    cell.data_type = "s"  # Whatever it begins with, it is no formula.
            heading = sheet.cell(1, column)
            heading.font = Font(bold=True)
            sheet.column_dimensions[heading.column_letter].width = max(len(name), 10) + 3
        sheet.freeze_panes = "A2"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _is_finite(value: Any) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def _format(name: str, value: Any) -> str:
    if name in ("service_level", "utilization", "blocking") or name.startswith("p_"):
        return "0.0%"
    return "0.0##" if isinstance(value, float) and 0.1 <= abs(value) < 1e9 else "General"


def as_text(cell: str) -> str:
    """An apostrophe stops a spreadsheet from taking a user's text for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
