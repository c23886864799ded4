"""Workbooks: xlsx, xlsb, xls and ods, read by calamine.

Calamine holds a sheet as a full grid, and gives errors and formulas with no value as blanks. So a
workbook's XML is first checked for size, and such cells are rewritten as text.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from gpusim.errors import ModelError, unknown
from gpusim.logs.log import Column
from gpusim.logs.source import MAX_ROWS, MAX_WHOLE_BYTES, Source
from gpusim.logs.table import LABEL, NO_VALUE, SAMPLE_ROWS, Row, Table, as_text, find_header, gather

MAX_CELLS = 50_000_000  # In the rectangle around a sheet's values.
MAX_EMPTY_CELLS = 1_000_000

_ADVICE = "Delete the unused rows and columns, or save the sheet as CSV."
_TOO_LARGE = f"beyond the limit for a workbook. {_ADVICE}"
_FILLED_CELL = re.compile(rb""" r=["']([A-Z]*)(\d{8,}|\d+(?=["'][^<>/]*>))""")
_FORMULA = rb"<((?:\w+:)?)c\b([^<>]*)>\s*<\1f\b(?:[^<>]*/>|[^<>]*>[^<]*</\1f>)\s*%b\s*</\1c>"
_UNSTORED = re.compile(_FORMULA % rb"(<\1v\s*/>|<\1v></\1v>)?")
_ZERO = re.compile(_FORMULA % rb"(<\1v>0</\1v>)")
_ODS_UNSTORED = re.compile(rb"<table:table-cell(?![^>]*value-type)(?=[^>]*table:formula=[^>]*/>)")
_ODS_MARK = rb'\g<0> office:value-type="string" office:string-value="%b"' % NO_VALUE.encode()


def read_workbook(source: Source, columns: Sequence[Column], sheet: str | int | None) -> Table:
    with source.open(seekable=True) as stream:
        content = stream.read(MAX_WHOLE_BYTES + 1)
    source.check_bytes(len(content), "workbook", _ADVICE)
    try:
        content = _prepared(source, content) if content.startswith(b"PK") else content
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        rows = _rows(book, _choose_sheet(source, book, sheet, columns))
        top = list(islice(rows, SAMPLE_ROWS))
        header = find_header(source.name, texts := [[*map(as_text, row)] for row in top], columns)
        body = slice(header.rows_above_data, None)
        labelled = ([*row, next(filter(None, row), "")] for row in chain(top[body], rows))
        return gather(header, labelled, [*header.positions(columns), LABEL], texts[body])
    except (ModelError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        raise source.damaged("xlsx, xls or ods workbook, or has a password", error) from None


def _prepared(source: Source, content: bytes) -> bytes:
    packed, rewritten = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    names = packed.namelist()
    if not any(name.lower().startswith(("xl", "content.xml")) for name in names):
        raise ModelError(f"{source.name} is a zip archive, and not a workbook. Unpack it first.")
    source.check_bytes(sum(part.file_size for part in packed.infolist()), "workbook", _ADVICE)
    # Libraries that cannot calculate may store 0 for every formula, and ask for it to be redone.
    stale = "xl/workbook.xml" in names and b"fullCalcOnLoad" in packed.read("xl/workbook.xml")
    with zipfile.ZipFile(rewritten, "w") as archive:
        for name in dict.fromkeys(names):
            xml = packed.read(name)
            # An element of XML that says anything takes at least seven bytes.
            if xml.count(b"<") - xml.count(b"</") > MAX_EMPTY_CELLS + len(xml) / 7.1:
                raise ModelError(f"{source.name} has millions of empty cells, {_TOO_LARGE}")
            if b"sheetData" in xml:
                _check_size(source, *_xlsx_size(xml))
                xml = _faults_as_text(xml, stale)
            elif name == "content.xml":  # Without its empty value, an error shows its text.
                for sheet in xml.split(b"<table:table "):
                    _check_size(source, *_ods_size(sheet))
                xml = _ODS_UNSTORED.sub(_ODS_MARK, xml.replace(b' office:string-value=""', b""))
            archive.writestr(name, xml)
    return rewritten.getvalue()


def _xlsx_size(xml: bytes) -> tuple[int, int]:
    height, letters = xml.count(b"row>"), {b""}
    for cell in _FILLED_CELL.finditer(xml):
        height = max(height, int(cell[2]))
        letters.add(cell[1])
    width = max(sum((c - 64) * 26**i for i, c in enumerate(name[::-1])) for name in letters)
    # Cells need not say where they are. One with a value takes at least 15 bytes.
    return height, width or max(map(len, xml.partition(b"sheetData")[2].split(b"row>"))) // 15


def _ods_size(xml: bytes) -> tuple[int, int]:
    def count(text: bytes, element: bytes, kind: bytes) -> int:
        text = text[: text.find(b">", last) if (last := text.rfind(b"value-type")) > 0 else 0]
        return text.count(element) + sum(map(int, re.findall(kind + rb'-repeated="(\d+)', text)))

    widths = (count(row, b"<table:table-cell", b"columns") for row in xml.split(b"table-row>"))
    return count(xml, b"<table:table-row", b"rows"), max(widths)


def _check_size(source: Source, height: int, width: int) -> None:
    if height * width > MAX_CELLS or height > MAX_ROWS:
        raise ModelError(f"{source.name} has {height:,} rows by {width:,} columns, {_TOO_LARGE}")


def _faults_as_text(xml: bytes, stale: bool) -> bytes:
    def marked(cell: re.Match[bytes]) -> bytes:
        if cell[3] and b't="str"' in cell[2] and b">0<" not in cell[3]:
            return cell[0]  # Its value is the empty text.
        place = re.sub(rb' t="\w+"', b"", cell[2])
        return b'<c%b t="str"><v>%b</v></c>' % (place, NO_VALUE.encode())

    if formulas := len(re.findall(rb"[<:]f[ >/]", xml)) if b"f>" in xml else 0:
        zeros, count = _ZERO.subn(marked, xml) if stale else (xml, 0)
        xml = zeros if count == formulas else _UNSTORED.sub(marked, xml)
    return xml.replace(b' t="e"', b' t="str"')


def _rows(book: Any, name: str) -> Iterator[list[Any]]:
    sheet = book.get_sheet_by_name(name)
    margin = [""] * (sheet.start or (0, 0))[1]  # Calamine drops the empty columns on the left.
    return (margin + row for row in (sheet.iter_rows() if sheet.start else ()))


def _choose_sheet(source: Source, book: Any, wanted: Any, columns: Sequence[Column]) -> str:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        named = {name.strip().casefold(): name for name in names}
        known = named | numbered if isinstance(wanted, int) else numbered | named
        if found := known.get(str(wanted).strip().casefold()):
            return found
        raise unknown("sheet", wanted, names)
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    several = visible if len(visible) > 1 else []  # Each is parsed to be looked at.
    tops = {n: [[*map(as_text, r)] for r in islice(_rows(book, n), 100)] for n in several}
    fitting = [name for name in several if _has_columns(tops[name], columns)]
    candidates = fitting or [name for name in several if tops[name]] or (visible + names)[:1]
    if len(candidates) == 1:
        return candidates[0]
    raise ModelError(
        f"{source.name} has {'several sheets' if fitting else 'no sheet'} with the columns asked "
        f"for. Set sheet to one of: {', '.join(candidates)}."
    )


def _has_columns(top: Sequence[Row], columns: Sequence[Column]) -> bool:
    try:
        find_header("", top, columns).positions(columns)
    except ModelError:
        return False
    return bool(columns) or any(cell[:1].isdigit() for row in top for cell in row)
