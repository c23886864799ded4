"""A histogram as plain data."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def histogram(values: NDArray[Any]) -> dict[str, Any]:
    """The share in each bin. A heavy tail would squeeze all else into one, so it is left out."""
    low, high = values.min(), np.quantile(values, 0.995, method="higher")
    high = high if high > low else values.max()
    whole = bool((values == np.rint(values)).all() and high - low < 1e9)
    step = 1 + (high - low) // 50
    bins: Any = np.arange(low - 0.5, high + step, step) if whole else 40
    counts, edges = np.histogram(values, bins, (low, high))
    return {
        "shares": (counts / len(values)).tolist(),
        "edges": edges.tolist(),
        "whole": whole,
        "beyond": float(np.mean(values > edges[-1])),
        "largest": float(values.max()),
    }


def sketch_of_draws(column: NDArray[Any]) -> dict[str, Any]:
    """The entries of a vector are pooled, unless they are events."""
    if column.dtype == bool:
        return {
            "chances": np.atleast_1d(column.mean(axis=0)).ravel().tolist(),
            "entries": column.ndim > 1,
        }
    values = np.concatenate(list(column)) if column.dtype == object else column.ravel()
    values = values[np.isfinite(values)]
    entries = column.dtype == object or column.ndim > 1
    return {"histogram": histogram(values) if len(values) else None, "entries": entries}
