"""Choose the gauges of cuda_kernels/network/controls.hpp. Any choice leaves their means at 0."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.models.network import flows
from gpusim.models.network.layout import Layout, is_exponential
from gpusim.models.network.scores import Scores
from gpusim.models.parts.totals import Form, Totals
from gpusim.parameters import Floats

# A pilot can fit only a few dozen controls, and each gauge adds to the cost of every event.
_MOST_STATIONS, _MOST_GAUGES, _MOST_DRAWS = 16, 24, 12
_MOST_STEPS_IN_PAIRS = 3


@dataclass(frozen=True)
class Gauge:
    """Each holds a weight for every step."""

    in_line: Floats
    in_service: Floats
    direction: Floats


class Controls:
    def __init__(self, layout: Layout, guess: flows.Guess, slowness: list[float]) -> None:
        """`slowness` ranks the stations: the noise lies with those that are slowest to forget."""
        self._layout = layout
        laws = [skill.law for skill in layout.skills] + [x.gaps for x in layout.classes if x.gaps]
        self._tail_index = min(law._tail_index for law in laws)
        self._skills = sorted(
            range(len(layout.skills)), key=lambda k: -slowness[layout.skills[k].station]
        )
        stations = list(dict.fromkeys(layout.skills[skill].station for skill in self._skills))
        self._of_work = _of_work(layout, guess, stations)
        steps = list(dict.fromkeys(layout.skills[skill].step for skill in self._skills))
        self._gauges = [*self._of_work, *_of_counts(layout, steps[:_MOST_GAUGES])][:_MOST_GAUGES]
        self.count = 4 * math.ceil(len(self._gauges) / 4)

    def tables(self, ticks: float) -> dict[str, Any]:
        """The directions end with the mean destination of each step, and then of each class."""
        layout, size = self._layout, len(self._layout.steps)
        levels, directions = np.zeros((2 * size + 1, self.count)), np.zeros((size + 1, self.count))
        for k, gauge in enumerate(self._gauges):
            levels[1::2, k], levels[2::2, k] = gauge.in_line, gauge.in_service
            directions[1:, k] = gauge.direction
        routings = [step.then for step in layout.steps] + [each.start for each in layout.classes]
        means = np.array([flows.row(layout, routing)[:-1] for routing in routings]) @ directions[1:]
        drifts = np.zeros_like(levels)
        for at, step in enumerate(layout.steps):
            if layout.is_memoryless(skill := step.skills[0]):
                rate = 1 / layout.skills[skill].law.mean
                drifts[2 * at + 2] = rate * (means[at] - directions[at + 1])
        for mean, group in zip(means[size:], layout.classes, strict=True):
            if group.gaps and is_exponential(group.gaps):
                drifts += mean / group.gaps.mean
        return {
            "drifts": drifts.ravel() / ticks,
            "count": self.count,
            "levels": levels.ravel(),
            "directions": np.append(directions, means),
        }

    def forms(self, scores: Scores, totals: Totals) -> list[Form]:
        """Those with a finite variance, the most useful first. Their totals must come last."""
        plain, weighted, *_ = (totals.more(self.count)[: len(self._gauges)] for _ in range(4))
        layout = self._layout
        split = len(self._of_work) + len(layout.steps)
        distinct = {gauge.direction.tobytes(): k for k, gauge in enumerate(self._gauges)}
        services = [scores.of_skill[k] for k in self._skills if layout.skills[k].law.variance]
        gaps = [
            scores.of_class[k] for k, x in enumerate(layout.classes) if x.gaps and x.gaps.variance
        ]
        of_draws = [x["control"] for x in services[:_MOST_DRAWS] + gaps[: _MOST_DRAWS // 3]]
        tiers = [
            (weighted[:split], 3),
            ([plain[k] for k in distinct.values()], 2),
            (of_draws, 4),
            (weighted[split:], 3),
        ]
        return [form for forms, moments in tiers if self._tail_index > moments for form in forms]


def _of_work(layout: Layout, guess: flows.Guess, stations: list[int]) -> list[Gauge]:
    """The work that open classes owe each station, after that owed to all if they pool it."""
    is_open = np.array([layout.is_open(step) for step in range(len(layout.steps))])
    owed = [
        guess.owed[:, at] * is_open for at in stations if layout.stations[at].servers < math.inf
    ]
    routings = [step.then for step in layout.steps] + [each.start for each in layout.classes]
    is_pooled = len(layout.skills) > len(layout.steps) or any(x.is_shortest for x in routings)
    if len(owed) > _MOST_STATIONS or (is_pooled and len(owed) > 1):
        owed.insert(0, np.sum(owed, axis=0))
    scaled = [work / work.max() for work in owed[:_MOST_STATIONS] if work.max() > 0]
    return [Gauge(work, work, work) for work in scaled]


def _of_counts(layout: Layout, steps: list[int]) -> list[Gauge]:
    """The number in line at each step and the number in service, by its own direction or by all."""
    none = np.zeros(len(layout.steps))
    units = {step: 1.0 * (np.arange(len(none)) == step) for step in steps}
    pairs = [(step, step) for step in steps]
    is_small = len(none) <= _MOST_STEPS_IN_PAIRS
    pairs += [(one, other) for one in steps for other in steps if one != other and is_small]
    in_line = [Gauge(units[a], none, units[b]) for a, b in pairs if layout.can_wait(a)]
    several = [(a, b) for a, b in pairs if layout.stations[layout.steps[a].home].seats > 1]
    return in_line + [Gauge(none, units[a], units[b]) for a, b in several]
