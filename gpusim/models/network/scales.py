"""Rough sizes of a network's runs. They affect the time that an answer takes, and not its mean."""

import math
from dataclasses import dataclass

from gpusim.distributions.law import Law
from gpusim.models.network.flows import Guess, served_share
from gpusim.models.network.layout import Layout

_LEAST_UNIT, _SHORTEST, _LEAST_PATIENCE = 64, 256, 3e5  # In events.
_MOST_CROWD = 300_000


@dataclass(frozen=True)
class Scales:
    ticks: float  # In a unit of the laws' time.
    is_rounded: bool  # Whether durations are whole numbers of ticks.
    unit: float  # The time in a unit of length.
    unit_events: int
    shortest: int  # In units of length, as is the next.
    give_up_after: int
    relaxations: list[float]  # By station: the time in which it forgets its state.
    crowds: list[int]  # By step, for a crowded start.
    present: float


def scales(layout: Layout, guess: Guess) -> Scales:
    gaps = [group.gaps for group in layout.classes if group.gaps]
    events = guess.rates.sum() + sum(1 / law.mean for law in gaps)  # In a unit of time.
    relaxations = [_relaxation(layout, guess, at) for at in range(len(layout.stations))]
    journey = max(guess.owed[group.steps].sum(axis=1).max() for group in layout.classes)
    memory = events * (max(relaxations) + journey)  # In events.
    busy = sum(min(x, pool.servers) for x, pool in zip(guess.offered, layout.stations, strict=True))
    unit_events = math.ceil(min(max(_LEAST_UNIT, busy / 2), 1e6))

    laws = [*gaps, *(skill.law for skill in layout.skills)]
    is_rounded = any(x and x._discrete for x in (*laws, *(step.patience for step in layout.steps)))
    # Decimals, and the thirds and sevenths of rates, are then whole numbers.
    ticks = 63 * 10.0 ** math.ceil(5.5 - math.log10(min(x.mean for x in laws))) if is_rounded else 1
    unit = unit_events / events
    crowds = [_crowd(layout, guess, at) for at in range(len(layout.steps))]
    return Scales(
        ticks,
        is_rounded,
        max(round(unit * ticks), 1) / ticks if is_rounded else unit,
        unit_events,
        math.ceil(min(max(memory / 2, _SHORTEST), 1e15) / unit_events),
        math.ceil(min(max(60 * memory, _LEAST_PATIENCE), 1e17) / unit_events),
        relaxations,
        crowds,
        busy + sum(crowds),
    )


def variability(law: Law) -> float:
    """The squared coefficient of variation, as far as a run will see it."""
    return min(law.variance / law.mean**2, 30)


def _relaxation(layout: Layout, guess: Guess, station: int) -> float:
    """That of a service, plus that of a reflected Brownian motion within the line's limits."""
    pool, skills = layout.stations[station], layout.skills_at[station]
    if not (rate := guess.rates[skills].sum()):
        return 0.0
    mean = guess.offered[station] / rate
    squares = [
        layout.skills[k].law.mean ** 2 * (1 + variability(layout.skills[k].law)) for k in skills
    ]
    spread = guess.rates[skills] @ squares / rate / mean**2
    steps, pace = [layout.skills[skill].step for skill in skills], mean / pool.servers
    load = rate * pace / min(served_share(layout, step) for step in steps)
    # Where the load cannot be 1 or more, a guess that it is must be wrong.
    is_sure = all(
        len(layout.steps[at].skills) == 1 and (load < 1 or layout.sheds_to(at)) for at in steps
    )
    slack = max(abs(1 - load), 1e-9 if is_sure else 0.05)

    def of_line(step: int) -> float:
        node = layout.steps[step]
        places = layout.places(step) - pool.servers if pool.servers < math.inf else 0
        patience = 2 * node.patience.mean if node.patience else math.inf
        to_fill = min(places * pace / slack, patience) if load > 1 else 0
        to_wander = spread * min(load, 1) * pace / slack**2
        limit = min(places**2 / 4, 2 * layout.classes[node.owner].population) * pace
        return min(max(to_wander, to_fill if to_fill < math.inf else 0), limit, patience)

    return float(spread * mean + max(map(of_line, steps)))


def _crowd(layout: Layout, guess: Guess, step: int) -> int:
    """Open classes swamp every station. A closed one is all at its busiest step but the first."""
    node = layout.steps[step]
    group, servers = layout.classes[node.owner], layout.stations[node.home].servers

    def load(at: int) -> float:
        skill = layout.steps[at].skills[0]
        busy = guess.rates[skill] * layout.skills[skill].law.mean
        return (
            -1
            if at == layout.exit(node.owner)
            else busy / layout.stations[layout.steps[at].home].servers
        )

    if not group.gaps:
        return int(group.population) * (step == max(group.steps, key=load))
    # Servers that a flood of arrivals could not fill need no crowd to match.
    flood = max(guess.offered[node.home], layout.skills[node.skills[0]].law.mean / group.gaps.mean)
    size = 3 * min(servers, 3 * flood if servers < math.inf else flood) + 10
    return math.ceil(min(size, _MOST_CROWD) / len(layout.lines_at[node.home]))
