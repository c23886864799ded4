"""Lay out the totals of a network's kernel, and form each output from them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpusim.models.network import flows
from gpusim.models.network.answers import MEASURES, Answer, Fraction, Subject
from gpusim.models.network.layout import OUTSIDE, Layout
from gpusim.models.network.scales import Scales
from gpusim.models.parts.totals import Form, Totals

_ONE = Form(1.0)


class Scores:
    """Rates that the traffic equations fix are constants, and so are those that must be 0."""

    def __init__(self, layout: Layout, scales: Scales) -> None:
        self._layout, self._scales = layout, scales
        self.totals = Totals()
        self.firsts: dict[str, list[int]] = defaultdict(list)
        self.of_step = [self._add("Step") for _ in layout.steps]
        self.of_skill = [self._add("Skill") for _ in layout.skills]
        self.of_class = [self._add("Class") for _ in layout.classes]
        self.delays = [self.totals.bins(self.in_ticks(step.limits)) for step in layout.steps]
        known = flows.known_rates(layout)
        self._rates = [self._of(step, known.get(step)) for step in range(len(layout.steps))]

    def in_ticks(self, times: Iterable[float]) -> Any:
        """Of limits. A sum of rounded durations may pass its true value by a few ticks."""
        ticks = np.array(list(times), dtype=float) * self._scales.ticks
        return np.floor(ticks + 8.5) if self._scales.is_rounded else ticks

    def _add(self, part: str) -> dict[str, Form]:
        self.firsts[part].append(self.totals.count)
        named = self.totals.named(f"Network{part}Total", f"{part.lower()}_")
        return {name: total / self._scales.unit for name, total in named.items()}

    def _of(self, step: int, rate: float | None) -> dict[str, Any]:
        """A step's rates. Some are by skill."""
        layout, own, ticks = self._layout, self.of_step[step], self._scales.ticks
        skills, waits = layout.steps[step].skills, layout.can_wait(step)
        lost = own["lost"] if layout.can_refuse[step] else Form()
        abandoned = own["abandoned"] if layout.can_abandon(step) else Form()
        served = {skill: self.of_skill[skill]["served"] for skill in skills}
        if rate is not None and len(skills) == 1:
            served = {skills[0]: rate - lost - abandoned}
        admitted = _sum(served.values()) + abandoned if rate is None else rate - lost
        worked = {skill: count * layout.skills[skill].law.mean for skill, count in served.items()}
        blocks = layout.can_be_blocked(step)

        def occupied(skill: int) -> Form:
            is_shared = layout.stations[layout.skills[skill].station].discipline == "sharing"
            return (
                self.of_skill[skill]["occupied"] / ticks if blocks or is_shared else worked[skill]
            )

        return {
            "entered": admitted + lost if rate is None else Form(rate),
            "admitted": admitted,
            "lost": lost,
            "abandoned": abandoned,
            "waited": own["waited"] / ticks if waits else Form(),
            "delayed": own["delayed"] if waits else Form(),
            "finished": _sum(served.values()) if rate is None else rate - lost - abandoned,
            "served": served,
            "worked": worked,
            "occupied": {skill: occupied(skill) for skill in skills},
            "blocked": {k: self.of_skill[k]["blocked"] if blocks else Form() for k in skills},
        }

    def _over(self, name: str, steps: Iterable[int]) -> Form:
        rates = (self._rates[step][name] for step in steps)
        return _sum(
            x for each in rates for x in (each.values() if isinstance(each, dict) else [each])
        )

    def _at(self, name: str, skills: Iterable[int]) -> Form:
        return _sum(self._rates[self._layout.skills[skill].step][name][skill] for skill in skills)

    def growth(self, step: int) -> Form:
        """In the number at a step, for each unit of length."""
        own, served = (
            self.of_step[step],
            (self.of_skill[k]["served"] for k in self._layout.steps[step].skills),
        )
        return (own["entered"] - own["lost"] - own["abandoned"] - _sum(served)) * self._scales.unit

    def service_level(self, steps: Sequence[int], which: int = 0) -> Fraction:
        """Those who are lost or give up are misses. `which` is the place of a limit in its list."""
        entered, missed = self._over("entered", steps), self._over("lost", steps)
        for step in filter(self._layout.can_wait, steps):
            limit = self.in_ticks(self._layout.steps[step].limits)[which]
            missed += self.delays[step][1][limit] / self._scales.unit
        return Fraction("service_level", Subject(steps), entered - missed, entered)

    def served_wait(self, step: int) -> Fraction:
        waited, in_vain = self._rates[step]["waited"], self.of_step[step]["waited_in_vain"]
        if self._layout.can_abandon(step):
            waited -= in_vain / self._scales.ticks
        return Fraction("served_wait", Subject([step]), waited, self._rates[step]["finished"])

    def of_steps(self, steps: Sequence[int]) -> dict[str, Fraction]:
        """Averages are over visits."""
        over = {name: self._over(name, steps) for name in self._rates[0]}
        stayed, admitted = over["waited"] + over["occupied"], over["admitted"]
        fractions = _fractions(
            Subject(steps),
            wait=(over["waited"], admitted),
            p_wait=(over["delayed"], admitted),
            sojourn=(stayed, admitted),
            in_system=(stayed, _ONE),
            in_queue=(over["waited"], _ONE),
            throughput=(over["finished"], _ONE),
            p_lost=(over["lost"], over["entered"]),
            p_abandon=(over["abandoned"], over["entered"]),
            p_blocked=(over["blocked"], over["finished"]),
        )
        if limited := [step for step in steps if self._layout.steps[step].limits]:
            fractions["service_level"] = self.service_level(limited)
        return fractions

    def of_station(self, station: int) -> dict[str, Fraction]:
        """Waits are those of the lines in its room. Its servers may also take from others."""
        lines, skills = self._layout.lines_at[station], self._layout.skills_at[station]
        served, servers = self._at("served", skills), self._layout.stations[station].servers
        own = {
            "in_system": (self._over("waited", lines) + self._at("occupied", skills), _ONE),
            "throughput": (served, _ONE),
            "p_blocked": (self._at("blocked", skills), served),
        }
        if servers < math.inf:
            own["utilization"] = self._at("worked", skills) / servers, _ONE
        return (self.of_steps(lines) if lines else {}) | _fractions(Subject(lines), **own)

    def of_journeys(self, owner: int) -> dict[str, Fraction]:
        """From arrival to leaving, or for a closed class from its start to its start again."""
        layout, group = self._layout, self._layout.classes[owner]
        fractions = self.of_steps(group.steps)
        lost = self._over("lost", (at for at in group.steps if layout.steps[at].if_full is None))
        gave_up = self._over(
            "abandoned", (at for at in group.steps if layout.steps[at].if_impatient is None)
        )
        present = fractions["in_system"].numerator if group.gaps else Form(group.population)
        came = begun = self.of_class[owner]["cycles"]
        if group.gaps:
            came = begun = Form((1 - group.start.chances.get(OUTSIDE, 0)) / group.gaps.mean)
            if any(
                self._can_be_turned_out(step) for step in group.start.chances if step != OUTSIDE
            ):
                begun = 1 / group.gaps.mean - self.of_class[owner]["refused"]
        return fractions | _fractions(
            Subject(group.steps, owner),
            wait=(fractions["wait"].numerator, begun),
            sojourn=(present, begun),
            in_system=(present, _ONE),
            throughput=(came - lost - gave_up, _ONE),
            p_lost=(lost, came),
            p_abandon=(gave_up, came),
        )

    def _can_be_turned_out(self, step: int | None) -> bool:
        while step is not None and self._layout.can_refuse[step]:
            step = self._layout.steps[step].if_full
        return step is None

    def answers(self) -> dict[str, Answer]:
        """A bare name has a row for each station, except for the two in `rows`."""
        layout = self._layout
        stations = {pool.name: self.of_station(at) for at, pool in enumerate(layout.stations)}
        classes = {group.name: self.of_journeys(at) for at, group in enumerate(layout.classes)}
        steps = {step.name: self.of_steps([at]) for at, step in enumerate(layout.steps)}
        rows = {"sojourn": classes, "service_level": steps}
        answers: dict[str, Answer] = {}
        for measure in MEASURES:
            parts = rows.get(measure, stations).items()
            if found := {name: own[measure] for name, own in parts if measure in own}:
                answers[measure] = found
        for name, own in (stations | classes | steps).items():
            answers |= {f"{measure}[{name}]": fraction for measure, fraction in own.items()}
        return answers


def _fractions(subject: Subject, **pairs: tuple[Form, Form]) -> dict[str, Fraction]:
    return {measure: Fraction(measure, subject, *pair) for measure, pair in pairs.items()}


def _sum(forms: Iterable[Form]) -> Form:
    return sum(forms, Form())
