"""Refuse a network that has no steady state, as far as its graph and its loads can show that."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from gpusim.errors import ModelError, Unstable
from gpusim.models.network import flows
from gpusim.models.network.layout import OUTSIDE, Layout, reached

_WIDEST_RANGE = 1e9


def check(layout: Layout) -> None:
    _check_steps(layout)
    _check_journeys(layout)
    _check_overflow(layout)
    _check_impatience(layout)
    _check_deadlock(layout)
    _check_range(layout)
    _check_loads(layout)


def _check_steps(layout: Layout) -> None:
    for pool, skills in zip(layout.stations, layout.skills_at, strict=True):
        if not skills:
            raise ModelError(
                f"No step is served at {pool.name}. Give a step at={pool.name!r}, or leave it out."
            )
    for step in layout.steps:
        pools = [layout.stations[layout.skills[skill].station] for skill in step.skills]
        for pool in pools:
            if len(pools) > 1 and pool.discipline == "preemptive":
                raise ModelError(
                    f"{step.name} has several stations, and {pool.name} is preemptive. A service "
                    "cannot resume at another station: give the step one, or use if_full."
                )
        if step.room < math.inf and (
            pools[0].discipline == "sharing" or pools[0].servers == math.inf
        ):
            raise ModelError(
                f"Nobody waits at {pools[0].name}, so {step.name} takes no waiting_room."
            )


def _check_journeys(layout: Layout) -> None:
    def named(step: int) -> list[int]:
        """A way that more servers have closed is no mistake."""
        if step == OUTSIDE:
            return []
        node = layout.steps[step]
        return [
            *node.then.chances,
            *(to for to in (node.if_full, node.if_impatient) if to is not None),
        ]

    for owner, group in enumerate(layout.classes):
        for step in sorted(set(group.steps) - reached(group.start.chances, named)):
            raise ModelError(
                f"Nobody reaches the step {layout.steps[step].name}. Name it in start, or in the "
                "then of another step: a customer whose step has no then leaves."
            )
        before: dict[int, list[int]] = defaultdict(list)
        for step in group.steps:
            for to in _next_admitted(layout, step):
                before[to].append(step)
        if trapped := sorted(set(group.steps) - reached([layout.exit(owner)], before.__getitem__)):
            names = ", ".join(layout.steps[step].name for step in trapped[:8])
            raise ModelError(
                f"Customers at {names} can never leave, so their number grows for ever. Let the "
                "chances of some then sum to less than 1, or give a population and no arrivals."
                if group.gaps
                else f"Customers at {names} never come back to the start of their class. Start "
                "it at a step to which they all return."
            )


def _next_admitted(layout: Layout, step: int) -> Iterator[int]:
    """Where a customer who is at this step may next be. It has freed a place in its own room."""
    node = layout.steps[step]
    gives_up = [layout.exit(node.owner, node.if_impatient)] * layout.can_abandon(step)
    for to in (*node.then.chances, *gives_up):
        yield to
        if to == OUTSIDE:
            continue
        is_own_room = layout.steps[to].home == node.home and len(node.skills) == 1
        if not is_own_room or layout.steps[to].room < math.inf:
            yield from reached([to], lambda at: _overflow(layout, at))


def _overflow(layout: Layout, step: int) -> list[int]:
    if step == OUTSIDE or not layout.can_refuse[step]:
        return []
    return [layout.exit(layout.steps[step].owner, layout.steps[step].if_full)]


def _check_overflow(layout: Layout) -> None:
    onward = {step: _overflow(layout, step) for step in range(len(layout.steps))}
    if names := _cycle(layout, onward):
        raise ModelError(
            f"A customer who finds no room would go from {names} for ever, in no time. Let if_full "
            "name a step that always has room, such as a delay at infinite servers."
        )


def _check_impatience(layout: Layout) -> None:
    """A patience that is always 0 moves a customer on as quickly as a full room does."""
    onward = {step: _overflow(layout, step) for step in range(len(layout.steps))}
    for step, node in enumerate(layout.steps):
        if node.patience and not node.patience.mean and layout.can_abandon(step):
            onward[step].append(layout.exit(node.owner, node.if_impatient))
    if names := _cycle(layout, onward):
        raise ModelError(
            f"A customer with a patience of 0 would go from {names} for ever, in no time. Let "
            "if_impatient name a delay at infinite servers, or give a longer patience."
        )


def _cycle(layout: Layout, onward: Mapping[int, list[int]]) -> str | None:
    try:
        TopologicalSorter(onward).prepare()
    except CycleError as error:
        return " to ".join(layout.steps[step].name for step in reversed(error.args[1]))
    return None


def _check_deadlock(layout: Layout) -> None:
    """A cycle of full rooms never moves again. However rare that is, it comes in the end."""
    places: dict[int, dict[int, float]] = defaultdict(
        dict
    )  # By station, and by that which blocks it.
    for skill in layout.skills:
        for to in layout.steps[skill.step].then.chances:
            blocks = to != OUTSIDE and layout.steps[to].blocks and layout.can_be_full[to]
            if blocks and (home := layout.steps[to].home) != skill.station:
                own = places[skill.station]
                own[home] = min(own.get(home, math.inf), layout.places(to))
    try:
        TopologicalSorter(places).prepare()
    except CycleError:
        for station in list(places):
            size, cycle = _smallest_cycle(station, places)
            if cycle and size <= layout.visitors(reached([station], places.__getitem__)):
                names = " to ".join(layout.stations[each].name for each in (station, *cycle))
                raise ModelError(
                    f"The rooms from {names} can deadlock: once {size:,.0f} customers fill them, "
                    "each blocks the next for ever. Give one of them an unlimited room or "
                    'when_full="lose", or keep a closed population below that number.'
                ) from None


def _smallest_cycle(
    start: int, places: Mapping[int, Mapping[int, float]]
) -> tuple[float, tuple[int, ...]]:
    """By Dijkstra's method."""
    pending: list[tuple[float, tuple[int, ...]]] = [
        (size, (to,)) for to, size in places[start].items()
    ]
    heapq.heapify(pending)
    done = set()
    while pending:
        size, path = heapq.heappop(pending)
        if path[-1] == start:
            return size, path
        if path[-1] not in done:
            done.add(path[-1])
            for to, more in places[path[-1]].items():
                heapq.heappush(pending, (size + more, (*path, to)))
    return math.inf, ()


def _check_range(layout: Layout) -> None:
    means = {
        f"the service of {layout.steps[each.step].name}": each.law.mean for each in layout.skills
    }
    means |= {f"the gap of {each.name}": each.gaps.mean for each in layout.classes if each.gaps}
    least, most = min(means, key=means.__getitem__), max(means, key=means.__getitem__)
    if means[most] > _WIDEST_RANGE * means[least]:
        raise ModelError(
            f"On average {most} is {means[most] / means[least]:.2g} times as long as {least}. The "
            f"limit is {_WIDEST_RANGE:.0e}, since one clock must resolve both. Check the units."
        )


def _check_loads(layout: Layout) -> None:
    load, stations = flows.least_greatest_load(layout)
    if load < 1 - 1e-9:
        return
    names = " and ".join(layout.stations[each].name for each in stations)
    servers = sum(layout.stations[each].servers for each in stations)
    needs = f"at least {math.floor(load * servers + 1e-6) + 1}" if len(stations) == 1 else "more"
    raise Unstable(
        f"The network is unstable: the load on each server at {names} is {load:.4g}, so the line "
        f"grows for ever. It needs {needs} servers, or a way out: patience, or a room that loses."
    )
