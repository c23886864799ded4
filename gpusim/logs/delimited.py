"""Text files: separated by commas, semicolons, tabs or bars, or aligned with spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gpusim import text
from gpusim.errors import ModelError
from gpusim.logs.log import Column
from gpusim.logs.source import Source
from gpusim.logs.table import SAMPLE_ROWS, Header, Row, Table, find_header, gather, is_value

_SPACES = " "
_ONE_COLUMN = "\x1f"  # A separator that no line contains.
_COMMENT = ("#", ";", "%", "```")
_COMMENT_ROW = ("#",)
_DATE = r"([a-z]{3,9} )?(\d+[-/. ]\w+[-/. ]\d+|\d{6}|\d{8})[T ]"
_LONE_VALUE = re.compile(
    rf"[-+]?[\d.]+(?:,\d+)?(?:e[-+]?\d+)?|({_DATE})?-?\d+:[\d:.,+Z-]+( [AP]M| UTC)?", re.I
)


def read_delimited(source: Source, columns: Sequence[Column], encoding: str | None) -> Table:
    used, line_count = _scan(source, encoding)
    with io.TextIOWrapper(source.open(), used) as lines:
        sample = list(islice(lines, SAMPLE_ROWS))
    separator = _find_separator(sample)
    header = find_header(source.name, _split_sample(sample, separator), columns)
    positions = header.positions(columns)

    cells = None
    if separator != _SPACES:
        cells = _read_regular(source, used, separator, header, positions)
    # Fewer rows than lines means line breaks in quotes, or a stray quote that swallowed rows.
    if cells is None or len(cells[0]) != line_count - header.rows_above_data:
        with io.TextIOWrapper(source.open(), used) as lines:
            body = islice(lines, header.rows_above_data, None)
            cells = gather(_irregular_rows(body, separator, header), positions)
    guessed = used if encoding is None and used in text.CODE_PAGES else None
    return Table(header, cells, separator, guessed_encoding=guessed)


def _scan(source: Source, stated: str | None) -> tuple[str, int]:
    """The encoding and the number of lines. A log that is too long is refused before parsing."""
    candidates = text.encodings(source.head(), source.name, stated)
    for encoding in candidates:
        count, last = 0, "\n"
        try:
            with io.TextIOWrapper(source.open(), encoding) as stream:
                while block := stream.read(1 << 18):
                    # NumPy counts several times faster than str.count.
                    count += int(np.count_nonzero(np.frombuffer(block.encode(), "B") == ord("\n")))
                    last = block[-1]
                    source.check_rows(count - 1)
        except UnicodeError:
            continue
        return encoding, count + (last != "\n")
    raise text.undecodable(source.name, candidates[0])


def _find_separator(sample: Sequence[str]) -> str:
    if sample and (declared := re.fullmatch(r'"?sep=([\t,;|])"?\s*', sample[0])):
        return declared[1]
    lines = [line for line in sample if line.strip()]
    lines = [line for line in lines if not line.lstrip().startswith(_COMMENT)][:200] or lines
    body = lines[len(lines) // 2 :]  # Titles are at the top.
    lone = [bool(_LONE_VALUE.fullmatch(line.strip())) for line in lines]
    if 2 * sum(lone[len(lines) // 2 :]) > len(body):
        # "1,5" is one number under a header with no comma, and otherwise two.
        above = lines[: lone.index(True)]
        if "," not in (above[-1] if above else "".join(lines)):
            return _ONE_COLUMN

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in _split_sample(body, separator) if len(row) > 1)
        if 2 * widths.total() < len(body):
            return 0
        usual = max(widths, key=widths.__getitem__, default=0)
        return sum(len(row) == usual for row in _split_sample(lines, separator))

    # Commas come last, because they also appear inside numbers and names.
    best = max("\t;|,", key=agreement)
    return best if agreement(best) else _SPACES


def _split_sample(lines: Sequence[str], separator: str) -> list[Row]:
    if separator == _SPACES:
        return [[] if line.lstrip().startswith(_COMMENT) else line.split() for line in lines]
    limit = csv.field_size_limit()
    return [
        next(csv.reader([line[:limit]], delimiter=separator, skipinitialspace=True))
        for line in lines
    ]


def _read_regular(
    source: Source, encoding: str, separator: str, header: Header, positions: Sequence[int]
) -> dict[int, pa.ChunkedArray] | None:
    """The fast path, for a file whose rows all have the width of the header."""
    names = [str(i) for i in range(len(header.names))]
    with source.open() as stream:
        try:
            table = pyarrow.csv.read_csv(
                stream,
                pyarrow.csv.ReadOptions(
                    column_names=names,
                    skip_rows=header.rows_above_data,
                    encoding=encoding.removesuffix("-sig"),
                    use_threads=False,
                ),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=[names[i] for i in positions],
                    column_types=dict.fromkeys(names, pa.string()),
                ),
            )
        except pa.ArrowInvalid:
            return None
    return dict(zip(positions, table.columns, strict=True))


def _irregular_rows(lines: Iterable[str], separator: str, header: Header) -> Iterator[Row]:
    """Rows among comments and short lines. One whose columns may have shifted is an error."""
    width, aligned = len(header.names), separator == _SPACES
    rows: Iterable[Row] = (
        map(str.split, lines)
        if aligned
        else csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    )
    number = header.rows_above_data
    try:
        for row in rows:
            number += 1
            if not row or (len(row) == width and not (aligned and row[0].startswith(_COMMENT))):
                yield row
            elif row[0].startswith(_COMMENT) and (aligned or not is_value(row[0][1:])):
                yield _COMMENT_ROW
            elif aligned or any(cell.strip() for cell in row[width:]):
                raise ModelError(
                    f"{header.file}, row {number}: there are {len(row)} fields where the table "
                    f"has {width}. Fix the row, or save the log as CSV with its text in quotes."
                )
            else:
                yield row
    except csv.Error:
        raise ModelError(
            f"{header.file}, row {number + 1}: a quotation mark is misplaced or never closed. "
            "Fix the row, or export the log again."
        ) from None
