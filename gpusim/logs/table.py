"""Chosen columns of a file, as text. Every format ends up here, so all are interpreted alike."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError, unknown
from gpusim.logs.arrow import raw, strings
from gpusim.logs.log import Column, Indices, Mask
from gpusim.logs.numbers import WITH_UNITS

Row = Sequence[str]
SAMPLE_ROWS = 1000  # The header must lie within this many rows of the top.
LABEL = -1  # Stands for the first cell of a row that is not blank.
NO_VALUE = "#FORMULA"  # Stands for one whose value a workbook does not store.

_PADDING = ' \t"\0'
_INVISIBLE = "\u200b\u200e\u200f\ufeff"
_VALUE = re.compile(
    r"[-+]?[.,]?\d[\d\s.,:/+'TZe-]*([AP]M|UTC)?|.*\d:\d\d(.*\d|(:\d\d)? [A-Z]{2,4})"
    rf"|\d+[ -][a-z]{{3,9}}[ -]\d+|(?=P?T?\d){WITH_UNITS}",
    re.I,
)
_UNDERLINE = re.compile(r"[-=+:_ ]*|[(\[]?(m?s|sec(ond)?s?|min(ute)?s?|h(ours)?|[hms:]{4,})[)\]]?")


@dataclass(frozen=True)
class Header:
    """The names of a file's columns, which are blank if it has none."""

    file: str
    names: Row
    rows_above_data: int = 0
    guessed_encoding: str | None = None

    def find(self, column: Column) -> int:
        """The position of a column given by name or number."""
        if isinstance(column, str):
            for same in (str.strip, fold, _letters):
                found = [i for i, name in enumerate(self.names) if same(name) == same(column) != ""]
                if len(found) == 1:
                    return found[0]
                if found:
                    raise ModelError(
                        f"{self.file} has several columns named {column!r}. Give the number of "
                        f"one instead: {' or '.join(str(i + 1) for i in found)}."
                    )
        # The keys of a TOML table are strings even when they are numbers.
        if str(column).isdecimal() and 1 <= int(column) <= len(self.names):
            return int(column) - 1
        if isinstance(column, str) and any(self.names):
            error = unknown("column", column, filter(None, self.names))
            raise ModelError(f"{self.file}: {error}")
        raise ModelError(f"{self.file} has no column {column!r}. {self.describe()}")

    def positions(self, columns: Iterable[Column]) -> list[int]:
        return sorted({*map(self.find, columns)}) or [0]

    def label(self, position: int) -> str:
        return self.names[position] or f"column {position + 1}"

    def describe(self) -> str:
        if any(self.names):
            return f"Its columns, numbered from 1, are: {', '.join(self.names)}."
        return f"No header was found, so give columns by number, from 1 to {len(self.names)}."


@dataclass(frozen=True)
class Table:
    """One cell per row below the header, blank rows included, so that rows keep their numbers."""

    header: Header
    cells: dict[int, pa.ChunkedArray]  # By position, and `LABEL` unless all rows are records.
    sample: Sequence[Row]  # The first rows, with all of their columns.
    numeric: Mapping[int, Mask] = field(default_factory=dict)  # Cells stored as numbers.
    # The number of fields in each row whose columns may have shifted, and the usual number.
    misfits: Indices = field(default_factory=lambda: np.zeros(1, int))
    width: int = 0
    separator: str | None = None
    decimal: str | None = None  # The mark to assume in text, if the user names none.


def fold(text: str) -> str:
    """Text without differences of case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, date or time, as opposed to a name."""
    return len(cell) < 64 and _VALUE.fullmatch(cell.strip()) is not None


def is_underline(row: Row) -> bool:
    """Whether a row is only a rule, or the units that some exports put below the header."""
    return all(_UNDERLINE.fullmatch(cell.strip().lower()) for cell in row)


def find_header(file: str, sample: Sequence[Row], wanted: Sequence[Column]) -> Header:
    """Find the header among the titles, notes and data at the top of a file."""
    rows = [[cell.strip() for cell in row] for row in sample]
    filled = [sum(map(bool, row)) for row in rows]
    if not any(filled):
        raise ModelError(f"{file} is empty. Export the log again.")
    names = {_letters(name) for name in wanted if isinstance(name, str) and not name.isdecimal()}
    matches = [len(names.intersection(map(_letters, filter(None, row)))) for row in rows[:100]]
    if any(matches):
        best = max(range(len(matches)), key=lambda i: (matches[i], filled[i]))
        return Header(file, rows[best], best + 1)

    # With no name to go by, it is the fullest row of words above the first full row of data.
    data = [i for i, row in enumerate(rows) if any(map(is_value, row))]
    usual = sorted(filled[i] for i in data)[len(data) // 2] if data else 0
    first = next((i for i in data if filled[i] >= usual), 1 + filled.index(max(filled)))
    words = [i for i in range(first) if i not in data and filled[i] > usual / 2]
    words = [i for i in words if not is_underline(rows[i])] or words
    if words:
        best = max(reversed(words), key=filled.__getitem__)
        return Header(file, rows[best], best + 1)
    return Header(file, [""] * max(len(rows[i]) for i in data), data[0])


def gather(header: Header, rows: Iterable[Any], positions: list[int], sample: list[Any]) -> Table:
    """Collect typed cells a batch at a time, because Python objects are several times as large."""
    chunks: dict[int, list[pa.Array]] = {i: [] for i in positions}
    numeric: dict[int, list[bool]] = {i: [] for i in positions}
    remaining = iter(rows)
    while batch := list(islice(remaining, 5000)):
        for i in positions:
            cells = [row[i] for row in batch]
            chunks[i].append(trim(strings([as_text(cell) for cell in cells])))
            numeric[i] += [type(cell) in (int, float) for cell in cells]
    columns = {i: pa.chunked_array(column, pa.string()) for i, column in chunks.items()}
    return Table(header, columns, sample, {i: np.array(numeric[i], bool) for i in positions})


def as_text(cell: object) -> str:
    """A typed cell, written so that it can be read in only one way."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell).total_seconds(), 60)
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell)


def trim(chunk: pa.Array) -> pa.Array:
    """Without padding, and with plain digits and spaces. Most columns need neither."""
    lowest = np.frombuffer(raw(chunk), np.int8).min(initial=127)  # Negative beyond ASCII.
    if lowest < 0:
        return pc.utf8_trim(_normalized(chunk), _PADDING + _INVISIBLE)
    return chunk if lowest > ord('"') else pc.ascii_trim(chunk, _PADDING)


def _normalized(chunk: pa.Array) -> pa.Array:
    if pc.utf8_normalize(strings(["é"]), "NFKC")[0].as_py() == "é":
        return pc.utf8_normalize(chunk, "NFKC")
    # Up to version 25, Arrow splits a letter from its accent, and patterns then miss it.
    coded = chunk.dictionary_encode()
    values = [unicodedata.normalize("NFKC", value) for value in coded.dictionary.to_pylist()]
    return strings(values).take(coded.indices)


def _letters(name: str) -> str:
    """A name without its punctuation, so that "Ser Time" finds ser_time."""
    return re.sub(r"[\W_]", "", fold(name)) or name.strip()
