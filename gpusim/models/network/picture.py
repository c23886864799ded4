"""What the picture of a network says about each station."""

import math
from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes

from gpusim.models.network.layout import OUTSIDE, Layout, Pool
from gpusim.models.network.simulation import Simulation
from gpusim.reports.networks import Box, diagram

_NOTE = "Thicker arrows carry more."
_SHED = " Dashed ones take those who find no room or give up."
_ROUGH = "\n≈ marks a rough figure from one short run: estimate utilization and wait to replace it."


def draw(simulation: Simulation, result: Any, axes: Axes, in_seconds: bool) -> None:
    layout = simulation.layout
    found = {row["quantity"]: row["mean"] for row in result._records()}

    def value(name: str) -> tuple[str, float]:
        return ("", found[name]) if name in found else ("≈ ", simulation.roughly(name))

    boxes = []
    for at, pool in enumerate(layout.stations):
        lines, load = [_described(pool)], 0.0
        if pool.servers < math.inf:
            mark, load = value(f"utilization[{pool.name}]")
            lines.append(f"load {mark}{load:.0%}")
        if any(map(layout.can_wait, layout.lines_at[at])):
            mark, wait = value(f"wait[{pool.name}]")
            lines.append(f"wait {mark}{_time(wait, in_seconds)}")
        boxes.append(Box(pool.name, lines, load))
    boxes += [Box(x.name, () if x.gaps else (f"{x.population:,} in all",)) for x in layout.classes]
    is_rough = any("≈" in line for box in boxes for line in box.lines)
    flows = _flows(layout, simulation.guess.rates)
    diagram(axes, boxes, flows, _NOTE + _SHED * (0 in flows.values()) + _ROUGH * is_rough)


def _flows(layout: Layout, rates: Any) -> dict[tuple[int, int], float]:
    """Between boxes, of which the stations come first and then the classes."""
    flows: dict[tuple[int, int], float] = defaultdict(float)

    def add(start: int, step: int, rate: float) -> None:
        skills = layout.steps[step].skills if step != OUTSIDE else range(0)
        for skill in skills:
            flows[start, layout.skills[skill].station] += rate / len(skills)

    for at, group in enumerate(layout.classes, len(layout.stations)):
        for step, chance in group.start.chances.items():
            add(at, step, chance / group.gaps.mean if group.gaps else 1e-100)
    for skill, rate in zip(layout.skills, rates, strict=True):
        for step, chance in layout.steps[skill.step].then.chances.items():
            add(skill.station, step, chance * rate)
    for at, node in enumerate(layout.steps):
        for step in layout.sheds_to(at):
            add(node.home, step, 0)
    return flows


def _described(pool: Pool) -> str:
    if pool.servers == math.inf:
        return "a delay"
    is_shared = pool.discipline == "sharing"
    room = pool.seats - pool.servers + pool.room
    servers = f"{pool.servers:,}{' shared' * is_shared} server{'s' * (pool.servers > 1)}"
    return servers + (f", room {room:,}" if room < math.inf else "")


def _time(time: float, in_seconds: bool) -> str:
    if not in_seconds:
        return f"{time:.3g}"
    units = (("h", 3600, 2), ("min", 60, 2), ("s", 1, 1), ("ms", 1e-3, -math.inf))
    return next(f"{time / size:.3g} {name}" for name, size, least in units if time >= least * size)
