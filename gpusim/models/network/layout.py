"""A network with numbers in place of its names, and what follows from its graph alone."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpusim.distributions.law import Law
from gpusim.distributions.recipe import Family
from gpusim.errors import ModelError, unknown
from gpusim.models.network.parts import MOST_STEPS, ROUNDING, Customers, Named, Shortest, Station

OUTSIDE = -1


@dataclass(frozen=True)
class Routing:
    chances: Mapping[int, float]  # They sum to 1. For the shortest line, they are equal.
    is_shortest: bool = False


@dataclass(frozen=True)
class Pool:
    """A station. Where there is no limit, a count is infinite."""

    name: str
    servers: float
    seats: float  # How many can be in service at once.
    room: float
    blocks: bool
    discipline: str


@dataclass(frozen=True)
class Skill:
    step: int
    station: int
    law: Law


@dataclass(frozen=True)
class Node:
    """A step."""

    name: str  # With its class's.
    owner: int
    skills: range
    home: int  # The station in whose room its line stands.
    priority: int
    room: float
    blocks: bool
    patience: Law | None
    limits: tuple[float, ...]
    then: Routing
    # As the user gave them. `Layout.exit` says where those with none go.
    if_full: int | None
    if_impatient: int | None


@dataclass(frozen=True)
class Group:
    """A class of customers."""

    name: str
    steps: range
    gaps: Law | None
    population: float  # Infinite if it is open.
    start: Routing


class Layout:
    def __init__(self, stations: Mapping[str, Station], classes: Mapping[str, Customers]) -> None:
        if (count := sum(len(each.steps) for each in classes.values())) > MOST_STEPS:
            raise ModelError(f"A network may have {MOST_STEPS:,} steps in all, not {count:,}.")
        for name in stations.keys() & classes.keys():
            raise ModelError(f"{name} names both a station and a class, so wait[{name}] would too.")
        self.stations = [_pool(name, station) for name, station in stations.items()]
        self.classes: list[Group] = []
        self.steps: list[Node] = []
        self.skills: list[Skill] = []
        numbers = {name: number for number, name in enumerate(stations)}
        for name, customers in classes.items():
            self._add(name, customers, numbers)
        self.skills_at: list[list[int]] = [[] for _ in stations]
        self.lines_at: list[list[int]] = [[] for _ in stations]
        for number, skill in enumerate(self.skills):
            self.skills_at[skill.station].append(number)
        for number, step in enumerate(self.steps):
            self.lines_at[step.home].append(number)

    def _add(self, name: str, customers: Customers, stations: Mapping[str, int]) -> None:
        steps = {step: len(self.steps) + at for at, step in enumerate(customers.steps)}
        own = range(len(self.steps), len(self.steps) + len(steps))
        start = _routing(customers.start or next(iter(steps)), steps, OUTSIDE, name)
        self.classes.append(
            Group(name, own, customers.arrivals, customers.population or math.inf, start)
        )
        owner = len(self.classes) - 1
        for own_name, step in customers.steps.items():
            where, first = f"{name}.{own_name}", len(self.skills)
            is_skilled = isinstance(step.service, Named)
            for at, law in (
                step.service if is_skilled else {step.at or own_name: step.service}
            ).items():
                station = _number("station", at, stations, where)
                self.skills.append(Skill(steps[own_name], station, law))
            home = self.skills[first].station
            if_full, if_impatient = (
                None if to is None else _number("step", to, steps, where)
                for to in (step.if_full, step.if_impatient)
            )
            node = Node(
                where,
                owner,
                range(first, len(self.skills)),
                home,
                customers.priority if step.priority is None else step.priority,
                math.inf if step.waiting_room is None else step.waiting_room,
                self.stations[home].blocks and if_full is None,
                step.patience,
                () if step.wait_limit is None else (step.wait_limit,),
                _routing(step.then, steps, self.exit(owner), where),
                if_full,
                if_impatient,
            )
            self.steps.append(node)

    def exit(self, owner: int, to: int | None = None) -> int:
        """Where a customer of this class goes if not `to` a step: outside, or back to its start."""
        group = self.classes[owner]
        return to if to is not None else OUTSIDE if group.gaps else next(iter(group.start.chances))

    @cached_property
    def service_tail_index(self) -> float:
        return min(skill.law._tail_index for skill in self.skills)

    def is_open(self, step: int) -> bool:
        return self.classes[self.steps[step].owner].gaps is not None

    def visitors(self, stations: Iterable[int]) -> float:
        """The population of the classes that come to any of these stations."""
        skills = (self.skills[skill] for station in stations for skill in self.skills_at[station])
        owners = {self.steps[skill.step].owner for skill in skills}
        return sum(self.classes[owner].population for owner in owners)

    @cached_property
    def can_be_busy(self) -> list[bool]:
        """For each step, whether a customer may find every seat taken."""
        fills = [self.visitors([at]) > pool.seats for at, pool in enumerate(self.stations)]
        return [all(fills[self.skills[k].station] for k in step.skills) for step in self.steps]

    def places(self, step: int) -> float:
        """The fewest at its station with whom it can be full."""
        home = self.stations[self.steps[step].home]
        return home.seats + min(home.room, self.steps[step].room)

    @cached_property
    def can_be_full(self) -> list[bool]:
        visitors = [self.visitors([at]) for at in range(len(self.stations))]
        return [
            busy and visitors[step.home] > self.places(at)
            for at, (step, busy) in enumerate(zip(self.steps, self.can_be_busy, strict=True))
        ]

    def squeezes_in(self, step: int) -> bool:
        """A room that blocks never turns away a closed class."""
        return self.steps[step].blocks and not self.is_open(step)

    def can_wait(self, step: int) -> bool:
        node = self.steps[step]
        home = self.stations[node.home]
        has_line = min(home.room, node.room) > 0 or node.blocks or home.discipline == "preemptive"
        return self.can_be_busy[step] and has_line

    def can_abandon(self, step: int) -> bool:
        return self.steps[step].patience is not None and self.can_wait(step)

    @cached_property
    def can_refuse(self) -> list[bool]:
        """A step that blocks turns away only those who come with no server to hold."""
        unseated = {to for group in self.classes for to in group.start.chances}
        unseated |= {
            to for step in self.steps for to in (step.if_full, step.if_impatient) if to is not None
        }
        return [
            full and not self.squeezes_in(at) and (not step.blocks or at in unseated)
            for at, (step, full) in enumerate(zip(self.steps, self.can_be_full, strict=True))
        ]

    def can_grow(self, step: int) -> bool:
        """Whether nothing limits the number at a step: no population, no room and no giving up."""
        gives_up = self.can_abandon(step) and self.steps[step].if_impatient is None
        return self.is_open(step) and not (self.can_be_full[step] or gives_up)

    def can_be_blocked(self, step: int) -> bool:
        nexts = self.steps[step].then.chances
        return any(to != OUTSIDE and self.steps[to].blocks and self.can_be_full[to] for to in nexts)

    def is_memoryless(self, skill: int) -> bool:
        """Whether its step's services all end at one constant rate."""
        step = self.steps[self.skills[skill].step]
        own = [self.skills[each] for each in step.skills]
        is_shared = any(self.stations[each.station].discipline == "sharing" for each in own)
        return not is_shared and all(
            is_exponential(x.law) and x.law.mean == own[0].law.mean for x in own
        )

    def sheds_to(self, step: int) -> list[int]:
        """Where those go who come to it and are not served."""
        node = self.steps[step]
        ways = [node.if_full] * self.can_refuse[step] + [node.if_impatient] * self.can_abandon(step)
        return [self.exit(node.owner, to) for to in ways]

    def successors(self, step: int) -> list[int]:
        return [] if step == OUTSIDE else [*self.steps[step].then.chances, *self.sheds_to(step)]


def is_exponential(law: Law) -> bool:
    return not law._discrete and law._recipe().family == Family.EXPONENTIAL


def reached(starts: Iterable[int], successors: Callable[[int], Iterable[int]]) -> set[int]:
    found = set(starts)
    pending = list(found)
    while pending:
        fresh = set(successors(pending.pop())) - found
        found |= fresh
        pending += fresh
    return found


def _pool(name: str, station: Station) -> Pool:
    room = math.inf if station.waiting_room is None else station.waiting_room
    servers, blocks = station.servers, station.when_full == "block"
    if servers == "infinite":
        return Pool(name, math.inf, math.inf, 0, False, "fifo")
    if station.discipline == "sharing":
        return Pool(name, servers, servers + room, 0, blocks, "sharing")
    return Pool(name, servers, servers, room, blocks, station.discipline)


def _number(what: str, name: str, numbers: Mapping[str, int], where: str) -> int:
    if name not in numbers:
        raise ModelError(f"In {where}: {unknown(what, name, numbers)}")
    return numbers[name]


def _routing(route: Any, steps: Mapping[str, int], rest: int, where: str) -> Routing:
    if isinstance(route, Shortest):
        equal = {_number("step", name, steps, where): 1 / len(route.of) for name in route.of}
        return Routing(equal, is_shortest=len(equal) > 1)
    named = {route: 1.0} if isinstance(route, str) else route or {}
    chances = {_number("step", name, steps, where): chance for name, chance in named.items()}
    if (left := 1 - sum(chances.values())) > ROUNDING:
        chances[rest] = chances.get(rest, 0) + left
    total = sum(chances.values())
    return Routing({to: chance / total for to, chance in chances.items() if chance > 0})
