"""Chosen columns of a file, as text. Every format ends up here, so all are interpreted alike."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import pyarrow as pa

from gpusim.errors import ModelError, unknown
from gpusim.logs.log import Column

Row = Sequence[str]
SAMPLE_ROWS = 1000  # The header must lie within this many rows of the top.

_VALUE = re.compile(
    r"[-+]?[.,]?\d[\d\s.,:/+'TZe-]*([AP]M|UTC)?|.*\d:\d\d.*\d|\d+[ -][a-z]{3,9}[ -]\d+", re.I
)


@dataclass(frozen=True)
class Header:
    """The names of a file's columns, which are blank if it has none."""

    file: str
    names: Row
    rows_above_data: int = 0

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
        """What to load. The first column tells data from comments and totals."""
        return sorted({0, *map(self.find, columns)})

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
    cells: dict[int, pa.ChunkedArray]
    separator: str | None = None
    decimal: str | None = None  # Known when the file stores numbers as numbers.
    guessed_encoding: str | None = None


def fold(text: str) -> str:
    """Text without differences of case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, date or time, as opposed to a name."""
    return len(cell) < 64 and _VALUE.fullmatch(cell.strip()) is not None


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
    if words:
        best = max(reversed(words), key=filled.__getitem__)
        return Header(file, rows[best], best + 1)
    return Header(file, [""] * len(rows[first]), data[0])


def gather(rows: Iterable[Row], positions: Sequence[int]) -> dict[int, pa.ChunkedArray]:
    """Collect columns a batch at a time, because Python strings are several times as large."""
    chunks: dict[int, list[pa.Array]] = {position: [] for position in positions}
    remaining = iter(rows)
    while batch := list(islice(remaining, 500)):
        for i, column in chunks.items():
            column.append(pa.array([row[i] if i < len(row) else "" for row in batch], pa.string()))
    return {i: pa.chunked_array(_merged(column), pa.string()) for i, column in chunks.items()}


def _merged(chunks: list[pa.Array]) -> list[pa.Array]:
    return [pa.concat_arrays(chunks[i : i + 200]) for i in range(0, len(chunks), 200)]


def _letters(name: str) -> str:
    """A name without its punctuation, so that "Ser Time" finds ser_time."""
    return re.sub(r"[\W_]", "", fold(name)) or name.strip()
