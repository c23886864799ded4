"""The parameters of a fluid network, each checked by itself."""

import numbers
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.distributions.law import Law
from gpusim.errors import ModelError
from gpusim.measures import Rate, RateOrZero
from gpusim.models.parts.reflection import MOST_COORDINATES
from gpusim.models.parts.traffic import as_duration
from gpusim.parameters import Converted, Floats, Parameters, array

MOST_SOURCES = 1000
MOST_STATES = 64

_Numbers = Annotated[
    Any, array("a whole number, from 0", lambda x: (x >= 0) & (x <= 1e9) & (x == np.floor(x)))
]


class _Jobs(dict[int, Law]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def _jobs(value: Any) -> _Jobs:
    """A job file writes the stations as text."""
    if not (isinstance(value, Mapping) and value and all(str(key).isdecimal() for key in value)):
        raise ValueError(
            "must map stations, numbered from 0, to distributions, as in {0: Exponential(mean=1)}"
        )
    return _Jobs({int(key): as_duration(value[key]) for key in sorted(value, key=int)})


class Source(Parameters):
    """Poisson arrivals, each of which brings fluid to one or more stations at once.

    Args:
        rate: Of the arrivals.
        jobs: The distribution of the amount, for each station that it feeds. An amount is the time
            that it takes to drain at speed 1.
        states: The states of the environment in which it is on. By default, all.
    """

    rate: Rate
    jobs: Annotated[Converted[dict[int, Law]], PlainValidator(_jobs)]
    states: _Numbers | None = None

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        if self.states is not None:
            if len(set(self.states)) < len(self.states):
                raise ModelError("A source names one of its states twice. Name each once.")
            self._derive(states=tuple(map(int, self.states)))
        return self


def _sources(value: Any) -> tuple[Source, ...]:
    if not (isinstance(value, list | tuple) and 1 <= len(value) <= MOST_SOURCES):
        raise ValueError(f"must be a list of 1 to {MOST_SOURCES:,} sources")
    if not all(isinstance(item, Source | Mapping) for item in value):
        raise ValueError("must each be a Source(rate=..., jobs={station: distribution})")
    sources = []
    for number, item in enumerate(value):
        try:
            sources.append(item if isinstance(item, Source) else Source(**item))
        except ModelError as error:
            raise ModelError(f"source {number}: {error}") from None
    return tuple(sources)


def _speeds(value: Any) -> Floats:
    try:
        shape = np.shape(value)
    except ValueError:
        shape = ()
    if len(shape) not in (1, 2) or not 1 <= shape[-1] <= MOST_COORDINATES:
        raise ValueError(
            f"must be a list of 1 to {MOST_COORDINATES} numbers, or such a list for each state"
        )
    check: Any = array("a finite number, 0 or more", lambda x: x >= 0).func
    return check(np.ravel(value)).reshape(shape)


class _Switch(Parameters):
    rate: RateOrZero


def _generator(value: Any) -> tuple[tuple[float, ...], ...]:
    """The rates of switching, with 0 on the diagonal."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not (
        isinstance(rows, list | tuple)
        and 2 <= len(rows) <= MOST_STATES
        and all(isinstance(row, list | tuple) and len(row) == len(rows) for row in rows)
    ):
        raise ValueError(f"must be a square matrix of rates, as a list of 2 to {MOST_STATES} rows")

    def rate(i: int, j: int) -> float:
        try:
            return _Switch(rate=0 if i == j else rows[i][j]).rate
        except ModelError:
            raise ModelError(
                f'entry [{i}][{j}] must be a rate, 0 or more, such as 0.5 or "2/h", not '
                f"{rows[i][j]!r}."
            ) from None

    rates = tuple(tuple(rate(i, j) for j in range(len(rows))) for i in range(len(rows)))
    for i, total in enumerate(map(sum, rates)):
        own: Any = rows[i][i]
        real = isinstance(own, numbers.Real)
        if not (real and (own == 0 or abs(total + own) <= 1e-6 * total)):
            raise ModelError(
                f"entry [{i}][{i}] is {own!r}, but must be 0 or minus the rest of its row, "
                f"{-total:g}. A generator holds rates, not probabilities."
            )
    for i, j in np.argwhere(~reachable(np.array(rates)))[:1]:
        raise ModelError(
            f"it is reducible: state {j} cannot be reached from state {i}, so the long run may "
            "depend on the start. Add a switch, or leave out the states that do not recur."
        )
    return rates


def reachable(links: Floats) -> Any:
    """Whether [i][j] is joined by a path of positive entries, which may be empty."""
    joined = (links > 0) | np.eye(len(links), dtype=bool)
    for middle in range(len(links)):
        joined |= joined[:, middle, None] & joined[middle]
    return joined


Sources = Annotated[Any, PlainValidator(_sources)]
Speeds = Annotated[Any, PlainValidator(_speeds)]
Generator = Annotated[Any, PlainValidator(_generator)]
