"""Cover a day's needs with whole shifts, in the fewest paid hours."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from gpusim.errors import GpusimError, ModelError
from gpusim.measures import PositiveTime, Time
from gpusim.parameters import Parameters, to_data

if TYPE_CHECKING:
    from gpusim.models.day import Day

_MOST_KINDS = 100
_MOST_NODES = 2000  # Of the search for whole numbers. A limit in seconds would not repeat.


def _time_of_day(value: Any) -> Any:
    text = value.strftime("%H:%M") if hasattr(value, "strftime") else value
    clock = isinstance(text, str) and re.fullmatch(r"\s*(\d{1,3}):([0-5]\d)\s*", text)
    return f"{60 * int(clock[1]) + int(clock[2])} min" if clock else value


class Shift(Parameters):
    """A kind of shift. With no `start`, it may begin with any interval."""

    length: PositiveTime
    start: Annotated[Time, BeforeValidator(_time_of_day)] | None = None


def _shifts(value: Any) -> tuple[Shift, ...] | None:
    kinds = value if isinstance(value, list | tuple) else [value]
    if not 1 <= len(kinds) <= _MOST_KINDS:
        raise ValueError(f'must be a list of 1 to {_MOST_KINDS} lengths, such as ["4 h", "8 h"]')
    return None if value is None else tuple(map(_shift, kinds))


def _shift(value: Any) -> Shift:
    if isinstance(value, Shift):
        return value
    return Shift(**value) if isinstance(value, Mapping) else Shift(length=value)


Shifts = Annotated[Any, PlainValidator(_shifts)]


class Placed(NamedTuple):
    """So many people, from the interval `first` for `length` intervals."""

    first: int
    length: int
    people: int


class Cover:
    """The shifts that fit into a day. Those of a repeating day may run past its end."""

    def __init__(self, day: "Day", kinds: Sequence[Shift]) -> None:
        self._day, count = day, len(day._expected)
        self._options = sorted({option for kind in kinds for option in self._places(kind)})
        firsts, lengths = np.transpose(self._options)
        self._covers = (np.arange(count)[:, None] - firsts) % count < lengths
        self._check(day._expected)

    def cheapest(self, needs: Sequence[int]) -> tuple[list[Placed], list[int]]:
        """The shifts, and the people that they put in each interval."""
        from scipy.optimize import LinearConstraint, milp

        self._check(needs)
        # Of two covers with the same hours, the one with fewer people is better.
        costs = self._covers.sum(axis=0) + 0.5 / (sum(needs) + 1)
        found = milp(
            costs,
            constraints=LinearConstraint(self._covers.astype(float), lb=needs),
            integrality=1,
            options={"node_limit": _MOST_NODES},
        )
        if found.x is None:
            raise GpusimError(f"No cover by these shifts was found: {found.message}")
        people = found.x.round().astype(int)
        pairs = zip(self._options, people.tolist(), strict=True)
        return [Placed(*at, each) for at, each in pairs if each], (self._covers @ people).tolist()

    def _check(self, needs: Any) -> None:
        if (bare := np.flatnonzero((np.asarray(needs) > 0) & ~self._covers.any(axis=1))).size:
            at = self._day._labels[bare[0]] if self._day._labels else f"number {bare[0] + 1}"
            raise ModelError(f"No shift covers the interval {at}. Add one that does.")

    def _places(self, kind: Shift) -> list[tuple[int, int]]:
        day, count = self._day, len(self._day._expected)
        length = self._intervals(kind.length, f"A shift of {to_data(kind.length)}")
        firsts: Sequence[int] = range(count)
        if kind.start is not None:
            since = kind.start - day.opens
            since += 86400 * (since < 0 and day._in_seconds)
            firsts = [self._intervals(since, f"The time from opening to {to_data(kind.start)}")]
        last = count - (1 if day.repeats else length)
        if not (places := [(x, length) for x in firsts if 0 <= x <= last and 0 < length <= count]):
            span = f", from {day._clock(0)} to {day._clock(count)}" * bool(day._labels)
            raise ModelError(
                f"A shift of {to_data(kind.length)} does not fit into the day's {count} intervals"
                f"{span}. Shorten or move it, or add intervals with no arrivals."
            )
        return places

    def _intervals(self, time: float, what: str) -> int:
        intervals = time / self._day.interval
        if abs(intervals - round(intervals)) > 1e-6:
            each = to_data(self._day.interval)
            raise ModelError(f"{what} is not a whole number of intervals of {each}.")
        return round(intervals)
