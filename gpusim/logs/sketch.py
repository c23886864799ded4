"""The few numbers that a report needs of a log. Detached jobs store them."""

from typing import Any

import numpy as np

from gpusim.logs.log import Log
from gpusim.stats.histogram import histogram
from gpusim.stats.survival import Survival

_MOST_STEPS = 1000
_BATCHES, _STUDENT = 10, 2.262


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


def shown_by(waits: Log, limit: float | None) -> dict[str, list[float]]:
    """Each quantity and its half-width. Waits in a row are alike, so that comes from batch means.

    Censored waits are those of the served, as in a log of patience.
    """
    if len(waits.values) < 5 * _BATCHES:
        return {}
    served = np.ones(len(waits.values), bool) if waits.censored is None else waits.censored
    scores: dict[str, Any] = {"wait": waits.values}
    if limit is not None:
        scores["service_level"] = served & (waits.values <= limit)
    if waits.censored is not None:
        scores["p_abandon"] = ~served
    found = {}
    for name, each in scores.items():
        means = [batch.mean() for batch in np.array_split(each, _BATCHES)]
        found[name] = [float(each.mean()), float(_STUDENT * np.std(means, ddof=1) / _BATCHES**0.5)]
    return found
