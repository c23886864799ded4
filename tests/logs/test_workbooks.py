"""Workbooks: their kinds, their typed cells, and those that would exhaust the machine."""

import datetime as dt
import io
import zipfile

import pytest
import xlwt

from gpusim.errors import ModelError
from gpusim.logs import workbooks
from tests.logs.common import read, workbook

SHEET = "xl/worksheets/sheet2.xml"


def edited(content, old, new):
    original, stream = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    assert old in original.read(SHEET)
    with zipfile.ZipFile(stream, "w") as archive:
        for name in original.namelist():
            part = original.read(name)
            archive.writestr(name, part.replace(old, new) if name == SHEET else part)
    return stream.getvalue()


def ods(*cells):
    rows = "".join(
        f"<table:table-row><table:table-cell {cell}/></table:table-row>" for cell in cells
    )
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    return stream.getvalue()


def test_xls():
    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet, style = book.add_sheet("calls"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet.write(1, 1, "at")
    for row, minute in ((2, 0), (3, 7)):
        sheet.write(row, 1, dt.datetime(2025, 1, 2, 9, minute), style)
    book.save(stream)
    assert read(stream.getvalue(), timestamp=2).values == [420]


def test_ods():
    times = [f'office:value-type="time" office:time-value="PT{h}H03M05S"' for h in ("00", "25")]
    assert read(ods(*times)).values.tolist() == [185, 90185]
    with pytest.raises(ModelError, match=r"row 3: .* formula with no stored value"):
        read(ods(*times, 'table:formula="of:=1+1"'))
    with pytest.raises(ModelError, match="the limit for a"):
        read(ods(f'{times[0]} table:number-columns-repeated="60000000"'))


def test_a_stated_decimal_mark_applies_only_to_text():
    book = workbook(a=[["t"], [1.125], ["1.125"]])
    assert read(book, decimal=",").values.tolist() == [1.125, 1125]


def test_errors_and_formulas_with_no_value_are_not_blanks():
    with pytest.raises(ModelError, match="row 3: t is '#N/A'"):
        read(workbook(a=[["t"], [1], ["#N/A"]]))
    book = workbook(a=[["id", "t"], [1, 5], [2, "=1+1"], ["Total", "=SUM(B2:B3)"]])
    for unsaved in (book, edited(book, b"<v />", b"<v>0</v>")):
        with pytest.raises(ModelError, match=r"row 3: .* formula with no stored value\. Open"):
            read(unsaved, column=["id", "t"])
    assert read(edited(book, b"<v />", b"<v>2</v>"), column="t").values.tolist() == [5, 2]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'<row r="2">', b'<row r="2000000000">'),
        (b'r="A2"', b'r="XFD1048576"'),
        (b'<row r="2">', b'<row r="2">' + b"<c/>" * 5000),
    ],
    ids=["a distant row", "a distant cell", "empty cells"],
)
def test_vast_sheets_are_refused_before_they_are_parsed(old, new, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_EMPTY_CELLS", 1000)
    with pytest.raises(ModelError, match="the limit for a"):
        read(edited(workbook(a=[["t"], [1]]), old, new))
