"""The demand in each hour of the day, which is all that hourly staffing needs of a log."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from gpusim.distributions import Exponential, LogNormal
from gpusim.distributions.law import Law
from gpusim.errors import ModelError
from gpusim.logs import Log
from gpusim.logs.demand import ratio
from gpusim.logs.log import DAY

_TIMES = ("mean", "sd", "value", "values", "low", "high", "scale")
_RATES = ("rate", "rates")


@dataclass(frozen=True)
class Hours:
    rates: Mapping[int, float]  # Arrivals an hour, in each hour that had any.
    warnings: tuple[str, ...]
    durations: Mapping[int, float] = field(default_factory=dict)  # Means in seconds, if reported.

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
        return cls({hour: float(rates[hour]) for hour in busy}, log._by_hour().warnings, durations)

    def model_at(self, model: Any, hour: int) -> Any:
        per_hour = self.rates[hour]
        rate: Any = f"{per_hour!r}/h" if model._in_seconds else per_hour / 3600
        service = (
            _with_mean(model.service, self.durations[hour]) if self.durations else model.service
        )
        return model._replace(arrivals=Exponential(rate=rate), service=service)

    def _to_data(self) -> dict[str, Any]:
        """As a detached job stores it."""
        return {
            "rates": list(self.rates.items()),
            "warnings": list(self.warnings),
            "durations": list(self.durations.items()),
        }

    @classmethod
    def _from_data(cls, data: Mapping[str, Any]) -> Self:
        return cls(dict(data["rates"]), tuple(data["warnings"]), dict(data.get("durations", ())))


def exponential_of(report: Log, family: Any, of_arrivals: bool, unit: str | None) -> Law:
    """An interval report has only rates and means, so its laws are those of Erlang's formulas."""
    if str(family).lower() not in ("none", "best", "exponential"):
        raise ModelError(
            f"{report.name} has only the means of intervals, so no {family} law can be fitted to "
            "it. State the law, or fit it to a log of single times."
        )
    if not of_arrivals and report._has_gaps:
        raise ModelError(f"Set column to the mean durations in {report.name}.")
    if not of_arrivals:
        mean: Any = f"{report._mean:.7g} s" if unit else report._mean
        return Exponential(mean=mean)
    if report.arrivals is None:
        raise ModelError("count and rate need timestamp, the start of each interval.")
    rate: Any = f"{3600 * report.arrivals.rate:.7g}/h" if unit else report.arrivals.rate
    return Exponential(rate=rate)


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
