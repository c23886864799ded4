"""The constants of cuda_kernels/paths/reflected_brownian_motion.hpp."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.models.parts.reflection import Reflection
from gpusim.models.paths import limits
from gpusim.models.paths.brownian import cost_of, sparse
from gpusim.models.paths.diffusion import BYTES_PER_NOISE
from gpusim.models.paths.limits import Demand
from gpusim.parameters import Floats

# In slowest time scales. In one dimension it leaves the mean 0.01% short.
_WARM_UP = 12
_STEPS_IN_FASTEST_TIME_SCALE = 64
_STEPS_IN_COARSE_STEP = 4
_MOST_EPOCHS = 100
# The latest epoch gets this share of the tolerance. The rest is for what survives of older errors.
_LATEST_SHARE = 0.75
# In latest epochs: the work of a typical draw, and of one for which the limit must leave room.
_TYPICAL_WORK, _LONG_WORK = 4, 16

SCHEME_OUTPUTS = ("position", "uncorrected", "bias")


@dataclass(frozen=True, eq=False)
class Stationary:
    drift: Floats
    factor: Floats
    reflection: Reflection
    shape: tuple[int, ...]

    @cached_property
    def speeds(self) -> Floats:
        """The rate at which each boundary pushes, in the long run. All must be positive."""
        return -self.reflection.inverse @ self.drift

    @property
    def _variances(self) -> Floats:
        return (self.factor**2).sum(axis=1)

    @cached_property
    def _time_scales(self) -> Floats:
        """When the drift overtakes the noise, in each coordinate and in the work bound for it."""
        work = ((self.reflection.inverse @ self.factor) ** 2).sum(axis=1)
        scales = np.concatenate([self._variances / self.speeds**2, work / self.speeds**2])
        return scales[scales > 1e-20 * scales.max()]

    @property
    def default_time_step(self) -> float:
        scales = self._variances / self.speeds**2
        return float(scales[scales > 0].min()) / _STEPS_IN_FASTEST_TIME_SCALE

    @property
    def scheme_cost(self) -> int:
        """Of a coarse step."""
        return 4 * cost_of(self.factor)

    def warm_up(self, time_step: float) -> float:
        """In coarse steps."""
        return _WARM_UP * self._time_scales.max() / (_STEPS_IN_COARSE_STEP * time_step)

    def scheme(self, time_step: float, length: int = 0) -> Kernel:
        warm_up = math.ceil(self.warm_up(time_step))
        columns: dict[str, tuple[int, ...]] = dict.fromkeys(SCHEME_OUTPUTS, self.shape)
        if length:
            columns["controls"] = (2 * len(self.drift),)
        run = {"sandwich": None, "time_step": time_step, "warm_up": warm_up, "length": length}
        return self._kernel(run, columns, self.scheme_cost, self.scheme_cost * (warm_up + length))

    def sandwich(self, tolerance: float) -> Kernel:
        inverse, length = self.reflection.inverse, self._first_length
        ceilings = self._ceilings()
        # Far enough back for the upper path to fall to the boundary with time to spare.
        draining = (ceilings @ inverse.T / self.speeds).max(axis=1)
        in_time = draining <= length * (2.0 ** np.arange(_MOST_EPOCHS) - 1) / 2
        sandwich = {
            "tolerance": tolerance,
            "first_length": length,
            "level": self._level(tolerance),
            "epochs": np.argmax(in_time),
            "errors": self._errors,
            "spread": sparse(np.abs(self.reflection.matrix) @ inverse),
            "ceilings": list(ceilings),
        }
        run = {"sandwich": sandwich, "time_step": 0, "warm_up": 0, "length": 0}
        columns = {"position": self.shape, "error": ()}
        work = _TYPICAL_WORK * self._latest_work(tolerance)
        return self._kernel(run, columns, cost_of(self.factor), work)

    def demand(self, tolerance: float) -> Demand:
        return Demand(_LONG_WORK * self._latest_work(tolerance), 0)

    def _latest_work(self, tolerance: float) -> float:
        return cost_of(self.factor) * 2.0 ** max(self._level(tolerance), 6) / 4

    @property
    def _first_length(self) -> float:
        return float(self._time_scales.max())

    @property
    def _errors(self) -> Floats:
        return np.abs(self.factor).sum(axis=1)

    def _level(self, tolerance: float) -> int:
        # An input error e moves the pushes by R^-1 e at most, and so the position by |R| R^-1 e.
        gains = np.abs(self.reflection.matrix) @ self.reflection.inverse @ self._errors
        gain = gains.max() * math.sqrt(self._first_length)
        return limits.least_level(lambda n: gain * limits.remainder(n), _LATEST_SHARE * tolerance)

    def _ceilings(self) -> Floats:
        """Row n bounds D as it was n epochs ago, if no earlier epoch has a breaker.

        Take slopes s with R^-1 (drift + s) <= 0, and let D be the noise with drift -s, reflected
        in each coordinate separately. The pushes are minimal, so R^-1 position <= R^-1 D. D is the
        greatest sum of increments into the past, and the thresholds bound those of each epoch.
        """
        inverse, errors = self.reflection.inverse, self._errors
        slopes = errors / (inverse @ errors / self.speeds).max()
        epochs = np.arange(2 * _MOST_EPOCHS)
        lengths = self._first_length * 2.0**epochs
        ends = np.sqrt(2 * math.log(2) * (4 + epochs))
        swings = np.sqrt(lengths) * (
            ends + [limits.remainder(0, epoch) for epoch in epochs.tolist()]
        )
        highest, rows = np.zeros(len(errors)), []
        for length, swing in zip(lengths[::-1], swings[::-1], strict=True):
            highest = errors * swing + np.maximum(highest - slopes * length, 0)
            rows.append(highest)
        return np.array(rows[::-1][:_MOST_EPOCHS])

    def _kernel(self, run: dict[str, Any], columns: Any, cost: int, work: float) -> Kernel:
        size, noises = self.factor.shape
        motion = {
            "drift": self.drift,
            "factor": sparse(self.factor),
            "noises": noises,
            "cost": cost,
            "reflection": self.reflection,
        }
        parameters = run | {"motion": motion, "variances": self._variances}
        scratch = self.reflection.scratch + 96 * size + BYTES_PER_NOISE * noises
        block = pack("ReflectedParameters", parameters)
        return Kernel("reflected_brownian_motion", block, columns, work, scratch)
