"""`ReflectedBrownianMotion`: its parameters and outputs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from gpusim.backends.kernel import Kernel
from gpusim.errors import ModelError
from gpusim.models.base import KnownAnswer, Stretch
from gpusim.models.parts.reflection import Reflection, SquareMatrix
from gpusim.models.paths import limits, plots
from gpusim.models.paths.base import Coordinates
from gpusim.models.paths.brownian import BrownianModel
from gpusim.models.paths.diffusion import Diffusion, Dynamics, Sensitivity
from gpusim.models.paths.limits import Demand
from gpusim.models.paths.stationary import Stationary
from gpusim.parameters import Floats, Positive
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Mean, Statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ReflectedBrownianMotion(BrownianModel):
    """Brownian motion kept in the orthant: Y = X + R L, where L[k] grows only while Y[k] is 0.

    Without a horizon the draws are stationary: surely within `tolerance` if that is given, and
    otherwise from a much quicker scheme, which is approximate and measures its own bias. With a
    horizon they are paths, surely within `tolerance`.

    Args:
        drift, covariance: Of X, for each unit of time. The default covariance is the identity.
        reflection: R, an M-matrix, by default the identity. Column k is the push at Y[k] = 0.
        tolerance: The most by which any coordinate may be wrong.
        time_step: Of the approximate scheme. By default it follows the fastest coordinate.
        horizon, start, steps, keep_vertices, functional, lipschitz: As in `BrownianMotion`.
    """

    drift: Coordinates
    reflection: SquareMatrix | None = None
    time_step: Positive | None = None
    horizon: Positive | None = None  # type: ignore[assignment]

    _floor: ClassVar[float] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time_step and (self.tolerance or self.horizon):
            raise ModelError(
                "time_step belongs to the approximate stationary scheme. With a tolerance or a "
                "horizon the steps are chosen to meet the tolerance, so leave it out."
            )
        if self.horizon is None:
            self._check_stationary()
        elif self._start.min() < 0:
            raise ModelError(f"start must be 0 or more, not {self._start.min():g}.")
        else:
            self._check_tolerance()
        return self

    def _check_stationary(self) -> None:
        for_paths = {"start", "steps", "keep_vertices", "functional", "lipschitz"}
        for name in sorted(for_paths & self.model_fields_set):
            raise ModelError(f"{name} is for paths. Give a horizon too, or leave it out.")
        stationary = self._stationary
        rounding = 1e-12 * self._reflection.inverse @ np.abs(self._drift)
        for k in np.flatnonzero(stationary.speeds <= rounding)[:1]:
            raise ModelError(
                f"The drift is unstable: entry {k} of reflection^-1 drift is "
                f"{0 - stationary.speeds[k]:.4g}, so the motion has no stationary distribution. "
                "Lower the drift until every entry is negative, or give a horizon to draw paths."
            )
        if not self._factor.any():
            raise ModelError("covariance is 0, so the motion rests at 0. Give it some variance.")
        if self.tolerance:
            remedy = "Leave the tolerance out, for approximate draws."
            return limits.require_feasible(self.tolerance, stationary.demand, remedy)
        demand = Demand(stationary.scheme_cost * stationary.warm_up(self._time_step), 0)
        if not demand.feasible:
            feasible = limits.round_up(self._time_step * demand.work / limits.MOST_WORK)
            raise ModelError(
                f"With a time_step of {self._time_step:.3g}, the slowest coordinate would settle "
                f"after {demand}. The smallest feasible time_step is {feasible:g}."
            )
        return None

    @property
    def times(self) -> Floats:
        """The times of the output `path`."""
        if self.horizon is None:
            raise ModelError("Stationary draws have no times. Give a horizon to draw paths.")
        return super().times

    @property
    def _looks_back(self) -> bool:
        return bool(self.tolerance and not self.horizon)

    def _sizes(self) -> dict[str, int]:
        own = {} if self.reflection is None else {"reflection": len(self.reflection)}
        return super()._sizes() | own

    @cached_property
    def _reflection(self) -> Reflection:
        size = self._start.size
        return Reflection.of(np.eye(size) if self.reflection is None else self.reflection)

    @cached_property
    def _stationary(self) -> Stationary:
        return Stationary(self._drift, self._factor, self._reflection, self._start.shape)

    @property
    def _time_step(self) -> float:
        return self.time_step or self._stationary.default_time_step

    @cached_property
    def _diffusion(self) -> Diffusion:
        """An input error e moves the path by 2 R^-1 e at most. Within a step the path leaves its
        chord by no more than the push, which is R^-1 times the change that reflection made."""
        assert self.horizon
        inverse = self._reflection.inverse
        errors = np.abs(self._factor).sum(axis=1) * math.sqrt(self.horizon)
        sensitivity = Sensitivity(2 * (inverse @ errors).max(), inverse.sum(axis=1).max())
        return self._driven(Dynamics.REFLECTED, sensitivity, reflection=self._reflection)

    @property
    def _base_level(self) -> int:
        """A step should not dwarf an excursion from the boundary."""
        assert self.horizon
        assert self.tolerance
        variance = (self._factor**2).sum(axis=1).max() or math.inf
        excursions = min(self._drift.min(), 0) ** 2 * self.horizon / variance
        return max(4, int(min(math.log2(excursions + 1), self._level(self.tolerance) - 6)))

    def _error_at(self, level: int) -> float:
        assert self.horizon
        deviation = math.sqrt((self._factor**2).sum(axis=1).max() * self.horizon)
        fall = max(-self._diffusion.drift.min(), 0)
        push = deviation * limits.longest_step(level) + fall * 2.0**-level
        return super()._error_at(level) + self._diffusion.sensitivity.stride * push

    def _outputs(self) -> dict[str, Output]:
        if self.horizon:
            return super()._outputs()
        position = Output("stationary value", view="time average", headline=True)
        if self.tolerance:
            return {
                "position": replace(position, guarantee="bounded", bias_bound=self.tolerance),
                "error": Output("a sure bound on the error, at most the tolerance"),
            }
        position = replace(position, guarantee="approximate")
        return {
            "position": position,
            "uncorrected": replace(
                position, description="position, without the bias that estimate removes from it"
            ),
            "bias": replace(
                position, description="its mean is the bias of uncorrected", headline=False
            ),
        }

    def _sampler(self) -> Kernel:
        if self.horizon:
            return super()._sampler()
        if self.tolerance:
            return self._stationary.sandwich(self.tolerance)
        return self._stationary.scheme(self._time_step)

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        if self.horizon:
            return super()._stretch(statistics)
        if self.tolerance or not all(isinstance(each, Mean) for each in statistics):
            return None
        stationary, time_step = self._stationary, self._time_step
        return Stretch(lambda length: stationary.scheme(time_step, length), stationary.scheme_cost)

    def _plot_draws(self, draws: Mapping[str, Any], axes: "Axes") -> None:
        if self.horizon:
            return super()._plot_draws(draws, axes)
        return plots.positions(draws, axes, self.tolerance)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # With R = I - Q and covariance (R + R^T) / 2, the coordinates are independent exponentials.
        skew: dict[str, Any] = {"drift": [-1, -0.5], "covariance": [[1, -0.25], [-0.25, 1]]}
        skew["reflection"] = [[1, 0], [-0.5, 1]]
        # The first settles at a mean of 0.001, and its pushes of 5 + 0.001 come out of the second.
        tandem: dict[str, Any] = {"drift": [-5, 0], "covariance": [[0.01, 0], [0, 0.01]]}
        tandem |= {"reflection": [[1, 0], [-1, 1]], "start": [0, 20], "horizon": 1, "steps": 4}
        return [
            KnownAnswer(
                "reflected Brownian motion, product form",
                cls(**skew, time_step=0.04),
                {"position": [0.5, 0.5]},
            ),
            KnownAnswer(
                "reflected Brownian motion, certified",
                cls(drift=-1, tolerance=0.35),
                {"position": 0.5},
            ),
            KnownAnswer(
                "reflected Brownian path",
                cls(**tandem, tolerance=0.5),
                {"terminal": [0.001, 14.999], "average": [0.001, 17.499]},
            ),
        ]
