"""A day's arrivals: as users give them, and from a call log or an interval report."""

from typing import Any

import numpy as np

from gpusim import units
from gpusim.errors import ModelError
from gpusim.logs import Log
from gpusim.logs.demand import ratio
from gpusim.logs.log import DAY
from gpusim.parameters import Floats, as_floats

MOST_INTERVALS = 2016  # A week, by five minutes.
MOST_ARRIVALS = 1e7
_LEAST_WATCHED = 0.25  # Of an interval. In less, a few arrivals would give a wild rate.


def counts(value: Any) -> Floats:
    table = as_floats(value)
    if table.ndim not in (1, 2) or not table.size or table.shape[-1] > MOST_INTERVALS:
        raise ValueError(
            f"must be a log, a list of the expected arrivals in 1 to {MOST_INTERVALS:,} intervals, "
            "or a list of equally long lists, one for each day that was observed"
        )
    if (wrong := table[~(np.isfinite(table) & (table >= 0))]).size:
        raise ModelError(f"each count must be finite and 0 or more, and one is {wrong[0]:g}.")
    total = np.atleast_2d(np.minimum(table, 1e100)).mean(axis=0).sum()
    if not 1e-6 <= total <= MOST_ARRIVALS:
        raise ModelError(f"a day needs 1e-06 to {MOST_ARRIVALS:,.0f} arrivals, not {total:g}.")
    table.flags.writeable = False
    return table


def from_log(log: Log, interval: Any, repeats: bool, report: Log | None = None) -> dict[str, Any]:
    """The keywords of `Day` that a log stands for. Mean durations come from `report`, or from it.

    A day that opens empty begins after the longest closure. What was not watched of an interval is
    filled in at its mean rate.
    """
    seconds, unit = _seconds(interval)
    if log._demand is None or log.arrivals is None:
        raise ModelError(
            "A day needs a log of arrival times or an interval report, read with "
            'timestamp = "COLUMN".'
        )
    if log.arrivals.hourly_rates is None:
        raise ModelError(f'A day needs the unit of the times in {log.name}, such as unit = "s".')
    if log._demand.times is not None and not (log._demand.times % DAY).any():
        raise ModelError(f"{log.name} has dates with no time of day. Give those as date.")
    watched, arrived = log._demand.tally(seconds)[1][:2]
    rates = arrived.sum(axis=0) / np.maximum(watched.sum(axis=0), _LEAST_WATCHED)
    slots = np.arange(len(rates)) if repeats else _open_slots(rates > 0)

    def time(value: float) -> Any:
        return f"{value:.9g} s" if unit else float(value)

    keywords = {
        "arrivals": (arrived + np.maximum(1 - watched, 0) * rates)[:, slots].round(9),
        "opens": time(slots[0] * seconds),
    }
    for each in (log, report):
        if each and each._demand and each._demand.has_durations:
            _, _, timed, work = each._demand.tally(seconds)[1].sum(axis=1)
            means = ratio(work, timed)[slots]
            keywords["service_means"] = [time(x if x > 0 else each._mean) for x in means]
    return keywords


def _seconds(interval: Any) -> tuple[float, bool]:
    text = getattr(interval, "text", None) or interval
    if hasattr(interval, "total_seconds"):
        text = f"{interval.total_seconds()!r} s"
    seconds = units.parse_time(text) if isinstance(text, str) else text
    is_number = isinstance(seconds, int | float) and 86400 / MOST_INTERVALS <= seconds <= 86400
    if not is_number or abs(86400 / seconds - round(86400 / seconds)) > 1e-9:
        raise ModelError(
            f'With a log, interval must divide a day evenly, as "30 min" does, not {interval!r}.'
        )
    return seconds, isinstance(text, str)


def _open_slots(is_busy: Any) -> Any:
    busy, count = np.flatnonzero(is_busy), len(is_busy)
    closures = (busy - np.roll(busy, 1) - 1) % count  # Before each busy interval.
    at = closures.argmax()
    return (busy[at] + np.arange(count - closures[at])) % count
