"""Several columns of numbers whose rows belong together, as a ratio or a regression needs."""

from typing import Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.columns import Field
from gpusim.logs.keys import Format, Selection
from gpusim.logs.log import Column, Floats, Log
from gpusim.logs.reading import Reading


def read_columns(
    file: Any,
    *,
    columns: list[Column],
    where: Any = None,
    missing: Any = None,
    skip_invalid: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> dict[str, Log]:
    """By name. A row that lacks any value is left out of all. The keys are those of `read_log`."""
    if not (isinstance(columns, list) and columns and {*map(type, columns)} <= {str, int}):
        raise ModelError(f'columns must be a list such as ["x", "y"], not {columns!r}.')
    reading = Reading(
        file,
        Selection(columns, where=where, skip_invalid=skip_invalid),
        Format(missing=missing, decimal=decimal, encoding=encoding, sheet=sheet),
    )
    read = {}
    for field in map(reading.field, columns):
        if field.name in read:
            raise ModelError(f"columns names {field.name} twice.")
        reading.skip(field.absent, f"with no {field.name}")
        values, _ = read[field.name] = _numbers(field)
        reading.reject(~np.isfinite(values), field, "not a finite number")
    return {
        name: reading.log(values[reading.kept], in_seconds)
        for name, (values, in_seconds) in read.items()
    }


def _numbers(field: Field) -> tuple[Floats, bool]:
    """And whether they are seconds. A column of true and false, or yes and no, gives 1 and 0."""
    values, in_seconds = field.durations()
    if np.isnan(values).all():
        values = np.select(
            [field.among(["true", "yes"]), field.among(["false", "no"])], [1.0, 0.0], np.nan
        )
    return values, in_seconds
