"""The few numbers from which a log's picture is drawn. Detached jobs store them."""

from typing import Any

from gpusim.logs.log import Log
from gpusim.stats.histogram import histogram
from gpusim.stats.survival import Survival

_MOST_STEPS = 1000


def sketch(log: Log) -> dict[str, Any]:
    data: dict[str, Any] = {"unit": "s" if log.in_seconds else None, "count": len(log.values)}
    if log.censored is not None:
        survival = Survival.of(log.values, log.censored)
        some = slice(0, survival.reliable.sum(), 1 + len(survival.times) // _MOST_STEPS)
        return data | {"survival": [survival.times[some].tolist(), survival.beyond[some].tolist()]}
    data["histogram"] = histogram(log.values)
    if log._has_gaps and (pattern := log.arrivals):
        data["autocorrelation"] = pattern.autocorrelation.tolist()
        if pattern.hourly_rates is not None and len(pattern._busy_hours) > 2:
            hours = list(pattern._busy_hours)
            data["hourly_rates"] = [hours, pattern.hourly_rates[hours].tolist()]
        else:
            data["stretch_rates"] = pattern.stretch_rates[:_MOST_STEPS].tolist()
    return data
