"""Tell a log's format from its content, because exports often carry the wrong extension."""

import io
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from gpusim import text
from gpusim.errors import ModelError
from gpusim.logs.delimited import read_delimited
from gpusim.logs.keys import Format
from gpusim.logs.log import Column
from gpusim.logs.records import JSON_START, read_frame, read_json, read_parquet
from gpusim.logs.source import Source
from gpusim.logs.table import Table
from gpusim.logs.workbooks import read_workbook

_TOP = 1 << 20  # The characters in which a text must show its layout.
_OTHER_PACKING = (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|head|meta|style)", re.I)


def read_table(file: Any, wanted: Sequence[Column], form: Format) -> Table:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(file, pandas.DataFrame | pandas.Series):
        return read_frame(file, wanted)
    source = Source(file)
    with source.open() as file:
        head = file.read(4096)
    if head.startswith(_OTHER_PACKING):
        raise ModelError(f"{source.name} is compressed, and not with gzip. Unpack it first.")
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(source, wanted, form.sheet)
    if head.startswith(b"PAR1"):
        return read_parquet(source, wanted)
    encodings = text.encodings(head, source.name, form.encoding)
    for encoding in encodings:
        with suppress(UnicodeError), io.TextIOWrapper(source.open(), encoding) as stream:
            table = _read_text(source, stream, wanted)
            guessed = encoding if form.encoding is None and encoding in text.CODE_PAGES else None
            return replace(table, header=replace(table.header, guessed_encoding=guessed))
    raise text.undecodable(source.name, encodings[0])


def _read_text(source: Source, stream: io.TextIOWrapper, wanted: Sequence[Column]) -> Table:
    with io.TextIOWrapper(source.open(), stream.encoding) as start:
        top = start.read(_TOP)
    if _MARKUP.match(top):
        raise ModelError(f"{source.name} is a web page or XML. Save it as xlsx from a spreadsheet.")
    if JSON_START.match(top):
        return read_json(source, top, stream, wanted)
    return read_delimited(source.name, top, stream, wanted)
