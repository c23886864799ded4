"""Laws in their roles: gaps between arrivals, and service times."""

import math
from typing import Annotated, Any

from pydantic import PlainValidator

from gpusim.distributions import as_law
from gpusim.distributions.law import Law
from gpusim.errors import ModelError
from gpusim.parameters import Converted

MOST_SERVERS = 100_000
MOST_NODES = 1000


def as_duration(value: Any) -> Law:
    law = as_law(value)
    if math.isinf(law.mean):
        raise ModelError(f"{law} has an infinite mean. Its shape must be above 1.")
    if law.mean < 1e-100:
        raise ModelError(f"Every time in {law} is 0. At least some must be positive.")
    return law


Durations = Annotated[Converted[Law], PlainValidator(as_duration)]


def _one_or_several(value: Any) -> Law | tuple[Law, ...]:
    if not isinstance(value, list | tuple):
        return as_duration(value)
    if not 1 <= len(value) <= MOST_NODES:
        raise ValueError(f"must be a distribution, or a list of 1 to {MOST_NODES:,} distributions")
    return tuple(map(as_duration, value))


LawOrLaws = Annotated[Any, PlainValidator(_one_or_several)]


def require_light_tail(law: Law, user: str, other_way: str = "") -> None:
    if not law._light_tailed:
        raise ModelError(
            f"{user} needs a light tail that can be tilted, which {law} does not have. Use "
            "Exponential, Gamma, Erlang, HyperExponential, Uniform or Deterministic, or give a "
            f"large sample of the distribution to Empirical{other_way and ', or '}{other_way}."
        )


def tie_width(gaps: Law, service: Law) -> float:
    """Times closer than this count as simultaneous.

    Only discrete laws tie with positive probability. Floating point would then settle at random
    whether a departure at 0.1 + 0.2 comes before an arrival at 0.3.
    """
    return 1e-8 * service.mean if gaps._discrete and service._discrete else 0.0
