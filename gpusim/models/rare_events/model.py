"""`InfiniteServerOverflow` and `InsuranceRuin`."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from gpusim.backends.kernel import Kernel
from gpusim.distributions import Deterministic, Exponential, Uniform
from gpusim.errors import ModelError
from gpusim.measures import PositiveTime, RateOrZero
from gpusim.models.base import Glance, KnownAnswer, Model, Stretch
from gpusim.models.parts.traffic import Durations
from gpusim.models.rare_events.deviations import Deviation, Grid, Portfolio
from gpusim.models.rare_events.tilts import Tilts
from gpusim.parameters import Positive, whole
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Mean, Statistic

_ANALYSIS_CELLS = 2000


class _RareEvent(Model):
    arrivals: Durations
    horizon: PositiveTime

    @cached_property
    def _portfolio(self) -> Portfolio:
        raise NotImplementedError

    @model_validator(mode="after")
    def _check_rare(self) -> Self:
        grid = Grid(self._portfolio, 256)
        usual = max(grid.mean_worths(0, end)[0].sum() for end in range(16, 257, 16))
        if usual >= self._portfolio.level:
            raise ModelError(
                f"The level {self._portfolio.level:g} is not rare: the mean alone reaches "
                f"{usual:.4g} within the horizon. Raise the level, or shorten the horizon."
            )
        return self

    @cached_property
    def _analysis(self) -> tuple[Grid, Deviation]:
        grid = Grid(self._portfolio, _ANALYSIS_CELLS)
        return grid, grid.likeliest()

    def large_deviation(self) -> Deviation:
        """The `rate`, for which the probability is about exp(-rate), the likeliest `time`, and the
        `multiplier`. Scaling the arrival rate and the level together scales the rate."""
        return self._analysis[1]

    def likeliest_path(self, time: Any, beyond: Any = 0.0) -> Any:
        """On the likeliest way to the level: how many are present at `time`, and will stay for more
        than `beyond`. Both may be arrays."""
        if not np.all((np.asarray(time) >= 0) & (np.asarray(time) <= self.horizon)):
            raise ModelError(f"time must be from 0 to the horizon, {self.horizon:g}.")
        grid, deviation = self._analysis
        return np.vectorize(lambda t, y: grid.path(deviation, t, y))(time, beyond)[()]

    def _outputs(self) -> dict[str, Output]:
        return {
            "probability": Output("weight, if the level is reached by the horizon", headline=True),
            "probability_at_horizon": Output("weight, if it is reached at the horizon"),
        }

    @cached_property
    def _tilts(self) -> Tilts:
        return Tilts(self._portfolio)

    def _sampler(self) -> Kernel:
        return self._tilts.mixture()

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        at_horizon = (
            isinstance(s, Mean) and s.source == "probability_at_horizon" for s in statistics
        )
        return self._tilts.steered() if all(at_horizon) else None

    def _picture(self, asked: Sequence[str], glance: Glance) -> dict[str, Any]:
        grid, times = Grid(self._portfolio, 256), np.linspace(0, self.horizon, 65).tolist()
        likeliest = grid.likeliest()
        ways = {"on the likeliest way to the level": likeliest}
        ways["usual"] = likeliest._replace(multiplier=0.0)
        paths = {name: [float(grid.path(way, t, 0)) for t in times] for name, way in ways.items()}
        return {"kind": "paths", "title": "Customers present", "times": times, "paths": paths}


class InfiniteServerOverflow(_RareEvent):
    """The small chance that an infinite-server queue, from empty, holds `level` customers.

    Args:
        arrivals, service: The distributions of the gaps and of the stays.
        level: The number present that counts as overflow.
        horizon: The time by which it must happen.
    """

    service: Durations
    level: Annotated[int, whole(1, 10**9)]

    @cached_property
    def _portfolio(self) -> Portfolio:
        return Portfolio(self.arrivals, self.service, self.level, self.horizon, presence=1.0)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        def poisson_tail(mean: float, level: int) -> float:
            terms = range(level, level + 100)
            return sum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in terms)

        queue = cls(
            arrivals=Exponential(rate=6), service=Uniform(low=0, high=1), level=14, horizon=1
        )
        staying = queue._replace(service=Deterministic(value=2), level=20)
        return [
            KnownAnswer(
                "overflow at the horizon", queue, {"probability_at_horizon": poisson_tail(3, 14)}
            ),
            KnownAnswer("overflow by the horizon", staying, {"probability": poisson_tail(6, 20)}),
        ]


class InsuranceRuin(_RareEvent):
    """The small chance that a life insurer's benefits, less its premiums, reach `level`.

    Args:
        arrivals, lifetime: The distributions of the gaps between new policies, and of the time
            until death.
        benefit: Paid at each death.
        premium_rate: Paid by each living holder, for each unit of time.
        interest_rate: Discounts both to time 0.
        level: The reserve that the losses must reach.
        horizon: The time by which they must.
    """

    lifetime: Durations
    benefit: Positive
    premium_rate: RateOrZero
    interest_rate: RateOrZero = 0.0
    level: Positive

    @cached_property
    def _portfolio(self) -> Portfolio:
        terms = {name: getattr(self, name) for name in ("benefit", "premium_rate", "interest_rate")}
        return Portfolio(self.arrivals, self.lifetime, self.level, self.horizon, **terms)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # Without premiums, ruin is 12 deaths, and their number is Poisson with mean 3.
        model = cls(
            arrivals=Exponential(rate=6),
            lifetime=Uniform(low=0, high=1),
            benefit=2,
            premium_rate=0,
            level=23,
            horizon=1,
        )
        chance = 1 - sum(math.exp(-3) * 3**k / math.factorial(k) for k in range(12))
        return [KnownAnswer("ruin without premiums", model, {"probability": chance})]
