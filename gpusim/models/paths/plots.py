"""Pictures of draws, on axes that the caller provides."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.parameters import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWS, _MOST_COORDINATES = 4, 10
_FEWEST_POINTS, _MOST_POINTS = 16, 300
_BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}


def paths(draws: Mapping[str, Any], axes: "Axes", times: Floats, labels: Sequence[str]) -> None:
    """The first few draws of a single coordinate, or the first draw of several."""
    _require("path", draws)
    several = _has_several(draws["path"])
    certified = "low" in draws and "high" in draws
    for k, (name, line) in enumerate(_named_lines(draws["path"], labels).items()):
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


def outline(draws: Floats, times: Floats, labels: Sequence[str]) -> dict[str, Any]:
    """The same lines as plain data, to go with an estimate."""
    if len(times) < _FEWEST_POINTS:
        return {}
    some = slice(None, None, len(times) // _MOST_POINTS + 1)
    lines = {name: line[some].tolist() for name, line in _named_lines(draws, labels).items()}
    title = "One path" if _has_several(draws) else "A few paths"
    return {"kind": "paths", "title": title, "times": times[some].tolist(), "paths": lines}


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


def _has_several(draws: Floats) -> bool:
    return draws.ndim == 3 and draws.shape[2] > 1


def _named_lines(draws: Floats, labels: Sequence[str]) -> dict[str, Floats]:
    word, labels = ("coordinate", labels) if _has_several(draws) else ("draw", ())
    return {labels[k] if labels else f"{word} {k}": x for k, x in enumerate(_lines(draws))}


def _lines(values: Floats) -> Floats:
    values = values.reshape(*values.shape[:2], -1)
    return values[0].T[:_MOST_COORDINATES] if values.shape[2] > 1 else values[:_MOST_DRAWS, :, 0]


def _require(name: str, draws: Mapping[str, Any]) -> None:
    if name not in draws:
        raise ModelError(f"These draws cannot be plotted without {name!r}. Add it to outputs.")
