"""Pictures of draws, on axes that the caller provides."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.parameters import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWS, _MOST_COORDINATES = 4, 10
_BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}


def paths(draws: Mapping[str, Any], axes: "Axes", times: Floats, labels: Sequence[str]) -> None:
    """The first few draws of a single coordinate, or the first draw of several."""
    _require("path", draws)
    lines = _lines(draws["path"])
    several = draws["path"].ndim == 3 and draws["path"].shape[2] > 1
    certified = "low" in draws and "high" in draws
    for k, line in enumerate(lines):
        name = labels[k] if several and labels else f"{'coordinate' if several else 'draw'} {k}"
        axes.plot(times, line, color=f"C{k}", linewidth=0.9, label=name)
        if certified:
            low, high = (_lines(draws[side])[k] for side in ("low", "high"))
            edges = np.append(low, low[-1]), np.append(high, high[-1])
            axes.fill_between(times, *edges, step="post", color=f"C{k}", **_BAND)
        elif "error_estimate" in draws:
            error = draws["error_estimate"][0 if several else k]
            axes.fill_between(times, line - error, line + error, color=f"C{k}", **_BAND)
    title = "Paths, with their guaranteed band" if certified else "Paths"
    if "error_estimate" in draws:
        title = "Euler paths, with their estimated error (not guaranteed)"
    axes.set(title=title, xlabel="time", ylabel="value", xlim=(0, times[-1]))
    axes.legend(fontsize="small")


def positions(draws: Mapping[str, Any], axes: "Axes", tolerance: float | None) -> None:
    """Each coordinate's distribution function, between those of the draws less and plus error."""
    _require("position", draws)
    values = draws["position"].reshape(len(draws["position"]), -1)
    errors = draws.get("error", tolerance or 0)
    shares = np.linspace(0, 1, 501)
    for k, column in enumerate(values.T[:_MOST_COORDINATES]):
        low, middle, high = (np.quantile(column + side * errors, shares) for side in (-1, 0, 1))
        axes.plot(middle, shares, color=f"C{k}", linewidth=0.9, label=f"coordinate {k}")
        axes.fill_betweenx(shares, np.maximum(low, 0), high, color=f"C{k}", **_BAND)
    band = "with their guaranteed band" if tolerance else "approximate"
    axes.set(title=f"Stationary draws, {band}", xlabel="position", ylabel="share at or below")
    axes.legend(fontsize="small")


def _lines(values: Floats) -> Floats:
    values = values.reshape(*values.shape[:2], -1)
    return values[0].T[:_MOST_COORDINATES] if values.shape[2] > 1 else values[:_MOST_DRAWS, :, 0]


def _require(name: str, draws: Mapping[str, Any]) -> None:
    if name not in draws:
        raise ModelError(f"These draws cannot be plotted without {name!r}. Add it to outputs.")
