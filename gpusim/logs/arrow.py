"""Move data between Arrow and NumPy by way of their buffers.

PyArrow's own conversions import pandas, even for one scalar, and that takes longer than most jobs.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpusim.logs.log import Floats, Indices, Mask

Cells: TypeAlias = pa.ChunkedArray | pa.Array


def strings(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode() for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def pieces(content: bytes, starts: Indices, ends: Indices) -> pa.Array:
    """Parts of a text, which must be in order and must not overlap."""
    bounds = np.empty(2 * len(starts), np.int32)
    bounds[::2], bounds[1::2] = starts, ends
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(content)]
    with_rest = pa.Array.from_buffers(pa.string(), len(bounds) - 1, buffers)
    return with_rest.take(from_numpy(np.arange(0, len(bounds), 2, dtype=np.int32)))


def raw(chunk: pa.Array) -> bytes:
    """The text of all the cells together. One look at it can spare a look at each."""
    return bytes(chunk.buffers()[2] or b"")


def from_numpy(values: NDArray[Any]) -> pa.Array:
    content = np.packbits(values, bitorder="little") if values.dtype == bool else values
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(content)])


def blanked(cells: Cells, mask: Mask, text: str = "") -> Cells:
    return pc.if_else(from_numpy(mask), strings([text])[0], cells) if mask.any() else cells


def distinct(cells: Cells) -> tuple[pa.Array, NDArray[np.int32]]:
    """The different texts, and which of them each cell holds."""
    coded = pc.dictionary_encode(cells)
    chunks = getattr(coded, "chunks", [coded])  # They share one dictionary.
    indices = pa.chunked_array(chunk.indices for chunk in chunks)
    return chunks[-1].dictionary, _to_numpy(indices, np.int32, 0)


def matches(cells: Cells, pattern: str) -> Mask:
    return to_mask(pc.match_substring_regex(cells, pattern))


def first(cells: Cells, mask: Mask) -> str:
    return cells[int(mask.argmax())].as_py()


def equal(cells: Cells, value: str) -> Mask:
    if not value:  # Lengths are quicker than comparisons.
        return _to_numpy(pc.binary_length(cells), np.int32, 1) == 0
    return to_mask(pc.equal(cells, strings([value])[0]))


def floats(cells: Cells, *steps: pa.DataType) -> Floats:
    """Cells cast by way of these types, with NaN for blanks. Others raise ArrowInvalid."""
    if (blank := equal(cells, "")).any():
        cells = pc.if_else(from_numpy(blank), pa.nulls(1, pa.string())[0], cells)
    for kind in (*steps, pa.float64()):
        cells = cells.cast(kind, safe=False)
    return _to_numpy(cells, np.float64, np.nan)


def to_mask(flags: Cells) -> Mask:
    """A null is false."""
    return _to_numpy(flags.cast(pa.uint8()), np.uint8, 0).view(bool)


def _to_numpy(cells: Cells, kind: type[np.generic], null: float) -> NDArray[Any]:
    values, start = np.empty(len(cells), kind), 0
    for chunk in filter(len, getattr(cells, "chunks", [cells])):
        part = values[start : start + len(chunk)]
        part[:] = np.frombuffer(chunk.buffers()[1], kind, len(chunk), chunk.offset * part.itemsize)
        if chunk.null_count:
            part[to_mask(chunk.is_null())] = null
        start += len(chunk)
    return values
