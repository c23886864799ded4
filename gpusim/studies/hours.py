"""The demand in each hour of the day, which is all that hourly staffing needs of a log."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from gpusim.distributions import Exponential
from gpusim.errors import ModelError
from gpusim.logs import Log


@dataclass(frozen=True)
class Hours:
    rates: Mapping[int, float]  # Arrivals an hour, in each hour that had any.
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, log: Any) -> Self:
        if not isinstance(log, Log) or log.arrivals is None:
            raise ModelError(
                'Staffing by the hour needs a log of arrival times, read with timestamp = "COLUMN".'
            )
        rates, busy = log.arrivals.hourly_rates, log.arrivals._busy_hours
        if rates is None:
            raise ModelError(f'Hours need the unit of the times in {log.name}, such as unit = "s".')
        if not busy:
            raise ModelError(f"{log.name} covers under 15 minutes of every hour. Use a longer log.")
        return cls({hour: float(rates[hour]) for hour in busy}, log._by_hour().warnings)

    def model_at(self, model: Any, hour: int) -> Any:
        per_hour = self.rates[hour]
        rate: Any = f"{per_hour!r}/h" if model._in_seconds else per_hour / 3600
        return model._replace(arrivals=Exponential(rate=rate))

    def _to_data(self) -> dict[str, Any]:
        """As a detached job stores it."""
        return {"rates": list(self.rates.items()), "warnings": list(self.warnings)}

    @classmethod
    def _from_data(cls, data: Mapping[str, Any]) -> Self:
        return cls(dict(data["rates"]), tuple(data["warnings"]))
