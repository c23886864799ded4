"""What the picture of a network says about each station."""

import math
from collections import defaultdict
from typing import Any

from gpusim.models.network.layout import OUTSIDE, Layout, Pool
from gpusim.models.network.simulation import Simulation


def diagram(simulation: Simulation) -> dict[str, Any]:
    """Its loads and waits are rough, and stand in only for those that a result lacks."""
    layout, boxes = simulation.layout, []
    for at, pool in enumerate(layout.stations):
        box = {"name": pool.name, "lines": [_described(pool)], "is_station": True}
        if pool.servers < math.inf:
            box["utilization"] = simulation.roughly(f"utilization[{pool.name}]")
        if any(map(layout.can_wait, layout.lines_at[at])):
            box["wait"] = simulation.roughly(f"wait[{pool.name}]")
        boxes.append(box)
    for group in layout.classes:
        lines = [] if group.gaps else [f"{group.population:,} in all"]
        boxes.append({"name": group.name, "lines": lines, "is_station": False})
    flows = [[*pair, float(x)] for pair, x in _flows(layout, simulation.guess.rates).items()]
    return {"kind": "network", "boxes": boxes, "flows": flows}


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
