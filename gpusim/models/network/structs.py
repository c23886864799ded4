"""The structs of cuda_kernels/network/parameters.hpp, as far as they depend on the model alone."""

import math
from typing import Any

import numpy as np

from gpusim.backends.layout import enumeration
from gpusim.distributions.law import Law
from gpusim.distributions.recipe import alias_table
from gpusim.distributions.tables import tail_table
from gpusim.models.network.hazards import hazard
from gpusim.models.network.layout import Layout, Routing, is_exponential
from gpusim.models.network.scales import Scales
from gpusim.models.network.scores import Scores

_UNLIMITED = 2**62
_SQUEEZE_IN = -2


def structs(layout: Layout, scales: Scales, scores: Scores) -> dict[str, Any]:
    """`NetworkParameters`, but for its lag, its columns, its gauges and the bins of quantiles."""
    skills, clock_words = _skills(layout, scales, scores)
    stations = [
        {
            **{name: _count(getattr(pool, name)) for name in ("servers", "seats", "room")},
            "discipline": enumeration("NetworkDiscipline")[pool.discipline],
            "skills": sorted(own, key=lambda skill: skills[skill]["priority"]),
        }
        for pool, own in zip(layout.stations, layout.skills_at, strict=True)
    ]
    classes = [
        {
            "is_open": group.gaps is not None,
            "totals": scores.firsts["Class"][at],
            "gaps": group.gaps and _duration(group.gaps, scales, is_exponential(group.gaps)),
            "covering_gap": group.gaps and group.gaps._size_biased(),
            "start": _route(group.start, 1 + 2 * len(layout.steps) + at),
        }
        for at, group in enumerate(layout.classes)
    ]
    return {
        "unit": round(scales.unit * scales.ticks) if scales.is_rounded else scales.unit,
        "ticks": scales.ticks,
        "rounding": 2.0**52 * scales.is_rounded,
        "stations": stations,
        "classes": classes,
        "steps": [_step(layout, scales, scores, at) for at in range(len(layout.steps))],
        "skills": skills,
        "has_blocking": any(step.blocks for step in layout.steps),
        "clock_words": clock_words,
    }


def _skills(layout: Layout, scales: Scales, scores: Scores) -> tuple[list[dict[str, Any]], int]:
    """Clocks serve where the number in service is bounded, and servers are not shared."""
    skills: list[dict[str, Any]] = []
    words = 0
    for skill, first in zip(layout.skills, scores.firsts["Skill"], strict=True):
        step, pool = layout.steps[skill.step], layout.stations[skill.station]
        clocks = min(pool.servers, layout.classes[step.owner].population)
        can_read = clocks < math.inf and pool.discipline != "sharing"
        table = hazard(skill.law, scales.ticks) if can_read else None
        skills.append(
            {
                "step": skill.step,
                "station": skill.station,
                "priority": step.priority,
                "totals": first,
                "service": _duration(skill.law, scales, layout.is_memoryless(len(skills))),
                "first_clock_word": words if table else -1,
                "hazard": table,
            }
        )
        words += math.ceil(clocks / 64) if table else 0
    return skills, words


def _step(layout: Layout, scales: Scales, scores: Scores, at: int) -> dict[str, Any]:
    step = layout.steps[at]
    group, patience = layout.classes[step.owner], step.patience if layout.can_abandon(at) else None
    pace = 1 / sum(
        layout.stations[layout.skills[k].station].servers / layout.skills[k].law.mean
        for k in step.skills
    )
    begins_cycle = not group.gaps and at == layout.exit(step.owner)
    return {
        "customer_class": step.owner,
        "first_skill": step.skills.start,
        "stop_skill": step.skills.stop,
        "home": step.home,
        "totals": scores.firsts["Step"][at],
        "room": _count(step.room),
        "blocks": step.blocks,
        "if_full": _SQUEEZE_IN if layout.squeezes_in(at) else layout.exit(step.owner, step.if_full),
        "if_impatient": layout.exit(step.owner, step.if_impatient),
        "begins_cycle": begins_cycle,
        "then": _route(step.then, 1 + len(layout.steps) + at),
        "has_patience": patience is not None,
        "patience": patience and patience._recipe(),
        "patience_tails": patience and tail_table(patience, pace / 2, pace * 1024),
        "pace": pace,
        "at_start": int(group.population) if begins_cycle else 0,
        "at_crowded_start": scales.crowds[at],
        "delays": scores.delays[at][0],
    }


def _route(routing: Routing, mean_direction: int) -> dict[str, Any]:
    steps, chances = list(routing.chances), np.array(list(routing.chances.values()))
    is_random = len(steps) > 1 and not routing.is_shortest
    return {
        "only": steps[0],
        "chances": alias_table(np.array(steps, dtype=float), chances) if is_random else [],
        "shortest": steps * routing.is_shortest,
        "mean_direction": mean_direction,
    }


def _duration(law: Law, scales: Scales, is_memoryless: bool) -> dict[str, Any]:
    mean = law.mean * scales.ticks
    return {
        "law": law._recipe(),
        "is_memoryless": is_memoryless,
        "mean": mean,
        "per_mean": 1 / mean if law.variance else 0,
        "relative_variance": law.variance / law.mean**2 if law.variance < math.inf else 0,
    }


def _count(count: float) -> int:
    return int(min(count, _UNLIMITED))
