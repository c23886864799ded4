"""Times and rates as parameters. They are bare numbers throughout a model, or all carry units."""

import datetime
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from gpusim import units
from gpusim.parameters import Converted, Measure, number

_MOST_LISTED = 1000


class _Time(Measure):
    pass


class _Rate(Measure):
    pass


def _measure(kind: type[Measure], parse: Callable[[str], float], least: float) -> Callable:
    check = number(
        "a positive, finite number" if least else "a finite number, 0 or more", lambda x: x >= least
    )

    def validate(value: Any) -> Measure:
        if isinstance(value, datetime.timedelta):
            value = f"{value.total_seconds()!r} s"
        if isinstance(value, Measure) and value.text:
            value = value.text
        measure = kind(check(parse(value) if isinstance(value, str) else value))
        measure.text = value if isinstance(value, str) else None
        return measure

    return validate


def _several(validate: Callable, *, or_one: bool = False) -> PlainValidator:
    def validate_each(value: Any) -> Any:
        listed = isinstance(value, list | tuple | range) or np.ndim(value) == 1
        if or_one and not listed:
            return validate(value)
        if not (listed and 1 <= len(value) <= _MOST_LISTED):
            raise ValueError(f"must be a list of 1 to {_MOST_LISTED:,} values")
        return tuple(map(validate, value))

    return PlainValidator(validate_each)


def _unit(name: Any) -> str:
    units.seconds_per(name)
    return name


_time = _measure(_Time, units.parse_time, 0)
_rate = _measure(_Rate, units.parse_rate, 1e-100)

Time = Annotated[Converted[float], PlainValidator(_time)]
PositiveTime = Annotated[
    Converted[float], PlainValidator(_measure(_Time, units.parse_time, 1e-100))
]
TimeOrTimes = Annotated[Any, _several(_time, or_one=True)]
Rate = Annotated[Converted[float], PlainValidator(_rate)]
RateOrZero = Annotated[Converted[float], PlainValidator(_measure(_Rate, units.parse_rate, 0))]
Rates = Annotated[Converted[tuple[float, ...]], _several(_rate)]
Unit = Annotated[str, PlainValidator(_unit)]
