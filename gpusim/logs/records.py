"""Records that name their own fields: JSON, JSON Lines, Parquet, and pandas frames."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import strings
from gpusim.logs.fields import MAX_ROW_BYTES
from gpusim.logs.log import Column
from gpusim.logs.source import MAX_WHOLE_BYTES, Source, check_rows
from gpusim.logs.table import SAMPLE_ROWS, Header, Table, as_text, gather, trim

_NOT_DATA = r"\s*(?:(?://|#|```).*\s*)*+"
JSON_START = re.compile(_NOT_DATA + r'(\{\s*"|\[\s*[\[{]|\[[-\d\s.e]+,[-\d\s.,e]+(\]\s*)?$)')
_NAMING_RECORDS = 10_000  # A field must appear within this many.


def read_json(source: Source, top: str, stream: TextIO, columns: Sequence[Column]) -> Table:
    in_lines = re.match(_NOT_DATA + r"\{.*\},? *\n" + _NOT_DATA + r"\{", top)
    records = _lines(source, stream) if in_lines else iter(_document(source, stream))
    first = list(islice(records, _NAMING_RECORDS))
    paths = list(dict.fromkeys(path for record in first for path in _paths(record)))
    if not paths:
        raise ModelError(f"{source.name} has no records. Export the log again.")
    header = Header(source.name, [".".join(k for k in p if isinstance(k, str)) for p in paths])
    positions = header.positions(columns)
    rows: Any = ({i: _field(each, paths[i]) for i in positions} for each in chain(first, records))
    sample = [[as_text(_field(each, path)) for path in paths] for each in first[:SAMPLE_ROWS]]
    return gather(header, rows, positions, sample)


def _lines(source: Source, stream: TextIO) -> Iterator[Any]:
    """Blank lines and comments give None, so that rows keep their numbers."""
    for number, line in enumerate(iter(lambda: stream.readline(MAX_ROW_BYTES), ""), 1):
        check_rows(source.name, number)
        try:
            yield json.loads(line.rstrip(", \n")) if line.strip()[:1] not in "/#`" else None
        except (ValueError, RecursionError):
            raise source.damaged("JSON file", f"line {number}") from None


def _document(source: Source, stream: TextIO) -> list[Any]:
    text = stream.read(MAX_WHOLE_BYTES + 1)
    source.check_bytes(len(text), "JSON document", "Save it as JSON Lines or CSV.")
    values, at, skip = [], 0, re.compile(_NOT_DATA)
    try:
        while (at := skip.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            value, at = json.JSONDecoder().raw_decode(text, at)
            values.append(value)
        records = values if len(values) > 1 else _records(values[0])
    except (ValueError, TypeError, RecursionError) as error:
        raise source.damaged("JSON file", error) from None
    check_rows(source.name, len(records))
    return records


def _records(document: Any) -> list[Any]:
    """The rows of a list, of a list within an answer from a web service, or of a set of columns."""
    if isinstance(document, list):
        return document
    if isinstance(names := document.get("columns"), list) and "data" in document:
        return [dict(zip(map(str, names), row, strict=False)) for row in document["data"]]
    if "schema" in document and isinstance(document.get("data"), list):
        return document["data"]
    found = {".".join(path): _field(document, path) for path in _paths(document)}
    lists = {key: each for key, each in found.items() if isinstance(each, list) and each}
    tables = [key for key, each in lists.items() if isinstance(each[0], dict | list)]
    if len(longer := [key for key in tables if len(lists[key]) > 1]) > 1:
        raise ValueError(f"it has several lists of records: {', '.join(longer)}")
    if tables:
        return lists[(longer or tables)[0]]
    if not lists and all(isinstance(each, dict) for each in document.values()):
        if not all(key.isdecimal() for each in document.values() for key in each):
            return list(document.values())
        lists = {key: list(each.values()) for key, each in document.items()}  # As pandas writes.
    rows = zip(*lists.values(), strict=True)
    return [dict(zip(lists, row, strict=True)) for row in rows] or [document]


def _paths(record: Any, within: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    if isinstance(record, dict) and len(within) < 8:
        for key, value in record.items():
            yield from _paths(value, (*within, key))
    elif isinstance(record, list) and not within:
        yield from ((i,) for i in range(len(record)))
    elif record is not None or within:
        yield within


def _field(record: Any, path: Iterable[Any]) -> Any:
    try:
        for key in path:
            record = record[key]
    except (LookupError, TypeError):
        return None
    return record


def read_parquet(source: Source, columns: Sequence[Column]) -> Table:
    import pyarrow.parquet

    try:
        with source.open(seekable=True) as stream:
            file = pyarrow.parquet.ParquetFile(stream)
            check_rows(source.name, file.metadata.num_rows)
            header = Header(source.name, names := file.schema_arrow.names)
            top = next(file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
            positions = header.positions(columns)
            wanted = {i: file.read([names[i]], use_threads=False)[0] for i in positions}
    except (pa.ArrowException, OSError) as error:
        raise source.damaged("Parquet file", error) from None
    return replace(_table(header, wanted, top.columns if top else []), decimal=".")


def read_frame(frame: Any, columns: Sequence[Column]) -> Table:
    """An index that has a name or holds times comes after the columns."""
    name = f"the {'series' if frame.ndim == 1 else 'frame'}"
    check_rows(name, len(frame))
    named = [(frame.name, frame)] if frame.ndim == 1 else list(frame.items())
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        key = level.name or ("index" if level.dtype.kind == "M" else None)
        if key and key not in dict(named) and (columns or frame.ndim > 1):
            named.append((key, level.to_series()))
    named = named or [(None, frame.index[:0].to_series())]  # It has no columns, and so no rows.
    header = Header(name, [as_text(key) for key, _ in named])
    wanted = {i: named[i][1] for i in header.positions(columns)}
    return _table(header, wanted, [each.iloc[:SAMPLE_ROWS] for _, each in named])


def _table(header: Header, wanted: dict[int, Any], top: Sequence[Any]) -> Table:
    sample = list(zip(*(_as_text(column)[0].to_pylist() for column in top), strict=True))
    texts = map(_as_text, wanted.values())
    cells, numeric = (dict(zip(wanted, each, strict=True)) for each in zip(*texts, strict=True))
    return Table(header, cells, sample, numeric)


def _as_text(column: Any) -> tuple[pa.ChunkedArray, Any]:
    """The cells of an Arrow or pandas column, and which of them are numbers."""
    if str(getattr(column, "dtype", "")).startswith("period"):
        column = column.dt.start_time
    with suppress(pa.ArrowException):  # The cells differ in type, or have no form as text.
        column = pa.array(column, from_pandas=True) if hasattr(column, "iloc") else column
        numeric = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
        if pa.types.is_duration(column.type):
            values = pc.unique(column := column.cast(pa.duration("us"), safe=False))
            column = strings([*map(as_text, values.to_pylist())]).take(pc.index_in(column, values))
        texts = pc.fill_null(column.cast(pa.string()), strings([""])[0])
        chunks = map(trim, getattr(texts, "chunks", [texts]))
        return pa.chunked_array(chunks, pa.string()), np.full(len(column), numeric)
    cells = getattr(column, "to_pylist", lambda: column.to_numpy(object, na_value=None))()
    table = gather(Header("", []), zip(cells), [0], [])
    return table.cells[0], table.numeric[0]
