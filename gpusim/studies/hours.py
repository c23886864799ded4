"""The demand in each hour of the day, which is all that hourly staffing needs of a log."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from gpusim.distributions import Exponential, LogNormal
from gpusim.distributions.law import Law
from gpusim.errors import ModelError
from gpusim.estimators.samples import independent_size, observed
from gpusim.logs import Log
from gpusim.logs.demand import Demand, ratio
from gpusim.logs.log import DAY

_TIMES = ("mean", "sd", "value", "values", "low", "high", "scale")
_RATES = ("rate", "rates")
_LONGEST_LAG = 600  # Seconds.
_SHARP = 1.3
_USE_A_DAY = 'Staff a Day instead (kind = "day"), which carries the line over.'


@dataclass(frozen=True)
class Hours:
    rates: Mapping[int, float]  # Arrivals an hour, in each hour that had any.
    warnings: tuple[str, ...]
    durations: Mapping[int, float] = field(default_factory=dict)  # Means in seconds, if reported.
    counts: Mapping[int, float] = field(default_factory=dict)  # The arrivals behind each rate.
    peaks: tuple[int, ...] = ()  # The hours with a quarter far busier than the whole.

    @classmethod
    def of(cls, log: Any, service: Log | None = None) -> Self:
        """Mean durations come from `service` if it is an interval report, and else from `log`."""
        if not isinstance(log, Log) or log.arrivals is None:
            raise ModelError(
                "Staffing by the hour needs a log of arrival times or an interval report, read "
                'with timestamp = "COLUMN".'
            )
        rates, busy = log.arrivals.hourly_rates, log.arrivals._busy_hours
        if rates is None:
            raise ModelError(f'Hours need the unit of the times in {log.name}, such as unit = "s".')
        if log._demand and log._demand.times is not None and not (log._demand.times % DAY).any():
            raise ModelError(f"{log.name} has dates with no time of day. Give those as date.")
        if not busy:
            raise ModelError(f"{log.name} covers under 15 minutes of every hour. Use a longer log.")
        durations = _durations(service, busy) or _durations(log, busy)
        assert log._demand
        watched, arrived = log._demand.tally(3600)[1][:2]
        gaps = Exponential(mean=1)
        counts = {
            hour: independent_size(gaps, arrived[:, hour].sum(), arrived[:, hour], watched[:, hour])
            for hour in busy
        }
        means = {hour: float(rates[hour]) for hour in busy}
        return cls(means, log._by_hour().warnings, durations, counts, _peaks(log._demand))

    def cautions(self, model: Any) -> tuple[str, ...]:
        """With those on what a steady state for each hour cannot show."""
        rates, service, found = list(self.rates.values()), model.service, []
        longest = max(self.durations.values(), default=service.mean)
        lag = longest * (1 + min(service.variance / service.mean**2, 3)) / 2
        if lag > _LONGEST_LAG and max(rates) > _SHARP * min(rates):
            found.append(
                f"Services are too long for staffing by the hour: the load lags the arrivals by "
                f"about {lag / 60:.0f} minutes, so some hours may miss by far. {_USE_A_DAY}"
            )
        if hours := ", ".join(f"{hour}:00" for hour in self.peaks):
            found.append(
                f"Arrivals peak too sharply within the hour from {hours} for its mean rate to "
                f"serve, so it may miss by far. {_USE_A_DAY}"
            )
        return (*self.warnings, *found)

    def model_at(self, model: Any, hour: int) -> Any:
        per_hour = self.rates[hour]
        rate: Any = f"{per_hour!r}/h" if model._in_seconds else per_hour / 3600
        service = (
            _with_mean(model.service, self.durations[hour]) if self.durations else model.service
        )
        return model._replace(arrivals=Exponential(rate=rate), service=service)

    def _identity(self) -> dict[str, Any]:
        """What the runs in a checkpoint depend on."""
        return {
            "rates": list(self.rates.items()),
            "warnings": list(self.warnings),
            "durations": list(self.durations.items()),
        }

    def _to_data(self) -> dict[str, Any]:
        """As a detached job stores it."""
        return self._identity() | {"counts": list(self.counts.items()), "peaks": list(self.peaks)}

    @classmethod
    def _from_data(cls, data: Mapping[str, Any]) -> Self:
        rates, durations, counts = (dict(data.get(x, ())) for x in ("rates", "durations", "counts"))
        return cls(rates, tuple(data["warnings"]), durations, counts, tuple(data.get("peaks", ())))


def _peaks(demand: Demand) -> tuple[int, ...]:
    watched, arrived = demand.tally(900)[1][:2].sum(axis=1).reshape(2, 24, 4)
    expected = watched * (arrived.sum(axis=1) / np.maximum(watched.sum(axis=1), 1e-9))[:, None]
    is_sharp = arrived > np.maximum(_SHARP * expected, expected + 4.5 * np.sqrt(expected) + 1)
    return tuple(np.flatnonzero(is_sharp.any(axis=1)).tolist())


def exponential_of(report: Log, family: Any, of_arrivals: bool, unit: str | None) -> Law:
    """An interval report has only rates and means, so its laws are those of Erlang's formulas."""
    if str(family).lower() not in ("none", "best", "exponential"):
        raise ModelError(
            f"{report.name} has only the means of intervals, so no {family} distribution can be "
            "fitted to it. State the distribution, or fit it to a log of single times."
        )
    if not of_arrivals and report._has_gaps:
        raise ModelError(f"Set column to the mean durations in {report.name}.")
    count = float(np.sum(report.weights if report.weights is not None else report.used))
    if not of_arrivals:
        mean: Any = f"{report._mean:.7g} s" if unit else report._mean
        return observed(Exponential(mean=mean), count)
    if report.arrivals is None:
        raise ModelError("count and rate need timestamp, the start of each interval.")
    rate: Any = f"{3600 * report.arrivals.rate:.7g}/h" if unit else report.arrivals.rate
    return observed(Exponential(rate=rate), count)


def _durations(report: Log | None, hours: tuple[int, ...]) -> dict[int, float]:
    """An hour in which nobody was served has the mean of the whole report."""
    if report is None or report._demand is None or not report._demand.has_durations:
        return {}
    _, _, timed, work = report._demand.tally(3600)[1].sum(axis=1)
    means = ratio(work, timed)
    return {hour: float(means[hour]) if means[hour] > 0 else report._mean for hour in hours}


def _with_mean(law: Law, mean: float) -> Law:
    """A law of the same shape."""
    factor, has_unit = mean / law.mean, law._in_seconds

    def scaled(key: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return [scaled(key, item) for item in value]
        value, unit = (value / factor, "/s") if key in _RATES else (value * factor, " s")
        return f"{value!r}{unit}" if has_unit and key != "values" else value

    given = {"mean": law.mean, "sd": law.sd} if isinstance(law, LogNormal) else law._given()
    changes = {k: scaled(k, v) for k, v in given.items() if k in _TIMES + _RATES and v is not None}
    return type(law)(**given | changes)
