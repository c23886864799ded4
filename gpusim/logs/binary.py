"""Workbooks and Parquet files. Their typed cells are written out as unambiguous text."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError, unknown
from gpusim.logs.log import Column
from gpusim.logs.source import Source
from gpusim.logs.table import SAMPLE_ROWS, Header, Row, Table, find_header, fold, gather

MAX_WORKBOOK_BYTES = 200_000_000  # Unpacked. Workbooks parse at only a few megabytes a second.


def read_parquet(source: Source, columns: Sequence[Column]) -> Table:
    import pyarrow.parquet

    with source.open() as stream:
        try:
            file = pyarrow.parquet.ParquetFile(stream)
            source.check_rows(file.metadata.num_rows)
            header = Header(source.name, file.schema_arrow.names)
            cells = {
                i: _column_text(file.read([header.names[i]], use_threads=False).column(0))
                for i in {*map(header.find, columns)}
            }
        except (pa.ArrowException, OSError) as error:
            raise _damaged(source, "Parquet file", error) from None
    return Table(header, cells, decimal=".")


def read_workbook(source: Source, columns: Sequence[Column], sheet: str | int | None) -> Table:
    import openpyxl

    with source.open() as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it drops.
        try:
            if sum(f.file_size for f in zipfile.ZipFile(stream).infolist()) > MAX_WORKBOOK_BYTES:
                raise ModelError(
                    f"{source.name} unpacks to more than {MAX_WORKBOOK_BYTES // 10**6} MB, the "
                    "limit for a workbook. Save the sheet as CSV."
                )
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            chosen = _choose_sheet(source.name, book.worksheets, sheet, columns)
            rows = _rows(chosen)
            sample = list(islice(rows, SAMPLE_ROWS))
            header = find_header(source.name, sample, columns)
            body = chain(sample[header.rows_above_data :], rows)
            return Table(header, gather(body, header.positions(columns)))
        except ModelError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
            raise _damaged(source, "xlsx workbook", error) from None


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some exporters record the size wrongly.
    return ([_cell_text(cell) for cell in row] for row in sheet.values)


def _has_columns(sheet: Any, columns: Sequence[Column]) -> bool:
    try:
        find_header("", list(islice(_rows(sheet), 100)), columns).positions(columns)
    except ModelError:
        return False
    return True


def _choose_sheet(
    file: str, sheets: Sequence[Any], wanted: str | int | None, columns: Sequence[Column]
) -> Any:
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        fitting = [sheet for sheet in visible if _has_columns(sheet, columns)]
        candidates = (
            fitting or [sheet for sheet in visible if _has_columns(sheet, [])] or sheets[:1]
        )
        if len(candidates) == 1:
            return candidates[0]
        problem = "several sheets" if fitting else "no sheet"
        raise ModelError(
            f"{file} has {problem} with the columns asked for. Set sheet to one of: "
            f"{', '.join(sheet.title for sheet in candidates)}."
        )
    for number, sheet in enumerate(sheets, 1):
        if wanted == number or fold(str(wanted)) == fold(sheet.title):
            return sheet
    raise unknown("sheet", wanted, (sheet.title for sheet in sheets))


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell).total_seconds(), 60)
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell)


def _column_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_duration(column.type):
        coded = column.cast(pa.duration("us"), safe=False).combine_chunks().dictionary_encode()
        texts = pa.array(map(_cell_text, coded.dictionary.to_pylist()), pa.string())
        column = pa.chunked_array([texts.take(coded.indices)])
    return pc.fill_null(column.cast(pa.string()), "")


def _damaged(source: Source, kind: str, error: Exception) -> ModelError:
    return ModelError(f"{source.name} is not a readable {kind} ({error}). Export it again.")
