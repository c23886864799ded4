"""What a staffing must achieve."""

from typing import Annotated, Self

from pydantic import model_validator

from gpusim.errors import ModelError
from gpusim.measures import PositiveTime
from gpusim.parameters import Parameters, share, to_data

Share = Annotated[
    float, share('a share between 0 and 1, such as 0.8 or "80%"', lambda x: 0 < x < 1)
]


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
