"""What a network is built from: stations, classes of customers, and their steps."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from gpusim.distributions import AnyLaw
from gpusim.errors import ModelError
from gpusim.measures import Time
from gpusim.models.parts.traffic import MOST_SERVERS, Durations, as_duration
from gpusim.parameters import Converted, Parameters, share, whole

MOST_STATIONS, MOST_CLASSES, MOST_STEPS = 1000, 200, 2000
MOST_ROOM = 10**9
ROUNDING = 1e-9  # Of chances that are meant to sum to 1.

Room = Annotated[int, whole(0, MOST_ROOM)]
Priority = Annotated[int, whole(-(10**6), 10**6)]


class Named(Mapping[str, Any]):
    """An immutable mapping whose order matters."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Any:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and list(self.items()) == list(other.items())

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def _name(value: Any) -> str:
    if not (
        isinstance(value, str) and re.fullmatch(r"[^.\[\]]{1,60}", value) and value.isprintable()
    ):
        raise ModelError(
            f"{value!r} is not a name, which has 1 to 60 characters and no dot or bracket."
        )
    return value


Name = Annotated[str, PlainValidator(_name)]


def _named(value: Any, validate: Callable[[Any], Any], what: str, most: int) -> Named:
    if not (isinstance(value, Mapping) and 1 <= len(value) <= most):
        got = f"{len(value):,}" if isinstance(value, Mapping) else f"a {type(value).__name__}"
        raise ModelError(f"Give a mapping from names to {what}, 1 to {most:,} of them, not {got}.")
    items = {}
    for name, item in value.items():
        try:
            items[_name(name)] = validate(item)
        except ValueError as error:
            reason = error if isinstance(error, ModelError) else f"it {error}, not {item!r}."
            raise ModelError(f"{name}: {reason}") from None
    return Named(items)


def by_name(kind: type[Parameters], most: int) -> PlainValidator:
    """A validator of parts by name. Each may be a table, as in a job file."""

    def part(value: Any) -> Parameters:
        if isinstance(value, Mapping):
            return kind(**{str(key): item for key, item in value.items()})
        if not isinstance(value, kind):
            raise ValueError(f"must be a {kind.__name__}")
        return value

    return PlainValidator(lambda value: _named(value, part, f"{kind.__name__} objects", most))


def _steps(value: Any) -> tuple[str, ...]:
    if not (isinstance(value, list | tuple) and value):
        raise ValueError("must be a list of steps")
    return tuple(dict.fromkeys(map(_name, value)))


class Shortest(Parameters):
    """Go to the one `of` these steps whose station has the fewest present, with ties at random."""

    of: Annotated[Converted[tuple[str, ...]], PlainValidator(_steps)]


_chance: Any = share("a chance from 0 to 1", lambda x: 0 <= x <= 1).func


def _route(value: Any) -> str | Shortest | Named:
    if isinstance(value, str | Shortest):
        return value if isinstance(value, Shortest) else _name(value)
    if not isinstance(value, Mapping):
        raise ValueError("must be a step, chances by step, or Shortest(of=[...])")
    if list(value) == ["of"] and isinstance(value["of"], list | tuple):  # As in a job file.
        return Shortest(of=tuple(value["of"]))
    chances = _named(value, _chance, "chances", MOST_STEPS)
    if (total := sum(chances.values())) > 1 + ROUNDING:
        raise ModelError(f"The chances sum to {total:.10g}. They may sum to 1 at most.")
    return chances


def _service(value: Any) -> Any:
    is_law = not isinstance(value, Mapping) or isinstance(value.get("dist"), str)
    if is_law or any(isinstance(each, str | int | float) for each in value.values()):
        return as_duration(value)
    return _named(value, as_duration, "laws", MOST_STATIONS)


_count: Any = whole(1, MOST_SERVERS).func


def _servers(value: Any) -> int | str:
    try:
        return value if isinstance(value, str) and value == "infinite" else _count(value)
    except ValueError as error:
        raise ValueError(f'{error}, or "infinite"') from None


Route = Annotated[Any, PlainValidator(_route)]


class Station(Parameters):
    """Identical servers, and the room in which customers wait for them.

    Args:
        servers: How many there are, or "infinite" for a pure delay.
        waiting_room: The most who may wait, besides those in service. By default, any number.
        when_full: One who finds no room is lost, or if it comes from a service, may instead "block"
            its last server until there is room.
        discipline: Within a priority, "fifo", "lifo" or "random". With "preemptive", a better
            priority interrupts a service, which later resumes. With "sharing", all who are present
            share the servers equally.
    """

    servers: Annotated[Any, PlainValidator(_servers)] = 1
    waiting_room: Room | None = None
    when_full: Literal["lose", "block"] = "lose"
    discipline: Literal["fifo", "lifo", "random", "preemptive", "sharing"] = "fifo"

    @model_validator(mode="after")
    def _check_room(self) -> Self:
        if self.servers == "infinite" and self.waiting_room is not None:
            raise ModelError("Nobody waits for infinite servers, so leave out waiting_room.")
        return self


class Step(Parameters):
    """One visit of a class to a line.

    Args:
        service: A distribution, or for skills a distribution for each station that can serve it,
            the best first. The line then stands in the first station's room.
        at: Its station. By default, the one with the step's own name.
        then: The next step, or chances by step with the rest leaving, or `Shortest(of=[...])`.
            By default the customer leaves.
        patience: The distribution of how long a customer waits for its service to begin.
        waiting_room: The most who may wait at this step, within the station's own room.
        if_full, if_impatient: The step for those who find no room, or who give up. By default
            they leave.
        wait_limit: The `service_level` is the share who are served after no longer a wait.
        priority: Overrides the class's priority at this step.
    """

    service: Annotated[Any, PlainValidator(_service)]
    at: Name | None = None
    then: Route | None = None
    patience: AnyLaw | None = None
    waiting_room: Room | None = None
    if_full: Name | None = None
    if_impatient: Name | None = None
    wait_limit: Time | None = None
    priority: Priority | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.at and isinstance(self.service, Named):
            raise ModelError("Its service names its stations already, so leave out at.")
        if self.if_impatient and self.patience is None:
            raise ModelError("if_impatient needs a distribution of patience.")
        return self


class Customers(Parameters):
    """A class of customers, which is open if it has `arrivals`, and closed if a `population`.

    Args:
        arrivals: The distribution of the times between arrivals.
        population: How many there are. One who would leave begins again at `start`.
        steps: Each `Step` by its name.
        start: Where they begin, in any form that `then` takes. By default, the first step.
        priority: The lowest is served first.
    """

    arrivals: Durations | None = None
    population: Annotated[int, whole(1, MOST_SERVERS)] | None = None
    steps: Annotated[Any, by_name(Step, MOST_STEPS)]
    start: Route | None = None
    priority: Priority = 0

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        self._one_of(("arrivals",), ("population",))
        if self.population and not isinstance(self.start, str | None):
            raise ModelError("The start of a closed class is one step, where its cycles begin.")
        return self
