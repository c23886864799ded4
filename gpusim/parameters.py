"""The base of models and laws, and the kinds of value that they take."""

import math
import numbers
import reprlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from gpusim.errors import ModelError, unknown

Floats = NDArray[np.float64]

# The default of a parameter that follows from the others, such as a rate from a mean.
DERIVED: Any = None

# A parameter that is kept as a T, but may be given in other forms, as a time may be "3 min". Type
# checkers know one type for both, so they are told to let any form pass.
T = TypeVar("T")
if TYPE_CHECKING:
    Converted: TypeAlias = T | Any
else:
    Converted = Annotated[T, "converted"]


class Measure(float):
    """A time or a rate. If it was written with a unit it is in seconds, and keeps its `text`."""

    text: str | None = None


class Parameters(BaseModel):
    """Immutable, picklable, validated when built, and given by keywords only."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init__(self, /, *positional: object, **keywords: Any) -> None:
        kind = type(self)
        if positional:
            raise ModelError(
                f"{kind.__name__} takes keywords only, so that one parameter cannot pass for "
                f"another. Name each value: {', '.join(kind.model_fields)}."
            )
        try:
            super().__init__(**self._prepared(keywords))
        except ValidationError as error:
            raise _explain(kind, error) from None
        uses = {has_unit: name for name, has_unit in self._unit_uses()}
        if len(uses) > 1:
            raise ModelError(
                f"{uses[True]} has a unit but {uses[False]} does not. Give every time and rate a "
                'unit, as in "20 s" or "120/h" (for a log or Empirical, unit="s"), or give none.'
            )

    @classmethod
    def _prepared(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """In place of a subclass's `__init__`, which would hide its keywords from editors."""
        return keywords

    def _unit_uses(self) -> Iterator[tuple[str, bool]]:
        """The name of each time and rate within, and whether it has a unit."""
        for name, value in self._given().items():
            yield from _unit_uses(name, value)

    @property
    def _in_seconds(self) -> bool:
        return any(has_unit for _, has_unit in self._unit_uses())

    @property
    def _ordered_names(self) -> list[str]:
        """Names within whose order matters. A digest of its data would not see that."""
        return []

    def _given(self) -> dict[str, Any]:
        """The keywords that this was built from, after validation."""
        fields = type(self).model_fields
        return {name: getattr(self, name) for name in fields if name in self.model_fields_set}

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._given() | changes)

    def _to_data(self) -> dict[str, Any]:
        """Plain data, as in a job file, from which an equal object can be built."""
        return {name: to_data(value) for name, value in self._given().items() if value is not None}

    def _derive(self, **values: Any) -> None:
        """Fill in fields that were not given. For validators only."""
        self.__dict__.update(values)

    def _one_of(self, *choices: tuple[str, ...]) -> tuple[str, ...]:
        """Which of these groups of parameters was given; exactly one must be, in full."""
        given = {name for choice in choices for name in choice if getattr(self, name) is not None}
        for choice in choices:
            if given == set(choice):
                return choice
        ways = ", or ".join(" and ".join(choice) for choice in choices)
        got = " and ".join(sorted(given)) or "neither"
        raise ModelError(f"{type(self).__name__} needs either {ways}; it got {got}.")

    def _identity(self) -> tuple[object, ...]:
        values = (getattr(self, name) for name in type(self).model_fields)
        return (
            type(self),
            self._in_seconds,
            *(
                (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value
                for value in values
            ),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the fields that were added since."""
        fields = type(self).model_fields.items()
        added = {name: field.default for name, field in fields if not field.is_required()}
        super().__setstate__(state | {"__dict__": added | state["__dict__"]})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        given = self._given().items()
        shown = (f"{name}={_brief(value)}" for name, value in given if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"

    __str__ = __repr__


def _unit_uses(name: str, value: Any) -> Iterator[tuple[str, bool]]:
    if isinstance(value, Measure) and (value or value.text):  # 0 is the same in every unit.
        yield name, value.text is not None
    elif isinstance(value, Parameters):
        yield from ((f"{name}.{inner}", has_unit) for inner, has_unit in value._unit_uses())
    elif isinstance(value, tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _unit_uses(name, item)


def leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each single value that was given within, with the names that lead to it."""
    if isinstance(value, Parameters | Mapping):
        for name, item in (value._given() if isinstance(value, Parameters) else value).items():
            yield from leaves(item, (*path, name))
    elif isinstance(value, tuple):
        for item in value:
            yield from leaves(item, path)
    else:
        yield path, value


def to_data(value: Any) -> Any:
    if isinstance(value, Measure):
        return value.text or float(value)
    if isinstance(value, Parameters):
        return value._to_data()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): to_data(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_data(item) for item in value]
    return value


def _brief(value: object) -> str:
    if isinstance(value, Parameters):
        return repr(value)
    if isinstance(value, Measure):
        return repr(to_data(value))
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= 12 else f"<{value.size:,} values>"
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def _explain(kind: type[Parameters], error: ValidationError) -> ModelError:
    # A misspelt key also leaves a required one missing, and the misspelling is the cause.
    problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    name = ".".join(map(str, problem["loc"]))
    cause = problem.get("ctx", {}).get("error")
    if problem["type"] == "extra_forbidden":
        return unknown(f"{kind.__name__} parameter", name, kind.model_fields)
    if problem["type"] == "missing":
        return ModelError(f"{kind.__name__} needs {name}.")
    if isinstance(cause, ModelError):
        return ModelError(f"{name}: {cause}") if name else cause
    reason = cause or problem["msg"].replace("Input should", "should")
    return ModelError(f"{kind.__name__}: {name} {reason}, not {_brief(problem['input'])}.")


def number(requirement: str, accepts: Callable[[float], bool]) -> Callable[[Any], float]:
    """A validator of finite real numbers. Text and booleans are not numbers."""

    def validate(value: Any) -> float:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (real and abs(value) <= 1e100 and accepts(float(value))):
            raise ValueError(f"must be {requirement}")
        return float(value)

    return validate


def share(requirement: str, accepts: Callable[[float], bool]) -> PlainValidator:
    """A validator of numbers that may also be written as percentages, such as "80%"."""
    check = number(requirement, accepts)

    def validate(value: Any) -> float:
        if isinstance(value, str) and value.rstrip().endswith("%"):
            with suppress(ArithmeticError, ValueError):  # In decimal, "0.7%" is exactly 0.007.
                value = float(Decimal(value.rstrip()[:-1]) / 100)
        return check(value)

    return PlainValidator(validate)


def whole(least: int, most: int) -> PlainValidator:
    """A validator of whole numbers, which may be written 8.0 or 1e6."""

    def validate(value: Any) -> int:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (real and least <= value <= most and value == math.floor(value)):
            raise ValueError(f"must be a whole number from {least:,} to {most:,}")
        return int(value)

    return PlainValidator(validate)


def as_floats(value: Any) -> Floats:
    """A copy as floats, or an empty array if the value is ragged or is not made of numbers."""
    try:
        given = np.asarray(value)
    except ValueError:
        return np.empty(0)
    if given.dtype.kind not in "iuf":
        return np.empty(0)
    return np.asarray(given.astype(np.float64) + 0.0)  # Adding 0 turns -0 into 0.


def array(requirement: str, accepts: Callable[[Floats], Any]) -> PlainValidator:
    """A validator of non-empty lists of finite numbers, kept as a read-only copy."""

    def validate(value: Any) -> Floats:
        values = as_floats(value)
        if values.ndim != 1 or values.size == 0:
            raise ValueError("must be a list of one or more numbers")
        wrong = np.flatnonzero(~((np.abs(values) <= 1e100) & accepts(values)))
        if wrong.size:
            raise ModelError(f"each must be {requirement}; item {wrong[0]} is {values[wrong[0]]}.")
        values.flags.writeable = False
        return values

    return PlainValidator(validate)


Real = Annotated[float, PlainValidator(number("a finite number", lambda x: True))]
Positive = Annotated[float, PlainValidator(number("positive and finite", lambda x: x >= 1e-100))]
NonNegative = Annotated[float, PlainValidator(number("finite, and 0 or more", lambda x: x >= 0))]
Fraction = Annotated[float, PlainValidator(number("between 0 and 1", lambda x: 0 < x < 1))]
NonNegatives = Annotated[Any, array("a finite number, 0 or more", lambda x: x >= 0)]
