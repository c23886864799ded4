"""Panels of draws, fitted laws and logs."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpusim.parameters import Floats
from gpusim.reports.panels import Panel, titled
from gpusim.stats.survival import Survival

Sketch = Mapping[str, Any]

_MOST_STEPS = 1000


def histograms(sketches: Mapping[str, Sketch]) -> list[Panel]:
    """Of each output's `sketch_of_draws`, with its unit. Vectors come last."""
    panels = []
    for name, sketch in sorted(sketches.items(), key=lambda item: item[1]["entries"]):
        is_pooled = sketch["entries"] and "chances" not in sketch
        title = titled(name, sketch["unit"]) + ", all entries" * is_pooled
        panels.append(Panel(title, partial(_draws, sketch), 2.4))
    return panels


def _draws(sketch: Sketch, axes: Axes) -> None:
    if "chances" not in sketch:
        if sketch["histogram"]:
            histogram(sketch["histogram"], axes)
        return
    if sketch["entries"]:
        axes.bar(range(len(sketch["chances"])), sketch["chances"])
        axes.set_xlabel("entry")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    else:
        (chance,) = sketch["chances"]
        axes.bar(["no", "yes"], [1 - chance, chance])
    axes.set_ylim(0, 1)
    _in_percent(axes)


def fits(
    survival: Survival, tails: Mapping[str, Callable[[Floats], Floats]], data: str, unit: str | None
) -> list[Panel]:
    positive = survival.times[survival.times > 0]
    last = max(survival.times[survival.reliable][-1], positive[0])
    grid = np.geomspace(positive[0], last, _MOST_STEPS)
    seen = survival.beyond[np.searchsorted(survival.times, grid, side="right") - 1]
    label = data + " (Kaplan–Meier)" * bool(survival.censored.any())

    def body(axes: Axes) -> None:
        axes.step(grid, 1 - seen, "k", where="post", label=label)
        for name, beyond in tails.items():
            axes.plot(grid, 1 - beyond(grid), linewidth=1, label=name)
        axes.set(xlabel=titled("time", unit), xscale="log")
        _in_percent(axes)
        axes.legend(fontsize="small")

    def tail(axes: Axes) -> None:
        axes.step(grid[seen > 0], seen[seen > 0], "k", where="post", label=label)
        for name, beyond in tails.items():
            axes.plot(grid, beyond(grid), linewidth=1, label=name)
        lowest = seen[seen > 0].min(initial=1) / 2
        axes.set(xlabel=titled("time", unit), yscale="log", ylim=(lowest, 1.1))
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        axes.legend(fontsize="small")

    return [Panel("Share at or below", body, 3.4), Panel("Share above", tail, 3.4)]


def log(sketch: Sketch) -> list[Panel]:
    """The values, and for arrivals the evidence on a steady rate and independent gaps."""
    correlations, unit = sketch.get("autocorrelation"), sketch["unit"]

    def survival(axes: Axes) -> None:
        axes.step(*sketch["survival"], where="post")
        axes.set(xlabel=titled("time", unit), ylim=(0, 1))
        _in_percent(axes)

    def rates(axes: Axes) -> None:
        if "hourly_rates" in sketch:
            axes.bar(*sketch["hourly_rates"])
            axes.set_xlabel("hour of the day")
        else:
            axes.plot(sketch["stretch_rates"], marker=".")
            axes.set(xlabel="stretch of the log", ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    def lags(axes: Axes) -> None:
        chance = 2 / math.sqrt(sketch["count"])
        axes.axhspan(-chance, chance, color="0.85")
        axes.bar(np.arange(len(sketch["autocorrelation"])) + 1, sketch["autocorrelation"])
        axes.set_xlabel("lag (grey: within chance)")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    if "survival" in sketch:
        return [Panel("Share who last longer", survival, 2.4)]
    values = partial(histogram, sketch["histogram"])
    if correlations is None:
        return [Panel(titled("Durations", unit), values, 2.4)]
    return [
        Panel(titled("Gaps", unit), values, 2.4),
        Panel("Arrivals an hour" if "hourly_rates" in sketch else "Arrival rate", rates, 2.4),
        Panel("Correlation of gaps", lags, 2.4),
    ]


def histogram(bins: Sketch, axes: Axes, factor: float = 1, **style: Any) -> None:
    axes.stairs(bins["shares"], factor * np.array(bins["edges"]), fill=True, **style)
    if bins["whole"] and factor == 1:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if bins["beyond"]:
        axes.set_xlabel(f"{bins['beyond']:.2%} lie beyond, up to {factor * bins['largest']:.5g}")
    _in_percent(axes)


def _in_percent(axes: Axes) -> None:
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
