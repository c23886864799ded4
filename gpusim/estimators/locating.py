"""Locate quantiles, distributions and ratios by short runs of the estimator that will serve them.

A survey of exact draws would cost far more: a draw is worth a few customers, and costs thousands.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpusim.models.base import Model
from gpusim.parameters import Floats
from gpusim.stats.statistics import Distribution, Quantile, Ratio, Statistic

# The rows of a statistic, from a few replications that take about this many steps in all.
Measure = Callable[[Statistic, float], Floats]

_SURE = 3.5  # Standard errors. Guards beyond the bracket catch the rest.
_POINTS = 24
_MOST_POINTS, _MOST_ATOMS = 32, 48
_MOST_ROUNDS, _MOST_STEPS = 12, 1e9
_FEWEST_STEPS = 2e4  # Fewer leave a wider bracket, whose extra points cost more than they save.
_WIDEST = 5  # Spacings: the widest that a cell may be, as a share of its own lower end.
_MOST_COUNTS = 20_000


def provisional(statistic: Statistic, model: Model, shape: tuple[int, ...]) -> Statistic:
    """With columns that a kernel can fill. `shape` is that of its output. A mean needs no more."""
    if isinstance(statistic, Quantile):
        return _on_grid(statistic, np.array([model._time_scale]))
    if isinstance(statistic, Distribution):
        return replace(statistic, shape=(2,))
    return replace(statistic, shape=(3, *shape) if isinstance(statistic, Ratio) else shape)


def located(statistic: Statistic, model: Model, measure: Measure, precision: float) -> Statistic:
    if isinstance(statistic, Quantile):
        return _quantile(statistic, model, measure, precision)
    if isinstance(statistic, Distribution):
        return _distribution(statistic, measure)
    if isinstance(statistic, Ratio):
        numerator, denominator, _ = measure(statistic, 1e5).mean(axis=0)
        return statistic.near(numerator, denominator)
    return statistic


def _distribution(statistic: Distribution, measure: Measure) -> Statistic:
    for size in (256, 2048, _MOST_COUNTS):
        below = np.maximum.accumulate(
            measure(replace(statistic, shape=(size,)), 1e5).mean(axis=0).cumsum()
        )
        median, high = below.searchsorted(below[-1] * np.array([0.5, 255 / 256]))
        if high < size - 1:
            break
    return statistic.up_to(median, high)


def _quantile(statistic: Quantile, model: Model, measure: Measure, precision: float) -> Statistic:
    """Narrow a bracket, with longer runs as needed, until a fine grid across it has few points."""
    level, scale = statistic.level, model._time_scale
    rarity, nudge = min(level, 1 - level), 1e-6 * scale
    spacing = 0.25 * math.sqrt(precision)  # The error of interpolation goes as its square.
    wide = np.append(0, scale * np.geomspace(1e-4, 1e4, 2 * _POINTS))
    grid, steps, low, high = wide, max(100 / rarity, _FEWEST_STEPS), 0.0, wide[-1]
    for _ in range(_MOST_ROUNDS):
        rows = measure(_on_grid(statistic, grid), steps)
        below, margin = rows.mean(axis=0), _SURE * _noise_at(level, rows)
        under, over = grid[below <= level - margin], grid[below >= level + min(margin, rarity)]
        is_noisy = margin > 0.6 * rarity and steps < _MOST_STEPS
        low, high = under.max(initial=0), over.min(initial=math.inf)
        if is_noisy:  # What was never passed in so short a run may well be in a longer one.
            steps *= min(max((1.8 * margin / rarity) ** 2, 2), 10)
            high = 3 * high or scale
        elif _is_narrow(low, high, spacing) and (under.size or not high or not grid[0]):
            break
        elif ((low < grid) & (grid < high)).sum() > _POINTS / 3:
            steps = min(4 * steps, _MOST_STEPS)
        high = min(high, 4 * grid[-1] if grid[-1] < wide[-1] else 1e4 * grid[-1])
        grid = np.linspace(low, high, _POINTS)

    atoms = model._atoms(statistic.source, low, high)
    atoms = np.union1d([0.0], atoms[: len(atoms) * (len(atoms) <= _MOST_ATOMS)])
    guards = np.append(
        low * np.array([0.5, 0.75, 0.9]),
        np.array([1.1, 1.3, 2, 4]) * high if high else np.array([0.01, 0.1, 1]) * scale,
    )
    # A point just below an atom keeps its jump from being spread over a whole cell.
    smooth = np.append(_across(low, high, spacing, least=wide[1]), guards)
    smooth = smooth[np.abs(smooth[:, None] - atoms).min(axis=1) > 2 * nudge]
    grid = np.union1d(smooth, np.append(atoms, atoms - nudge))
    return replace(_on_grid(statistic, grid), atoms=tuple(atoms.tolist()))


def _is_narrow(low: float, high: float, spacing: float) -> bool:
    """Cells are a share of `high`, and would be too coarse for a quantile far below it."""
    has_few_points = high - low <= _MOST_POINTS * spacing * high < math.inf
    return has_few_points and (not low or high <= _WIDEST * low)


def _across(low: float, high: float, spacing: float, least: float) -> Floats:
    """Even cells, and where those are too coarse for their place, cells in a ratio down to `least`.

    That is so for a bracket that starts at 0, or that the rounds left wide.
    """
    cells = min(math.ceil((high - low) / (spacing * high or 1)), _MOST_POINTS) + 1
    even, widest = np.linspace(low, high, cells + 1), _WIDEST * spacing
    bottom, top = max(low, least), min((high - low) / cells / widest, high)
    if top <= bottom:
        return even
    cells = min(math.ceil(math.log(top / bottom) / math.log1p(widest)), 2 * _POINTS)
    return np.union1d(even[1:], np.geomspace(bottom, top, cells + 1))


def _noise_at(level: float, rows: Floats) -> float:
    """The standard error that a point with this share below it would have, from its neighbours'."""
    below, error = rows.mean(axis=0), rows.std(axis=0, ddof=1) / math.sqrt(len(rows))
    after = int(np.maximum.accumulate(below).searchsorted(level))
    scaled = [
        error[at]
        * math.sqrt(level * (1 - level) / max(abs(below[at] * (1 - below[at])), error[at], 1e-300))
        for at in (after - 1, after)
        if 0 <= at < len(below)
    ]
    return max(*scaled, 1e-9)


def _on_grid(statistic: Quantile, grid: Floats) -> Quantile:
    return replace(statistic, shape=grid.shape, grid=tuple(grid.tolist()))
