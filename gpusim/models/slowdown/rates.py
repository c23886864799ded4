"""A service rate as a function of congestion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, TypeAdapter, ValidationError

from gpusim.errors import ModelError
from gpusim.measures import Rate
from gpusim.parameters import Floats, NonNegative, Parameters


class Slowdown(Parameters):
    """The service rate floor + (base - floor) exp(-sensitivity x) at the congestion x."""

    base: Rate
    floor: Rate
    sensitivity: NonNegative

    def __call__(self, x: Any) -> Any:
        return self.floor + (self.base - self.floor) * np.exp(-self.sensitivity * x)


def _as_rate(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Slowdown(**value)
    if callable(value):
        return value
    try:
        return TypeAdapter(Rate).validate_python(value)
    except ValidationError:
        raise ValueError("must be a positive rate, a Slowdown or a function") from None


ServiceRate = Annotated[Any, PlainValidator(_as_rate)]


@dataclass(frozen=True)
class RateCurve:
    """Takes arrays, whether or not the user's function does, and checks what it gives."""

    rate: Any

    def __call__(self, congestion: Any) -> Floats:
        x = np.asarray(congestion, dtype=float)
        try:
            with np.errstate(all="ignore"):
                rates = np.broadcast_to(np.asarray(self._values(x), dtype=float), x.shape)
        except Exception as error:
            raise ModelError(f"service_rate raised {type(error).__name__}: {error}") from error
        for at in np.flatnonzero(~((rates > 0) & (rates < np.inf)))[:1]:
            raise ModelError(
                f"service_rate is {rates.flat[at]:g} at the congestion {x.flat[at]:g}. It must "
                "stay positive: give it a floor."
            )
        return rates

    def _values(self, x: Floats) -> Any:
        if not callable(self.rate):
            return self.rate
        try:
            return self.rate(x)
        except (TypeError, ValueError):
            return np.reshape([self.rate(each) for each in x.ravel().tolist()], x.shape)
