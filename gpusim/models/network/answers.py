"""What a network's outputs are: fractions of its kernel's totals, and how each is described."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gpusim.models.network.layout import Layout
from gpusim.models.parts.line_outputs import of_one
from gpusim.models.parts.totals import Form
from gpusim.stats.outputs import Output

MEASURES = {
    "utilization": of_one("utilization", description="share of servers at work"),
    **{name: of_one(name) for name in ("wait", "p_wait", "service_level")},
    "sojourn": of_one("sojourn", description="time from coming to going"),
    **{name: of_one(name) for name in ("in_system", "in_queue")},
    "throughput": Output("customers served in a unit of time", kind="number", view="time average"),
    **{name: of_one(name) for name in ("p_lost", "p_abandon")},
    "p_served": of_one("p_served", description="is served"),
    "served_wait": of_one("served_wait"),
    "p_blocked": Output("is blocked after its service", kind="event", view="at arrivals"),
}


@dataclass(frozen=True)
class Subject:
    """What is named in brackets."""

    steps: Sequence[int]
    owner: int | None = None  # If it is a class, whose times are those of whole journeys.


@dataclass(frozen=True)
class Fraction:
    """Of two rates. It is unbiased if the denominator is known."""

    measure: str
    subject: Subject
    numerator: Form
    denominator: Form

    @cached_property
    def form(self) -> Form | None:
        """The fraction itself, unless it is a ratio of estimates."""
        top, bottom = self.numerator, self.denominator
        if not bottom.terms:
            return top / bottom.constant if bottom.constant else Form()
        tops, bottoms = _by_total(top), _by_total(bottom)
        if tops and tops.keys() != bottoms.keys():
            return None
        factors = [tops.get(total, 0) / factor for total, factor in bottoms.items()]
        is_constant = all(math.isclose(each, factors[0], rel_tol=1e-12) for each in factors)
        return Form(factors[0]) if is_constant else None

    @property
    def is_known(self) -> bool:
        return self.form is not None and not self.form.terms


Answer = Fraction | Mapping[str, Fraction]  # Several are the labelled rows of a vector.


def rows_of(answer: Answer) -> list[Fraction]:
    return [answer] if isinstance(answer, Fraction) else list(answer.values())


def described(layout: Layout, answer: Answer, headline: bool) -> Output:
    rows = rows_of(answer)
    known = tuple(row.is_known for row in rows)
    return replace(
        MEASURES[rows[0].measure],
        headline=headline,
        guarantee="unbiased" if all(row.form is not None for row in rows) else "consistent",
        identity=known if any(known) and not all(known) else all(known),
        labels=() if isinstance(answer, Fraction) else tuple(answer),
        tail_index=min(_tail_index(layout, row) for row in rows),
    )


def _tail_index(layout: Layout, fraction: Fraction) -> float:
    """A long service holds up a line, which costs one moment. The mean is called infinite only
    where it surely is: behind one server, with nothing to limit the line."""
    heaviest = layout.service_tail_index
    if math.isinf(heaviest) or fraction.is_known:
        return math.inf
    if fraction.measure not in ("wait", "served_wait", "sojourn", "in_system", "in_queue"):
        return heaviest
    index = heaviest
    for step in fraction.subject.steps:
        node = layout.steps[step]
        if (
            layout.can_wait(step)
            and layout.is_open(step)
            and not (node.patience or layout.can_be_full[step])
        ):
            home = layout.stations[node.home]
            is_alone = home.servers == len(node.skills) == 1 and home.discipline != "preemptive"
            own = min(layout.skills[k].law._tail_index for k in layout.skills_at[node.home])
            index = min(index, max(heaviest - 1, 1.01), own - 1 if is_alone else math.inf)
    return index


def _by_total(form: Form) -> dict[tuple[int, ...], float]:
    factors: dict[tuple[int, ...], float] = defaultdict(float, {(): form.constant})
    for first, stop, factor in form.terms:
        factors[first, stop] += factor
    return {total: factor for total, factor in factors.items() if factor}
