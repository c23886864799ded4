"""The rows that a `where` or `censored` table describes."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import equal, from_numpy, matches, strings
from gpusim.logs.columns import Field
from gpusim.logs.instants import parse_instants
from gpusim.logs.keys import TESTS, Format, tests_of
from gpusim.logs.log import Mask
from gpusim.logs.numbers import parse_durations
from gpusim.logs.rows import Rows
from gpusim.logs.table import NO_VALUE

_LISTED_VALUES = 12


def failures(rows: Rows, field: Field, wanted: Any, form: Format) -> Iterator[tuple[Mask, str]]:
    """The rows that fail each test, and the reason. Some row in use must pass each."""
    if field.is_typed:
        rows.reject(equal(field.cells, NO_VALUE), field, "")
    for test, values in tests_of(wanted):
        if test in ("above", "below"):
            passes = _excess(rows, field, str(values[0]), form) * (1 if test == "above" else -1) > 0
        elif test.endswith("like"):
            either = "|".join(re.escape(str(value).strip()) for value in values)
            pattern = f"(?is)^({either})$".replace(r"\*", ".*").replace(r"\?", ".")
            passes = matches(field.cells, pattern) ^ (test == "not_like")
        else:
            passes = field.among(values) ^ (test == "not")
        wish, fault = (f"{field.name} {w} {' or '.join(map(str, values))}" for w in TESTS[test])
        if not (passes & rows.kept).any():
            among = " among the rows that the other filters keep" if passes.any() else ""
            raise ModelError(f"No row of {rows.file} has {wish}{among}. {_present(rows, field)}")
        if test.startswith("not") and passes[rows.kept].all():
            rows.notes.append(f"No row has {fault}.")
        yield ~passes, f"with {fault}"


def _excess(rows: Rows, field: Field, bound: str, form: Format) -> Any:
    """A plain number is in the unit of the log's own numbers."""
    cell, label = pa.chunked_array([strings([bound.strip()])]), f"The bound on {field.name}"
    if re.match(r"\d{4}-\d\d-\d\d", bound):
        found, limit = (parse_instants(each, label, form).local for each in (field.cells, cell))
    elif re.match(r"\d+([-/.])\w+\1\d", bound):
        raise ModelError(f'{label} must have its year first, as "2025-01-31", not {bound!r}.')
    else:
        found, in_seconds = field.durations()
        limit = parse_durations(cell, label, field.seconds)
        if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", bound):
            limit[0] = float(bound) * (field.seconds or 1)
        elif limit[0] > 0 and not (in_seconds or field.seconds):
            raise ModelError(f"{label} has a unit, so the log needs one. Set unit.")
    if np.isnan(limit[0]):
        raise ModelError(f'{label} must be like 5, "30 s" or "2025-01-31", not {bound!r}.')
    rows.reject(np.isnan(found) & ~field.absent, field, f"not comparable with {bound}")
    return np.where(field.absent, np.nan, found - limit[0])


def _present(rows: Rows, field: Field) -> str:
    present = pc.unique(field.cells.filter(from_numpy(rows.kept))).sort()
    listed = ", ".join(map(repr, present[:_LISTED_VALUES].to_pylist()))
    if len(present) > _LISTED_VALUES:
        listed += f" and {len(present) - _LISTED_VALUES:,} more"
    guess = rows.header.guessed_encoding
    hint = f" The file was read as {guess}; set encoding if that is wrong." if guess else ""
    return f"The values present are {listed}.{hint}"
