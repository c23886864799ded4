"""Pictures of answers and of logs, each on a figure that the caller provides."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpusim.errors import ModelError
from gpusim.parameters import Floats
from gpusim.stats.survival import Survival

Row = Mapping[str, Any]
Points = list[tuple[Any, Row]]
Panels = dict[str, dict[str, Points]]  # By quantity, and then by line.

_MOST_PANELS = 12
_MOST_LINES = 10
_MOST_STEPS = 1000
_TARGET: dict[str, Any] = {"color": "C3", "linestyle": "--", "linewidth": 1, "label": "target"}


def estimates(figure: Figure, rows: Mapping[str, Sequence[Row]], confidence_level: float) -> None:
    for axes, (name, entries) in zip(_panels(figure, len(rows)), rows.items(), strict=False):
        labels = [row["quantity"].removeprefix(name).strip("[]") for row in entries]
        numbered = all(label == str(position) for position, label in enumerate(labels))
        places = range(len(entries)) if numbered or len(entries) > 12 else labels
        _intervals(axes, list(zip(places, entries, strict=True)), linestyle="none")
        axes.set_title(_titled(name, entries[0]["unit"]))
    has_inputs = any("input_low" in entries[0] for entries in rows.values())
    title = f"Estimates, with {100 * confidence_level:g}% intervals"
    figure.suptitle(title + " that include the log's error" * has_inputs)


def histograms(figure: Figure, sketches: Mapping[str, Row]) -> None:
    """Of each output's `sketch_of_draws`, with its unit. Vectors come last."""
    ordered = sorted(sketches.items(), key=lambda item: item[1]["entries"])
    for axes, (name, sketch) in zip(_panels(figure, len(ordered)), ordered, strict=False):
        axes.set(title=_titled(name, sketch["unit"]), ylabel="share")
        if "chances" not in sketch:
            axes.set_title(axes.get_title() + ", all entries" * sketch["entries"])
            if sketch["histogram"]:
                _histogram(axes, sketch["histogram"])
        elif sketch["entries"]:
            axes.bar(range(len(sketch["chances"])), sketch["chances"])
            axes.set_xlabel("entry")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        else:
            (chance,) = sketch["chances"]
            axes.bar(["no", "yes"], [1 - chance, chance])


def curves(
    figure: Figure,
    panels: Panels,
    across: str,
    limits: Mapping[str, float] | None = None,
    chosen: float | None = None,
) -> None:
    for axes, (name, lines) in zip(_panels(figure, len(panels)), panels.items(), strict=False):
        for label, points in lines.items():
            _intervals(axes, points, label=_literal(label))
        axes.set(title=_titled(name, points[0][1]["unit"]), xlabel=_literal(across))
        if chosen is not None:
            axes.axvline(chosen, color="0.8", linewidth=6, zorder=0, label="chosen")
        if limits and name in limits:
            axes.axhline(limits[name], **_TARGET)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if 1 < len(labels) <= _MOST_LINES:
        figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)


def roster(
    figure: Figure,
    servers: Mapping[int, int],
    rates: Mapping[int, float],
    achieved: Mapping[str, Points],
    limits: Mapping[str, float],
) -> None:
    figure.set_size_inches(9, 2 * (2 + len(achieved)))
    top, middle, *rest = figure.subplots(2 + len(achieved), sharex=True)
    top.bar_label(top.bar(list(servers), list(servers.values())))
    top.set(title="Servers in each hour (a stationary approximation)", ymargin=0.15)
    top.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    middle.bar(list(rates), list(rates.values()), color="0.6")
    middle.set_title("Arrivals an hour")
    for axes, (name, points) in zip(rest, achieved.items(), strict=True):
        _intervals(axes, points, linestyle="none")
        axes.axhline(limits[name], **_TARGET)
        axes.set_title(f"{_titled(name, points[0][1]['unit'])}, and its target")
    rest[-1].set(xlabel="hour of the day", xticks=range(min(servers), max(servers) + 1))


def as_day(
    figure: Figure, labels: Sequence[str], scheduled: Sequence[int], supported: Any = None
) -> None:
    """Turns the picture of a `roster` into that of a day's intervals."""
    top, middle, *_, last = figure.axes
    for label in list(top.texts):
        label.remove()
    places, edges = np.arange(len(labels)), np.arange(len(labels) + 1) - 0.5
    top.containers[0].set_label("needed")
    top.stairs(scheduled, edges, baseline=None, color="C1", linewidth=1.5, label="scheduled")
    if supported:
        low, high = np.transpose(supported)
        top.vlines(places, low, high, "k", linewidth=1, label="the log supports")
    top.set_title("Servers")
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    middle.set_title("Arrivals")
    some = slice(None, None, math.ceil(len(labels) / 13))
    last.set_xticks(places[some], labels[some])
    last.set_xlabel("start of the interval")


def fits(
    figure: Figure,
    survival: Survival,
    tails: Mapping[str, Callable[[Floats], Floats]],
    in_seconds: bool,
) -> None:
    body, tail = _panels(figure, 2, width=4.5, height=3.4)
    positive = survival.times[survival.times > 0]
    last = max(survival.times[survival.reliable][-1], positive[0])
    grid = np.geomspace(positive[0], last, _MOST_STEPS)
    seen = survival.beyond[np.searchsorted(survival.times, grid, side="right") - 1]
    label = "data (Kaplan–Meier)" if survival.censored.any() else "data"
    body.step(grid, 1 - seen, "k", where="post", label=label)
    tail.step(grid[seen > 0], seen[seen > 0], "k", where="post")
    for name, beyond in tails.items():
        body.plot(grid, 1 - beyond(grid), linewidth=1, label=name)
        tail.plot(grid, beyond(grid), linewidth=1)
    time = _titled("time", "s" if in_seconds else None)
    body.set(title="Share at or below", xlabel=time, xscale="log")
    lowest = seen[seen > 0].min(initial=1) / 2
    tail.set(title="Share above", xlabel=time, yscale="log", ylim=(lowest, 1.1))
    body.legend(fontsize="small")


def log(figure: Figure, sketch: Mapping[str, Any]) -> None:
    """The values, and for arrivals the evidence on a steady rate and independent gaps."""
    correlations, unit = sketch.get("autocorrelation"), sketch["unit"]
    first, *rest = _panels(figure, 1 if correlations is None else 3)
    if "survival" in sketch:
        first.step(*sketch["survival"], where="post")
        first.set(title="Share who last longer", xlabel=_titled("time", unit), ylim=(0, 1))
        return
    _histogram(first, sketch["histogram"])
    first.set_title(_titled("Durations" if correlations is None else "Gaps", unit))
    if correlations is not None:
        rates, lags = rest
        if "hourly_rates" in sketch:
            rates.bar(*sketch["hourly_rates"])
            rates.set(title="Arrivals an hour", xlabel="hour of the day")
        else:
            rates.plot(sketch["stretch_rates"], marker=".")
            rates.set(title="Arrival rate", xlabel="stretch of the log", ylim=(0, None))
        chance = 2 / math.sqrt(sketch["count"])
        lags.axhspan(-chance, chance, color="0.85")
        lags.bar(np.arange(len(correlations)) + 1, correlations)
        lags.set(title="Correlation of gaps", xlabel="lag (grey: within chance)")
        for axes in rest:
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _panels(figure: Figure, count: int, width: float = 3.2, height: float = 2.6) -> list[Axes]:
    if not count:
        raise ModelError("There is nothing to plot.")
    shown = min(count, _MOST_PANELS)
    columns = 2 if shown == 4 else min(shown, 3)
    rows = math.ceil(shown / columns)
    figure.set_size_inches(max(width * columns, 4.5), height * rows + 0.3)
    if shown < count:
        figure.supxlabel(f"The first {shown} of {count}", fontsize="small")
    return [figure.add_subplot(rows, columns, position + 1) for position in range(shown)]


def _intervals(axes: Axes, points: Points, **style: Any) -> None:
    places = [place for place, _ in points]
    mean, low, high = (
        np.array([row.get(f"input_{key}", row[key]) for _, row in points])
        for key in ("mean", "low", "high")
    )
    errors = np.nan_to_num([mean - low, high - mean], posinf=0).clip(0)
    if any(isinstance(place, str) for place in places):
        places = [_literal(str(place)) for place in places]
        if sum(map(len, places)) > 30:
            axes.tick_params("x", labelrotation=30, labelsize="small")
        axes.set_xmargin(0.2)
    elif all(isinstance(place, int) for place in places):
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.errorbar(places, mean, errors, marker="o", markersize=3.5, capsize=3, **style)
    if np.ptp([low, high]) < 1e-8 * abs(mean[0]):  # Do not magnify mere rounding.
        axes.update_datalim([(0, 0.99 * mean[0]), (0, 1.01 * mean[0])], updatex=False)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(axis="y", color="0.92")


def _histogram(axes: Axes, bins: Mapping[str, Any]) -> None:
    axes.stairs(bins["shares"], bins["edges"], fill=True)
    if bins["whole"]:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if bins["beyond"]:
        axes.set_xlabel(f"{bins['beyond']:.2%} lie beyond, up to {bins['largest']:.6g}")
    axes.set_ylabel("share")


def _titled(name: str, unit: str | None) -> str:
    return _literal(f"{name} ({unit})" if unit else name)


def _literal(text: str) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")
