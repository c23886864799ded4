"""The traffic equations: the rates that they fix, a guess at the rest, and the least loads."""

import math
from dataclasses import dataclass

import numpy as np

from gpusim.models.network.layout import OUTSIDE, Layout, Routing, reached
from gpusim.parameters import Floats

_GUESSED_SHARE = 0.05  # Of those who come to a step, for each way in which it may shed them.


def row(layout: Layout, routing: Routing) -> Floats:
    """Chances by step. The last entry is for the outside."""
    chances = np.zeros(len(layout.steps) + 1)
    chances[list(routing.chances)] = list(routing.chances.values())
    return chances


def _inflow(layout: Layout) -> Floats:
    rows = (row(layout, each.start) / each.gaps.mean for each in layout.classes if each.gaps)
    return sum(rows, np.zeros(len(layout.steps) + 1))[:-1]


def _onward(layout: Layout, served: Floats) -> Floats:
    """The routing matrix, if these shares are served and the rest are shed."""
    onward = np.array([row(layout, step.then) for step in layout.steps]) * served[:, None]
    for step, share in enumerate(served):
        for to in (ways := layout.sheds_to(step)):
            onward[step, to] += (1 - share) / len(ways)
    # A closed class is followed through one cycle.
    onward[:, [layout.exit(at) for at in range(len(layout.classes))]] = 0
    return onward[:, :-1]


def _rates(onward: Floats, inflow: Floats) -> Floats:
    return np.linalg.solve(np.eye(len(inflow)) - onward.T, inflow).clip(0)


def known_rates(layout: Layout) -> dict[int, float]:
    """The rate at which customers come to each step that follows no loss and no choice of line."""
    routings = [group.start for group in layout.classes] + [step.then for step in layout.steps]
    doubtful = {to for routing in routings if routing.is_shortest for to in routing.chances}
    for step in range(len(layout.steps)):
        doubtful |= {*layout.successors(step)} if layout.sheds_to(step) else set()
        doubtful |= set() if layout.is_open(step) else {step}
    known = sorted(set(range(len(layout.steps))) - reached(doubtful, layout.successors))
    onward = _onward(layout, np.ones(len(layout.steps)))[np.ix_(known, known)]
    return dict(zip(known, _rates(onward, _inflow(layout)[known]).tolist(), strict=True))


@dataclass(frozen=True)
class Guess:
    """It sets the scale of a run and shapes its controls. No estimate rests on it."""

    rates: Floats  # By skill.
    offered: Floats  # The busy servers at each station, were there no end of them.
    owed: Floats  # By step and station: the work that a customer there has still to bring.


def served_share(layout: Layout, step: int) -> float:
    return 1 - _GUESSED_SHARE * len(layout.sheds_to(step))


def guess(layout: Layout) -> Guess:
    steps, skills = len(layout.steps), layout.skills
    served = np.array([served_share(layout, at) for at in range(steps)])
    onward, inflow = _onward(layout, served), _inflow(layout)
    closed = [at for at, group in enumerate(layout.classes) if not group.gaps]
    inflow[[layout.exit(at) for at in closed]] = 1
    rates = _rates(onward, inflow)

    servers = np.array([pool.servers for pool in layout.stations])
    of_step, at_station = np.array([(each.step, each.station) for each in skills]).T
    means = np.array([each.law.mean for each in skills])
    shares = np.where(np.isinf(servers[at_station]), 1, servers[at_station]) / means
    shares /= np.bincount(of_step, shares)[of_step]
    work = np.zeros((steps, len(servers)))
    work[of_step, at_station] = shares * means
    for at in closed:  # The bounds of Muntz and Wong.
        own = layout.classes[at].steps
        demands = rates[own] @ work[own]
        rates[own] /= max(demands.sum() / layout.classes[at].population, (demands / servers).max())
    owed = np.linalg.solve(np.eye(steps) - onward, work).astype(float)
    return Guess(rates[of_step] * shares, rates @ work, owed)


def least_greatest_load(layout: Layout) -> tuple[float, list[int]]:
    """If it is 1 or more, some of these stations must carry it, however skills and lines are
    chosen and whoever is shed. Closed classes can only add to it."""
    steps = range(len(layout.steps))
    served = np.array([OUTSIDE not in layout.sheds_to(at) for at in steps], dtype=float)
    onward = _onward(layout, served * (1 - 1e-13)) * (1 - 1e-13)
    rates = _rates(onward, _inflow(layout)) * served
    loads = np.zeros(len(layout.stations))
    for rate, step in zip(rates, layout.steps, strict=True):
        loads[step.home] += (
            rate * layout.skills[step.skills[0]].law.mean / layout.stations[step.home].servers
        )
    has_choices = len(layout.skills) > len(steps) or any(map(layout.sheds_to, steps))
    routings = [group.start for group in layout.classes] + [step.then for step in layout.steps]
    if loads.max() < 1 - 1e-9 or not (has_choices or any(each.is_shortest for each in routings)):
        return float(loads.max()), [int(loads.argmax())]
    return _best_balance(layout)


def _best_balance(layout: Layout) -> tuple[float, list[int]]:
    """Harrison's static planning problem, with a variable for each flow that can be chosen."""
    from scipy.optimize import linprog
    from scipy.sparse import dok_array

    # Each step, and each choice of line, balances what leaves it with what comes.
    count, unit = len(layout.steps), min(group.gaps.mean for group in layout.classes if group.gaps)
    columns: list[list[tuple[int, float]]] = []
    supply = [0.0] * count

    def entries(routing: Routing) -> list[tuple[int, float]]:
        if not routing.is_shortest:
            return [(to, -chance) for to, chance in routing.chances.items()]
        supply.append(0)
        columns.extend([(len(supply) - 1, 1.0), (to, -1.0)] for to in routing.chances)
        return [(len(supply) - 1, -1.0)]

    for group in layout.classes:
        for to, chance in entries(group.start) if group.gaps else ():
            if to != OUTSIDE and group.gaps:
                supply[to] -= chance * unit / group.gaps.mean
    onward = [entries(step.then) for step in layout.steps]
    columns += [[(at, 1), (to, -1)] for at in range(count) for to in layout.sheds_to(at)]
    first = len(columns)
    columns += [[(each.step, 1), *onward[each.step]] for each in layout.skills]

    balance = dok_array((len(supply), len(columns) + 1))
    for column, own in enumerate(columns):
        for at, amount in own:
            if at != OUTSIDE:
                balance[at, column] += amount
    loads = dok_array((len(layout.stations), len(columns) + 1))
    loads[:, [-1]] = -1
    for column, each in enumerate(layout.skills, first):
        if (servers := layout.stations[each.station].servers) < math.inf:
            loads[each.station, column] = each.law.mean / unit / servers
    cost = np.append(np.zeros(len(columns)), 1)
    best = linprog(cost, loads, np.zeros(loads.shape[0]), balance, supply)
    if not best.success:  # The pilot looks for growth in any case.
        return 0.0, []
    return best.fun, np.flatnonzero(best.ineqlin.marginals < -1e-9).tolist()
