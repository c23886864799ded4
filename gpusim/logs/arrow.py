"""Move data between Arrow and NumPy by way of their buffers.

PyArrow's own conversions import pandas, even for one scalar, and that takes longer than most jobs.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpusim.logs.log import Floats, Mask

Cells: TypeAlias = pa.ChunkedArray | pa.Array


def strings(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode() for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def equal(cells: Cells, value: str) -> Cells:
    return pc.equal(cells, strings([value])[0])


def blank_as_null(cells: Cells) -> Cells:
    blank = equal(cells, "")
    return pc.if_else(blank, pa.nulls(1, pa.string())[0], cells) if pc.any(blank).as_py() else cells


def to_mask(flags: Cells) -> Mask:
    """A null is false."""
    return _to_numpy(flags.cast(pa.uint8()), np.uint8, 0).view(bool)


def to_floats(numbers: Cells) -> Floats:
    """A null is NaN."""
    return _to_numpy(numbers.cast(pa.float64(), safe=False), np.float64, np.nan)


def to_indices(coded: pa.DictionaryArray) -> NDArray[np.int32]:
    return _to_numpy(coded.indices, np.int32, 0)


def _to_numpy(cells: Cells, kind: type[np.generic], null: float) -> NDArray[Any]:
    values, start = np.empty(len(cells), kind), 0
    for chunk in filter(len, getattr(cells, "chunks", [cells])):
        part = values[start : start + len(chunk)]
        part[:] = np.frombuffer(chunk.buffers()[1], kind, len(chunk), chunk.offset * part.itemsize)
        if chunk.null_count:
            part[to_mask(chunk.is_null())] = null
        start += len(chunk)
    return values
