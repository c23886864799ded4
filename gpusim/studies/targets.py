"""What a staffing must achieve, and a formula's guess at the servers that it takes."""

import bisect
import math
from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.errors import ModelError
from gpusim.measures import PositiveTime
from gpusim.models.queue.station import Station
from gpusim.models.traffic import MOST_SERVERS
from gpusim.parameters import Parameters, number, to_data

_between = number('a share between 0 and 1, such as 0.8 or "80%"', lambda x: 0 < x < 1)


def _share(value: Any) -> float:
    if isinstance(value, str) and value.rstrip().endswith("%"):
        with suppress(ValueError):
            value = float(value.rstrip()[:-1]) / 100
    return _between(value)


Share = Annotated[float, PlainValidator(_share)]


class Targets(Parameters):
    """The least service level, and the most of the others."""

    service_level: Share | None = None
    wait: PositiveTime | None = None
    p_abandon: Share | None = None
    blocking: Share | None = None

    @model_validator(mode="after")
    def _check_some(self) -> Self:
        if not self.limits:
            raise ModelError(
                "Staffing needs a target, such as service_level = 0.8, or a most for wait, "
                "p_abandon or blocking."
            )
        return self

    @property
    def limits(self) -> dict[str, float]:
        return {name: limit for name, limit in self._given().items() if limit is not None}

    def margin(self, name: str, value: float) -> float:
        """How far the value is on the good side of its target."""
        return (value - self.limits[name]) * (1 if name == "service_level" else -1)

    def scale(self, name: str) -> float:
        """What a tolerance is relative to. For 80% served in time, it is the 20% who are not."""
        limit = self.limits[name]
        return limit if name == "wait" else min(limit, 1 - limit)

    def describe(self) -> str:
        return " and ".join(
            f"{name} at {'least' if name == 'service_level' else 'most'} "
            + (f"{to_data(limit)}" if name == "wait" else f"{100 * limit:g}%")
            for name, limit in self.limits.items()
        )


def guess(station: Station, targets: Targets) -> int:
    """Where the search starts. It affects the time taken, and not the answer.

    With Poisson arrivals and exponential service, the wait V of an endlessly patient customer has
    density proportional to λ exp(λ E min(patience, x) − cμx), beside an atom of 1 / B(c − 1) at 0,
    where B is Erlang's loss formula (Baccelli and Hébuterne, "On queues with impatient
    customers"). For other laws, V is stretched by their variability.
    """
    gaps, service, patience = station.gaps, station.service, station.patience
    offered = station.offered_load
    variability = (gaps.variance / gaps.mean**2 + service.variance / service.mean**2) / 2
    stretch = 1.0 if patience else min(max(variability, 0.1), 100)
    # Times are in mean services.
    edges = np.append(0, np.geomspace(1e-7, 1e5, 600))
    widths, times = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    stays = np.array([patience._tail(x * service.mean)[0] if patience else 1.0 for x in times])
    waited = np.cumsum(stays * widths) - stays * widths / 2
    in_time = times * service.mean <= station.limits.min(initial=math.inf)

    most = min(math.ceil(offered + 12 * math.sqrt(offered) + 20), MOST_SERVERS)
    counts = np.arange(most)
    log_poisson = counts * math.log(offered) - np.cumsum(np.log(np.maximum(counts, 1)))
    log_atoms = np.logaddexp.accumulate(log_poisson) - log_poisson

    def suffices(servers: int) -> bool:
        logs = np.log(offered * widths / stretch) + (offered * waited - servers * times) / stretch
        masses = np.exp(logs - np.logaddexp.reduce([*logs, log_atoms[servers - 1]]))
        lost = masses @ (1 - stays)
        values = {
            "service_level": 1 - masses @ (1 - stays * in_time),
            "wait": masses @ waited * service.mean,
            "p_abandon": lost,
            "blocking": lost,
        }
        return all(targets.margin(name, values[name]) >= 0 for name in targets.limits)

    fewest = 1 if patience else min(station.fewest_servers, most)
    return bisect.bisect_left(range(most), True, lo=fewest, key=suffices)
