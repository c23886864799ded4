"""A picture of a network: its stations in order, and the ways between them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from gpusim.reports.panels import Panel, literal

_MOST_BOXES, _MOST_COLUMNS = 30, 6
_WIDTH, _HEIGHT = 2.0, 1.3  # Inches for each box, with its margins.
_MOST_ABREAST = 3  # Up to here the flow is downwards, which fits a phone.


@dataclass(frozen=True)
class Box:
    """A station, or with no load the place where a class arrives."""

    name: str
    lines: Sequence[str] = ()
    load: float | None = None


def diagram(boxes: Sequence[Box], flows: Mapping[tuple[int, int], float]) -> Panel:
    """`flows` holds rates by pairs of boxes. A rate of 0 is a way for those who are not served."""
    shown = sorted(range(len(boxes)), key=lambda at: -(boxes[at].load or 0))[:_MOST_BOXES]
    flows = {pair: rate for pair, rate in flows.items() if {*pair} <= {*shown}}
    notes = {
        f"Only the {len(shown)} busiest stations are shown.": len(shown) < len(boxes),
        "Thicker arrows carry more.": True,
        "Dashed ones take those who find no room or give up.": 0 in flows.values(),
        "≈ marks a rough figure: estimate utilization and wait to replace it.": any(
            "≈" in line for at in shown for line in boxes[at].lines
        ),
    }
    note = [text for text, applies in notes.items() if applies]
    places = _places(sorted(shown, key=lambda at: (boxes[at].load is not None, at)), flows)
    is_downwards = np.ptp([y for _, y in places.values()]) < _MOST_ABREAST
    if is_downwards:
        places = {at: (-y, -x) for at, (x, y) in places.items()}
    xs, ys = zip(*places.values(), strict=True)
    left, right, bottom, top = min(xs) - 0.6, max(xs) + 0.6, min(ys) - 0.45, max(ys) + 0.5

    def draw(axes: Axes) -> None:
        axes.set(xlim=(left, right), ylim=(bottom, top), xticks=[], yticks=[], frame_on=False)
        axes.set_xlabel("\n".join(note), fontsize="small", color="0.35")
        frames = {at: _draw_box(axes, boxes[at], place) for at, place in places.items()}
        _draw_flows(axes, flows, places, frames, is_downwards)

    height = _HEIGHT * (top - bottom) + 0.4 + 0.15 * len(note)
    return Panel("Stations and flows", draw, height, max(_WIDTH * (right - left), 4.6))


def _draw_flows(
    axes: Axes,
    flows: Mapping[tuple[int, int], float],
    places: Mapping[int, tuple[float, float]],
    frames: Mapping[int, Any],
    is_downwards: bool,
) -> None:
    greatest = max(flows.values(), default=0) or 1
    for (start, end), rate in flows.items():
        (x0, y0), (x1, y1) = places[start], places[end]
        is_next = (y0 - y1 if is_downwards else x1 - x0) == 1
        reach = 0.8 if is_downwards else 0.55
        bend = 0 if is_next else -reach / math.hypot(x1 - x0, y1 - y0 or 1e-9) ** 0.8
        if is_downwards and (x0 - x1) * (y0 - y1) < 0:  # Outwards, clear of what lies between.
            bend = -bend
        if start == end and is_downwards:
            x0, x1, y0, y1, bend = x0 + 0.12, x1 + 0.12, y0 + 0.16, y1 - 0.16, -2.2
        elif start == end:
            x0, x1, y0, y1, bend = x0 - 0.14, x1 + 0.14, y0 + 0.22, y1 + 0.22, -1.1
        arrow = FancyArrowPatch(
            (x0, y0),
            (x1, y1),
            patchA=frames[start],
            patchB=frames[end],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=13,
            linewidth=0.8 + 2.2 * rate / greatest,
            linestyle="-" if rate else "--",
            color="0.45",
            zorder=4,
        )
        axes.add_patch(arrow)


def _draw_box(axes: Axes, box: Box, place: tuple[float, float]) -> Any:
    name = box.name if len(box.name) <= 20 else f"{box.name[:19]}…"
    shade = "white" if box.load is None else colormaps["YlOrRd"](0.62 * min(box.load, 1) ** 3)
    edge = "none" if box.load is None else "0.3"
    frame = {"boxstyle": "round,pad=0.5", "facecolor": shade, "edgecolor": edge}
    text = literal("\n".join([name, *box.lines]), 200)
    # Arrows can end only at a frame that is drawn before them, and should pass behind the text.
    below, _ = (
        axes.text(*place, text, ha="center", va="center", size=9, bbox=frame, zorder=z)
        for z in (3, 5)
    )
    return below.get_bbox_patch()


def _places(
    boxes: Sequence[int], flows: Mapping[tuple[int, int], float]
) -> dict[int, tuple[float, float]]:
    """A box stands to the right of all that feed it, but for flows that lead back."""
    order: list[int] = []

    def visit(box: int, path: tuple[int, ...]) -> None:
        if box not in order and box not in path:
            for start, end in flows:
                if start == box:
                    visit(end, (*path, box))
            order.insert(0, box)

    for box in boxes:
        visit(box, ())
    depths: dict[int, int] = {}
    for box in order:
        depths[box] = max(
            (depths[x] + 1 for x, end in flows if end == box and x in depths), default=0
        )
    for box in set(boxes) - {end for _, end in flows}:  # A class stands next to its first station.
        depths[box] = min((depths[end] - 1 for start, end in flows if start == box), default=0)
    # A long line wraps, and its later parts stand below the earlier.
    cells = {box: divmod(depths[box], _MOST_COLUMNS) for box in boxes}
    sizes = Counter(cells.values())
    heights = [
        max(sizes[band, x] for x in range(_MOST_COLUMNS)) for band in range(max(sizes)[0] + 1)
    ]
    filled: Counter[tuple[int, int]] = Counter()
    places = {}
    for box, (band, x) in cells.items():
        down = sum(heights[:band]) + (heights[band] - sizes[band, x]) / 2 + filled[band, x]
        places[box] = float(_MOST_COLUMNS - 1 - x if band % 2 else x), -down
        filled[band, x] += 1
    return places
