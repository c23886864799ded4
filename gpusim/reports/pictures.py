"""A result's picture: what its model's `_picture` describes, and then its estimates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from gpusim.reports import charts, networks, plots, wording
from gpusim.reports.panels import Panel, legend, literal, titled
from gpusim.reports.wording import Row

Picture = Mapping[str, Any]

_NOTE: dict[str, Any] = {"textcoords": "offset points", "fontsize": 9}


@dataclass(frozen=True)
class Scene:
    quantities: Sequence[Sequence[Row]]
    extras: Sequence[Sequence[Row]]  # From the picture's own short run.
    limits: Sequence[float]  # On waits, in `unit`.
    per_second: float
    unit: str | None

    def rows(self, measure: str) -> list[Row]:
        return [row for rows in self.quantities for row in rows if row["measure"] == measure]


def panels(picture: Picture, scene: Scene) -> list[Panel]:
    own = _KINDS.get(picture.get("kind", ""))  # A later release may know more kinds.
    return [
        *(own(picture, scene) if own else ()),
        *charts.estimates(scene.quantities, scene.limits),
    ]


def _waits(picture: Picture, scene: Scene) -> Iterator[Panel]:
    """Every point of the curve is estimated, and the result's own figures are marked on it."""
    (levels,), times = scene.extras, scene.per_second * np.array(picture["times"])
    mean, high, low = (100 - np.array([x[key] for x in levels]) for key in ("mean", "low", "high"))
    is_plain = picture["all_are_served"]
    own = scene.rows("service_level") if picture["has_service_level"] else []
    by_limit = {wording.exactly(limit, scene.unit): limit for limit in scene.limits}
    quantiles = [row for row in scene.rows("wait") if row["level"] and is_plain]

    def draw(axes: Axes) -> None:
        axes.plot(times, mean, linewidth=1.5)
        band = f"{100 * levels[0]['confidence_level']:g}% band of simulation error"
        axes.fill_between(times, low, high, color=charts.FILL, label=band)
        for at, limit in enumerate(scene.limits):
            axes.axvline(limit, label="_" * bool(at) + "wait limit", **charts.LIMIT)
        top = high.max()
        for row in own:
            (least, most), missed = wording.ends(row), 100 - row["mean"]
            reach = np.clip([[most - row["mean"]], [row["mean"] - least]], 0, None)
            place, top = (by_limit[row["limit"]], missed), max(top, 100 - least)
            axes.errorbar(*place, reach, fmt="ko", markersize=4, capsize=3, linewidth=1)
            if len(own) <= 4:
                rest = {"mean": missed, "low": 100 - row["high"], "high": 100 - row["low"]}
                text = f"{wording.amount({**row, **rest})} at {row['limit']}"
                axes.annotate(text, place, (6, 5), **_NOTE)
        for row in quantiles:
            if (place := (row["mean"], 100 - row["level"]))[0] <= times[-1]:
                axes.plot(*place, "ks", markersize=4)
                text = wording.percentile(row)
                axes.annotate(text, place, (-5, -4), ha="right", va="top", **_NOTE)
        axes.set(xlim=(0, times[-1]), ylim=(0, min(1.08 * top, 100)))
        axes.set_xlabel(titled("t", scene.unit))
        axes.grid(color="0.92")
        legend(axes)

    title = "Share who wait longer than t" if is_plain else "Share not served within t"
    yield Panel(titled(title, "%"), draw, 3.4)


def _spread(picture: Picture, scene: Scene) -> Iterator[Panel]:
    """How single draws vary about the estimates."""
    factor, unit = (scene.per_second, scene.unit) if picture["unit"] else (1, None)

    def draw(axes: Axes) -> None:
        plots.histogram(picture["histogram"], axes, factor, color=charts.FILL)
        for colour, row in enumerate(marked, 1):
            label = f"{wording.percentile(row) if row['level'] else 'mean'} {wording.amount(row)}"
            axes.axvline(row["mean"], color=f"C{colour}", label=literal(label, 30))
        legend(axes)

    marked = scene.rows(picture["name"])[:4]
    if picture["histogram"] and len(picture["histogram"]["shares"]) > 1:
        thing = wording.drawn(marked[0]) if marked else None
        name = titled(thing.capitalize() if thing else picture["name"], unit)
        yield Panel(f"{name} in {picture['count']:,} separate draws", draw, 3.1)


def _day(picture: Picture, scene: Scene) -> Iterator[Panel]:
    servers = {"on duty": picture["servers"], "work offered": picture["offered"]}
    yield charts.roster(picture["intervals"], servers)
    for rows in scene.extras:
        yield charts.series(rows, picture["intervals"], note=" of simulation error")


def _network(picture: Picture, scene: Scene) -> Iterator[Panel]:
    """An estimate of the result's own takes the place of a rough figure."""
    found = {
        (measure, row["part"] or row["label"]): row
        for measure in ("utilization", "wait")
        for row in scene.rows(measure)
        if not row["level"]
    }
    boxes = []
    for box in picture["boxes"]:
        lines, load = list(box["lines"]), 0.0 if box["is_station"] else None
        if "utilization" in box:
            row = found.get(("utilization", box["name"]))
            load = row["mean"] / 100 if row else box["utilization"]
            lines.append(f"load {'≈ ' * (not row)}{load:.0%}")
        if "wait" in box:
            row = found.get(("wait", box["name"]))
            rough = wording.exactly(float(f"{box['wait'] * scene.per_second:.2g}"), scene.unit)
            lines.append(f"wait {wording.amount(row)}" if row else f"wait ≈ {rough}")
        boxes.append(networks.Box(box["name"], lines, load))
    yield networks.diagram(boxes, {(start, end): rate for start, end, rate in picture["flows"]})


def _paths(picture: Picture, scene: Scene) -> Iterator[Panel]:
    def draw(axes: Axes) -> None:
        for name, values in picture["paths"].items():
            axes.plot(
                scene.per_second * np.array(picture["times"]),
                values,
                linewidth=1,
                label=literal(name),
            )
        axes.set(xlabel=titled("time", scene.unit), xmargin=0)
        legend(axes)

    yield Panel(picture["title"], draw, 2.9 + 0.1 * len(picture["paths"]))


def _zones(picture: Picture, _: Scene) -> Iterator[Panel]:
    """`rows` hold a digit for each state: the place of its zone in `zones`."""

    def draw(axes: Axes) -> None:
        colours = ["0.9", "C0", "C1"]
        cells = [list(map(int, row)) for row in picture["rows"]]
        axes.imshow(cells, origin="lower", cmap=ListedColormap(colours), vmin=0, vmax=2)
        zones = zip(picture["zones"], colours, strict=True)
        axes.legend(handles=[Patch(color=colour, label=name) for name, colour in zones])
        axes.set(xlabel=picture["across"], ylabel=picture["up"])

    yield Panel(picture["title"], draw, 4.2)


_KINDS = {
    "waits": _waits,
    "spread": _spread,
    "day": _day,
    "network": _network,
    "paths": _paths,
    "zones": _zones,
}
