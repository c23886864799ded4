"""Panels of estimates. Their rows are those of `Result._readable`, as in a report's tables."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from gpusim.reports import wording
from gpusim.reports.panels import Panel, legend, literal, titled
from gpusim.reports.wording import Row

Points = list[tuple[Any, Row]]

LIMIT: dict[str, Any] = {"color": "C3", "linestyle": "--", "linewidth": 1.2}
FILL = "#b9d5ea"
_MOST_BARS, _MOST_SHARED_ENTRIES = 24, 8
_MOST_LINES = 10
_GROUPS = {"share": "Shares", "time": "Times", "count": "Counts", "number": "Values"}


def estimates(quantities: Iterable[Sequence[Row]], limits: Sequence[float]) -> Iterator[Panel]:
    """Those of one kind share a scale, and a long vector has a panel of its own."""
    groups: dict[str, list[Row]] = {kind: [] for kind in _GROUPS}
    for rows in quantities:
        first = rows[0]
        is_ordered = first["is_by_interval"] or first["measure"].endswith("_distribution")
        if first["measure"] == "win" and len(rows) <= _MOST_BARS:
            yield _bars(_title(first), rows, list(map(wording.entry_of, rows)), limits)
        elif len(rows) <= _MOST_SHARED_ENTRIES and not is_ordered:
            groups[first["kind"]] += rows
        elif is_ordered or len(rows) > _MOST_BARS or first["label"] == "0":
            yield series(rows, [row["label"] for row in rows])
        else:
            yield _bars(_title(first), rows, [row["label"] for row in rows], limits)
    for kind, rows in groups.items():
        for start in range(0, len(rows), _MOST_BARS):
            some = rows[start : start + _MOST_BARS]
            title = titled(_GROUPS[kind], some[0]["unit"])
            yield _bars(title, some, list(map(wording.heading, some)), limits)


def _bars(title: str, rows: Sequence[Row], names: Sequence[str], limits: Sequence[float]) -> Panel:
    mean, low, high = _numbers(rows)
    # In a network the limit is that of some steps only.
    has_waits = any(row["measure"] == "wait" and not (row["label"] or row["part"]) for row in rows)
    marked = [x for x in limits if has_waits and len(limits) == 1 and x < 20 * mean.max()]
    labels = [textwrap.fill(literal(name, 44), 24) for name in names]
    amounts = [re.sub("^(roughly |about )+", "≈ ", wording.amount(row)) for row in rows]
    depth = 0.17 + 0.1 * max(1 + label.count("\n") for label in labels)

    def draw(axes: Axes) -> None:
        places = np.arange(len(rows))
        axes.barh(places, mean, 0.6, color=FILL)
        _scale(axes, "x", rows, marked)
        reach = _reach(mean, low, high, axes.get_xlim()[1])
        axes.errorbar(mean, places, xerr=reach, fmt="o", markersize=3.5, capsize=3, clip_on=False)
        axes.set_yticks(places, labels, fontsize=9)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        values = axes.secondary_yaxis("right")
        values.set_yticks(places, amounts, fontsize=9)
        values.spines["right"].set_visible(False)
        for side in axes, values:
            side.tick_params("y", length=0)
        axes.set_xlabel(_coverage(rows) + "\ndashed: the wait limit" * bool(marked), fontsize=9)
        for limit in marked:
            axes.axvline(limit, **LIMIT)

    return Panel(title, draw, 0.95 + depth * len(rows) + 0.15 * len(marked))


def series(
    rows: Sequence[Row], labels: Sequence[str], target: float | None = None, note: str = ""
) -> Panel:
    """A vector's entries in order. An interval with no arrivals has nothing to show."""
    first = rows[0]
    points = [(at, row) for at, row in enumerate(rows) if not row["is_empty"]]

    def draw(axes: Axes) -> None:
        if first["measure"].endswith("_distribution"):
            axes.bar(range(len(rows)), _numbers(rows)[0], 0.9, color=FILL)
        _scale(axes, "y", [row for _, row in points], [] if target is None else [target])
        is_joined = first["is_by_interval"] and len(points) == points[-1][0] - points[0][0] + 1
        _intervals(axes, points, linestyle="-" if is_joined else "none")
        _label_places(axes, labels)
        if target is not None:
            axes.axhline(target, **LIMIT)
        key = _coverage(rows) + note + "; dashed: target" * (target is not None)
        axes.set_xlabel(key, fontsize=9)

    points = points or list(enumerate(rows))
    return Panel(_title(first), draw, 2.4)


def curves(
    lines: Mapping[str, Points],
    across: str,
    target: float | None = None,
    chosen: float | None = None,
) -> Panel:
    """One quantity against a parameter, with a line for each setting of the others."""
    rows = [row for points in lines.values() for _, row in points]
    places = list(dict.fromkeys(place for points in lines.values() for place, _ in points))
    is_text = any(isinstance(place, str) for place in places)
    is_ordered = all(not isinstance(x, str) or x[:1].isdigit() for x in places)
    columns = 1 if max(map(len, lines)) > 22 else 2
    is_named = 1 < len(lines) <= _MOST_LINES
    keys = len(lines) * is_named + (target is not None) + (chosen is not None)

    def draw(axes: Axes) -> None:
        marks, means = [] if target is None else [target], _numbers(rows)[0]
        _scale(axes, "y", rows, marks)
        if 0 < 1000 * means.min() < means.max():
            axes.set(yscale="log", ylim=(min([means.min(), *marks]) / 3, 2 * axes.get_ylim()[1]))
            axes.yaxis.set(major_formatter=lambda x, _: f"{x:g}", minor_formatter=NullFormatter())
        for name, points in lines.items():
            points = [(places.index(x) if is_text else x, row) for x, row in points]
            style = {"label": literal(name, 56) if is_named else None}
            points.sort(key=lambda point: point[0])
            _intervals(axes, points, linestyle="-" if is_ordered else "none", **style)
        if is_text:
            axes.set_xticks(range(len(places)), names, fontsize=8 if longest > 8 else None)
            axes.set_xlim(-0.5, len(places) - 0.5)
            if is_crowded:
                axes.tick_params("x", labelrotation=90)
        elif all(isinstance(place, int) for place in places):
            axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        axes.set_xlabel(literal(across))
        if chosen is not None:
            axes.axvline(chosen, color="0.85", linewidth=8, zorder=0, label="chosen")
        if target is not None:
            axes.axhline(target, label="target", **LIMIT)
        if keys:
            legend(axes, columns, depth)

    longest = min(max(len(str(place)) for place in places), 28)
    is_crowded = is_text and len(places) > 4 and longest * len(places) > 48
    names = [literal(str(place), 28 if is_crowded else 70) for place in places]
    if not is_crowded:
        names = [
            textwrap.fill(name.replace("(", " ("), max(54 // len(places), 8)) for name in names
        ]
    depth = 0.06 * longest if is_crowded else 0.13 * max(name.count("\n") for name in names)
    height = 2.5 + depth + 0.2 * math.ceil(keys / columns)
    is_one_limit = len({row["limit"] for row in rows}) == 1
    first = rows[0] if is_one_limit else {**rows[0], "limit": None}
    return Panel(_title(first, with_entry=True), draw, height)


def roster(
    labels: Sequence[str],
    servers: Mapping[str, Sequence[float]],
    supported: Sequence[Sequence[int]] | None = None,
    title: str = "Servers",
) -> Panel:
    """Bars for the first of `servers`, and steps for any other."""
    (name, counts), *others = servers.items()

    def draw(axes: Axes) -> None:
        places = np.arange(len(labels))
        bars = axes.bar(places, counts, 0.85, color=FILL, label=name)
        if len(labels) <= 16:
            heights = [f"{count:,.0f}" if count else "" for count in counts]
            for text in axes.bar_label(bars, heights, fontsize=8, label_type="center"):
                text.set_bbox({"color": FILL, "pad": 0.2})
        for other, values in others:
            edges = np.arange(len(labels) + 1) - 0.5
            axes.stairs(values, edges, baseline=None, color="C1", linewidth=1.6, label=other)
        if supported:
            low, high = np.transpose(supported)
            axes.vlines(places, low, high, "k", linewidth=1, label="the log supports")
        _label_places(axes, labels)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.grid(axis="y", color="0.92")
        if others or supported:
            legend(axes, 3)

    return Panel(title, draw, 2.2 + 0.3 * bool(others or supported))


def _title(row: Row, with_entry: bool = False) -> str:
    name = wording.heading(row, with_entry)
    return titled(name[0].upper() + name[1:] if wording.words(row) else name, row["unit"])


def _coverage(rows: Sequence[Row]) -> str:
    has_inputs = any("input_low" in row for row in rows)
    return (
        f"{100 * rows[0]['confidence_level']:g}% intervals" + " with the log's error" * has_inputs
    )


def _numbers(rows: Sequence[Row]) -> Any:
    return np.array([(row["mean"], *wording.ends(row)) for row in rows]).T


def _reach(mean: Any, low: Any, high: Any, edge: float) -> Any:
    """An interval with no end runs to the edge."""
    return np.nan_to_num([mean - low, np.minimum(high, edge) - mean], posinf=0).clip(0)


def _scale(axes: Axes, side: Any, rows: Sequence[Row], marks: Sequence[float]) -> None:
    """From 0, and to 100% unless shares are small."""
    mean, low, high = _numbers(rows)
    values = np.concatenate([mean, low, np.minimum(high, 4 * np.abs(mean).max() or high), marks])
    values = values[np.isfinite(values)]
    least, most = min(values.min(), 0), max(values.max(), 0)
    is_share = rows[0]["unit"] == "%" and not rows[0]["measure"].endswith("_distribution")
    most = 100 if is_share and most > 25 else 1.08 * most if most or least else 1
    axes.set(**{f"{side}lim": (1.08 * least, most)})
    axes.locator_params(side, nbins=5 if side == "y" else 4, steps=[1, 2, 2.5, 5, 10])
    axes.grid(axis=side, color="0.92")


def _intervals(axes: Axes, points: Points, **style: Any) -> None:
    mean, low, high = _numbers([row for _, row in points])
    size = 3.5 if len(points) <= 30 else 2
    places, reach = [place for place, _ in points], _reach(mean, low, high, axes.get_ylim()[1])
    drawn = axes.errorbar(
        places, mean, reach, marker="o", markersize=size, capsize=size - 1, linewidth=1, **style
    )
    drawn[0].set_clip_on(False)


def _label_places(axes: Axes, labels: Sequence[str]) -> None:
    room = max(44 // (min(max(map(len, labels)), 14) + 2), 2)
    least = math.ceil(len(labels) / room)
    steps = (1, 2, 4, 6, 8, 12, 24, 48) if ":" in labels[0] else (1, 2, 5, 10, 20, 50, 100)
    some = slice(None, None, next((step for step in steps if step >= least), least))
    axes.set_xticks(range(len(labels))[some], [literal(label, 14) for label in labels[some]])
    axes.set_xlim(-0.6, len(labels) - 0.4)
