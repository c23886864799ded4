"""What a staffing must achieve, and how the servers that it needs become people on a roster."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from gpusim.errors import ModelError
from gpusim.measures import PositiveTime
from gpusim.parameters import Parameters, share, to_data
from gpusim.reports import wording
from gpusim.results.result import Result
from gpusim.studies.shifts import Shifts

Share = Annotated[
    float, share('a share between 0 and 1, such as 0.8 or "80%"', lambda x: 0 < x < 1)
]
Shrinkage = Annotated[
    float, share('a share from 0 to 99%, such as 0.3 or "30%"', lambda x: 0 <= x <= 0.99)
]

TIMES = ("wait", "served_wait")
_ROUNDING = 1e-9  # A load of 17 on 20 servers is within 85%, and 14 are 70% of 20.


class Targets(Parameters):
    """The least service level, and the most of the others."""

    service_level: Share | None = None
    wait: PositiveTime | None = None
    served_wait: PositiveTime | None = None
    p_abandon: Share | None = None
    blocking: Share | None = None
    max_occupancy: Share | None = None
    shrinkage: Shrinkage | None = None
    shifts: Shifts = None

    @model_validator(mode="after")
    def _check_some(self) -> Self:
        if not self.limits:
            raise ModelError(
                "Staffing needs a target, such as service_level = 0.8, or a most for wait, "
                "served_wait, p_abandon, blocking or max_occupancy."
            )
        return self

    @property
    def limits(self) -> dict[str, float]:
        """By the name of the output."""
        return {
            "utilization" if name == "max_occupancy" else name: limit
            for name, limit in self._given().items()
            if limit is not None and name not in ("shrinkage", "shifts")
        }

    def margin(self, name: str, value: float) -> float:
        """How far the value is on the good side of its target."""
        slack = _ROUNDING * (name == "utilization")
        return (value - self.limits[name]) * (1 if name == "service_level" else -1) + slack

    def scale(self, name: str) -> float:
        """What a tolerance is relative to. For 80% served in time, it is the 20% who are not."""
        limit = self.limits[name]
        return limit if name in TIMES else min(limit, 1 - limit)

    def scheduled(self, needed: Any) -> Any:
        """The fewest to roster, so that this many are available."""
        exact = np.divide(needed, 1 - (self.shrinkage or 0))
        return np.ceil(exact - _ROUNDING).astype(int).tolist()

    def available(self, scheduled: Any) -> Any:
        exact = np.multiply(scheduled, 1 - (self.shrinkage or 0))
        return np.floor(exact + _ROUNDING).astype(int).tolist()

    def readable(self, result: Result) -> dict[str, float]:
        """The limits, in the units in which that result is shown."""
        return {name: limit * result._scale(name)[0] for name, limit in self.limits.items()}

    def in_words(self, result: Result) -> str:
        limits = self.readable(result).items()
        return wording.listing([wording.target(result._readable(k)[0], x) for k, x in limits])

    def describe(self) -> str:
        return " and ".join(
            f"{name} at {'least' if name == 'service_level' else 'most'} "
            + (f"{to_data(limit)}" if name in TIMES else f"{100 * limit:g}%")
            for name, limit in self.limits.items()
        )
