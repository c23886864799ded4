"""The rows that a `where` or `censored` table describes."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import from_numpy, strings, to_mask
from gpusim.logs.columns import Columns, is_among
from gpusim.logs.durations import parse_durations
from gpusim.logs.instants import parse_instants
from gpusim.logs.keys import as_list
from gpusim.logs.log import Floats, Mask
from gpusim.logs.rows import Rows

_LISTED_VALUES = 12
# How to say that a row passes each test, and that it fails.
_WORDS = {
    "is": ("=", "other than"),
    "not": ("other than", "="),
    "like": ("like", "not like"),
    "not_like": ("not like", "like"),
    "above": ("above", "not above"),
    "below": ("below", "not below"),
}


def failures(columns: Columns, rows: Rows, table: Mapping[Any, Any]) -> Iterator[tuple[Mask, str]]:
    """The rows that fail each test, and the reason. Some row in use must pass each."""
    for column, wanted in table.items():
        position = columns.header.find(column)
        label = columns.header.label(position)
        for test, values in wanted.items() if isinstance(wanted, Mapping) else [("is", wanted)]:
            passes = _passes(columns, rows, position, test, as_list(values))
            choices = " or ".join(map(str, as_list(values)))
            passing, failing = (f"{label} {words} {choices}" for words in _WORDS[test])
            if not (passes & rows.kept).any():
                raise _none_pass(columns, rows, position, passing, passes.any())
            if test.startswith("not") and passes[rows.kept].all():
                rows.notes.append(f"No row has {failing}.")
            yield ~passes, f"with {failing}"


def _passes(columns: Columns, rows: Rows, position: int, test: str, values: list[Any]) -> Mask:
    cells = columns.table.cells[position]
    if test in ("above", "below"):
        found, bound = _comparable(columns, position, values[0])
        rows.reject(
            np.isnan(found) & ~columns.absent(position),
            position,
            f"not comparable with {values[0]}",
        )
        return found > bound if test == "above" else found < bound
    if test in ("is", "not"):
        return is_among(cells, values) ^ (test == "not")
    either = "|".join(re.escape(str(value).strip()) for value in values)
    pattern = f"(?is)^({either})$".replace(r"\*", ".*").replace(r"\?", ".")
    return to_mask(pc.match_substring_regex(cells, pattern)) ^ (test == "not_like")


def _comparable(columns: Columns, position: int, bound: Any) -> tuple[Floats, float]:
    """A plain number is in the unit of the log's own numbers."""
    text, label = str(bound).strip(), f"The bound on {columns.header.label(position)}"
    cell = pa.chunked_array([strings([text])])
    if re.match(r"\d{4}-\d\d-\d\d", text):
        found = columns.instants(position).local
        limit = parse_instants(cell, label, columns.form).local[0]
    else:
        found, in_seconds = columns.durations(position)
        if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text):
            limit = float(text) * (columns.seconds or 1)
        else:
            limit = parse_durations(cell, label, columns.seconds)[0]
            if not (in_seconds or columns.seconds or np.isnan(limit)):
                raise ModelError(f"{label} has a unit, so the log needs one. Set unit.")
    if np.isnan(limit):
        raise ModelError(f'{label} must be like 5, "30 s" or "2025-01-31", not {bound!r}.')
    return np.where(columns.absent(position), np.nan, found), limit


def _none_pass(columns: Columns, rows: Rows, position: int, wish: str, some: Any) -> ModelError:
    present = pc.unique(columns.table.cells[position].filter(from_numpy(rows.kept))).sort()
    listed = ", ".join(map(repr, present[:_LISTED_VALUES].to_pylist()))
    if len(present) > _LISTED_VALUES:
        listed += f" and {len(present) - _LISTED_VALUES:,} more"
    among = " among the rows that the other filters keep" if some else ""
    guess = columns.table.guessed_encoding
    hint = f" The file was read as {guess}; set encoding if that is wrong." if guess else ""
    return ModelError(
        f"No row of {columns.header.file} has {wish}{among}. The values present are {listed}.{hint}"
    )
