"""Save draws as CSV, NumPy or Parquet files."""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpusim.backends.kernel import Columns
from gpusim.errors import ModelError
from gpusim.storage import replacing

FORMAT = 1


def check_destination(path: Path) -> None:
    """Refuse before a run what would fail after it."""
    if path.suffix.lower() not in _WRITERS:
        raise ModelError(f"Cannot tell the format of {path.name}: end it in {', '.join(_WRITERS)}.")
    check_writable(path)


def check_writable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ModelError(f"Cannot write {path}: give a file's name in a folder that exists.")


def save_columns(columns: Columns, about: Mapping[str, Any], path: Path) -> None:
    with replacing(path) as temporary:
        _WRITERS[path.suffix.lower()](columns, json.dumps({"format": FORMAT, **about}), temporary)


def flatten(columns: Columns) -> Columns:
    return {
        f"{name}{list(index) if index else ''}": column[(slice(None), *index)]
        for name, column in columns.items()
        for index in np.ndindex(column.shape[1:])
    }


def _ragged(column: Any) -> tuple[Any, Any]:
    """All the values, and the offsets at which each draw's begin and end."""
    offsets = np.concatenate([[0], np.cumsum([len(row) for row in column])])
    return np.concatenate(list(column)), offsets


def arrow_table(columns: Columns) -> Any:
    import pyarrow as pa

    def convert(column: Any) -> Any:
        if column.dtype != object:
            return pa.array(column)
        values, offsets = _ragged(column)
        return pa.LargeListArray.from_arrays(offsets, values)

    return pa.table({name: convert(column) for name, column in flatten(columns).items()})


def _write_csv(columns: Columns, _: str, path: Path) -> None:
    from pyarrow.csv import write_csv

    def plain(column: Any) -> Any:
        if column.dtype == object:
            return np.array([" ".join(map(repr, row.tolist())) for row in column])
        return column.astype(np.int8) if column.dtype == bool else column

    write_csv(arrow_table({name: plain(column) for name, column in columns.items()}), path)


def _write_npz(columns: Columns, about: str, path: Path) -> None:
    arrays = dict(columns)
    for name, column in columns.items():
        if column.dtype == object:  # NumPy would pickle it.
            arrays[name], arrays[f"{name}_offsets"] = _ragged(column)
    with path.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = about.encode()


def write_parquet(columns: Columns, about: str, path: Path) -> None:
    from pyarrow import parquet

    table = arrow_table(columns).replace_schema_metadata({"gpusim": about})
    # Trying a dictionary on real numbers would take most of the time, and save nothing.
    counts = [field.name for field in table.schema if field.type == "int64"]
    parquet.write_table(table, path, use_dictionary=counts)


_WRITERS = {".csv": _write_csv, ".npz": _write_npz, ".parquet": write_parquet}
