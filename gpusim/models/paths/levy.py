"""`LevyProcess`: its parameters, and the constants of cuda_kernels/paths/levy_process.hpp."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions import AnyLaw, Exponential
from gpusim.distributions.law import Law
from gpusim.distributions.tails import Shocks, Tail
from gpusim.errors import ModelError
from gpusim.models.base import KnownAnswer
from gpusim.models.paths import limits
from gpusim.models.paths.base import Columns, PathModel
from gpusim.models.paths.diffusion import BYTES_PER_NOISE
from gpusim.models.paths.limits import Demand
from gpusim.parameters import Floats, NonNegative, Positive, Real
from gpusim.stats.outputs import Output

# The walk with steps offset - Exp(1) has its Cramer root at this rate.
_RATE = 0.5
_OFFSET = math.log1p(_RATE) / _RATE
_MARGIN = 8.0
_BYTES_PER_JUMP = 56


class LevyProcess(PathModel):
    """Levy paths that are surely within a tolerance, at all times up to the horizon.

    The path is start + drift t + volatility W(t) plus the sum of its jumps, with no compensation.
    Small jumps of size x > 0 come at the rate up_intensity exp(-up_tempering x) / x^(1 + alpha),
    and likewise downwards. No tempering gives a stable process, and equal intensities CGMY.

    Args:
        tolerance: The most by which a path may be wrong.
        drift, volatility: Of the Brownian part.
        alpha: The index of the small jumps (Y in CGMY), between 0 and 1.
        up_intensity, down_intensity: C in CGMY.
        up_tempering, down_tempering: M and G in CGMY.
        jump_rate, jump: The rate and the distribution of compound Poisson jumps upwards.
        drop_rate, drop: The same downwards.
        start, horizon, steps, keep_vertices, functional, lipschitz: As in `BrownianMotion`.
    """

    drift: Real = 0.0
    volatility: NonNegative = 0.0
    alpha: Positive | None = None
    up_intensity: NonNegative = 0.0
    down_intensity: NonNegative = 0.0
    up_tempering: NonNegative = 0.0
    down_tempering: NonNegative = 0.0
    jump_rate: NonNegative = 0.0
    jump: AnyLaw | None = None
    drop_rate: NonNegative = 0.0
    drop: AnyLaw | None = None
    start: Real = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.alpha and not 0.05 <= self.alpha < 1:
            cause = (
                "From 1 up the small jumps have an infinite sum, so no error can be guaranteed. "
                "Put their variance in volatility instead."
                if self.alpha >= 1
                else "Below that, the largest jumps overflow."
            )
            raise ModelError(f"alpha must be from 0.05 to below 1, not {self.alpha:g}. {cause}")
        for name, rate in ("jump", self.jump_rate), ("drop", self.drop_rate):
            if rate and getattr(self, name) is None:
                raise ModelError(f"{name}_rate needs {name}, the distribution of the sizes.")
            if getattr(self, name) and f"{name}_rate" not in self.model_fields_set:
                raise ModelError(f"{name} needs {name}_rate, the number in each unit of time.")
        if bool(self.alpha) != bool(self._intensity):
            raise ModelError("Stable jumps need both alpha, and up_intensity or down_intensity.")
        self._check_tolerance()
        return self

    @property
    def _start(self) -> Floats:
        return np.array(self.start)

    @property
    def _exact_on_grid(self) -> bool:
        return not self.alpha

    @property
    def _intensity(self) -> float:
        return (self.up_intensity + self.down_intensity) * self.horizon

    @property
    def _log_scale(self) -> float:
        return math.log(self._intensity / self.alpha) / self.alpha if self.alpha else 0.0

    @property
    def _compound(self) -> list[tuple[float, int, Law]]:
        parts = (self.jump_rate, 1, self.jump), (self.drop_rate, -1, self.drop)
        return [(rate * self.horizon, sign, law) for rate, sign, law in parts if rate and law]

    def _shares(self, tolerance: float) -> tuple[int, float]:
        """The Brownian level and the terms of the series that meet a tolerance most cheaply."""
        deviation = self.volatility * math.sqrt(self.horizon)

        def error_at(level: int) -> float:
            return deviation * limits.remainder(level)

        least = limits.least_level(error_at, tolerance)
        levels = range(least, least + (12 if self.alpha and deviation else 1))
        choices = [(level, self._terms(tolerance - error_at(level))) for level in levels]
        return min(choices, key=lambda choice: 2.0 ** choice[0] / 4 + 2 * choice[1])

    def _terms(self, tolerance: float) -> float:
        if not self.alpha:
            return 0
        power = 1 / self.alpha - 1
        allowed = math.log(max(tolerance, 1e-200) * _OFFSET * power)
        arrival = math.exp(min((self._log_scale - allowed) / power, 200)) + _MARGIN
        return math.ceil(arrival + 3 * math.sqrt(arrival) + 4)

    def _level(self, tolerance: float) -> int:
        level, terms = self._shares(tolerance)
        return max(level, int(terms).bit_length())

    @property
    def _base_terms(self) -> float:
        """Enough to reach the jumps that tempering spares, which hold most of the variance."""
        if not self.alpha:
            return 0
        tolerance = self.tolerance or math.inf
        (_, terms), doublings = self._shares(tolerance), self._level(tolerance) - self._base_level
        tempering = max(self.up_tempering, self.down_tempering)
        spared = self._intensity / self.alpha * (8 * tempering) ** self.alpha
        return max(min(spared + 8, terms), terms / 2.0**doublings)

    def _term_work(self, wanted: set[str]) -> float:
        compound = sum(count for count, _, _ in self._compound)
        return super()._term_work(wanted) + 2 * (compound + self._base_terms) * self._levels

    def _sizes(self, tolerance: float) -> tuple[float, float]:
        """The most jumps that are likely, and the intervals of the Brownian polygon."""
        level, terms = self._shares(tolerance)
        jumps = terms + sum(count for count, _, _ in self._compound)
        return jumps, 2.0 ** max(level, self._grid_level)

    def _demand(self, tolerance: float) -> Demand:
        jumps, intervals = self._sizes(tolerance)
        memory = _BYTES_PER_JUMP * jumps + self._output_bytes(intervals + 2 * jumps)
        return Demand(2 * jumps + intervals / 4, memory)

    @property
    def _tails(self) -> dict[int, list[float]]:
        """The tail indices of the jumps, by their sign."""
        tails = {1: [math.inf], -1: [math.inf]}
        for _, sign, law in self._compound:
            tails[sign].append(law._tail_index)
        for sign, side in (1, "up"), (-1, "down"):
            if getattr(self, f"{side}_intensity") and not getattr(self, f"{side}_tempering"):
                tails[sign].append(self.alpha or math.inf)
        return tails

    def _outputs(self) -> dict[str, Output]:
        tails = self._tails
        one_sided = {"maximum": tails[1], "minimum": tails[-1]}
        one_sided |= {"error": [math.inf], "functional": [math.inf]}
        return {
            name: replace(output, tail_index=min(one_sided.get(name, tails[1] + tails[-1])))
            for name, output in super()._outputs().items()
        }

    def _cautions(self) -> list[str]:
        tame = self.functional is None or (self._expressions and self._expressions.is_bounded)
        if tame or min(map(min, self._tails.values())) > 2:
            return super()._cautions()
        return [
            *super()._cautions(),
            "The jumps have infinite variance. Unless functional is bounded on their side, its "
            "interval cannot be trusted, and it may have no mean.",
        ]

    @property
    def _vertices(self) -> int:
        jumps, intervals = self._sizes(self.tolerance or math.inf)
        return int(intervals + 2 * jumps + 8 * math.sqrt(jumps)) + 1

    def _kernel(self, resolution: dict[str, Any], columns: Columns) -> Kernel:
        tolerance = resolution["tolerance"]
        level, terms = self._shares(tolerance)
        walk = {
            "law": Exponential(rate=1)._recipe(),
            "tilted": Exponential(rate=1 + _RATE)._recipe(),
            "slope": -1,
            "offset": _OFFSET,
            "rate": _RATE,
            "deficit": 0,
            "margin": _MARGIN,
        }
        parameters = {
            "resolution": resolution,
            "drift": self.drift * self.horizon,
            "volatility": self.volatility * math.sqrt(self.horizon),
            "brownian_level": level,
            "series_terms": terms,
            "base_terms": self._base_terms,
            "alpha": self.alpha or 0,
            "log_scale": self._log_scale,
            "up_share": self.up_intensity * self.horizon / (self._intensity or 1),
            "up_tempering": self.up_tempering,
            "down_tempering": self.down_tempering,
            "walk": walk,
            "compound": [
                {"count": count, "sign": sign, "size": law._recipe()}
                for count, sign, law in self._compound
            ],
        }
        demand = self._demand(tolerance)
        block, scratch = pack("LevyParameters", parameters), BYTES_PER_NOISE + 16384
        scratch += int(_BYTES_PER_JUMP * self._sizes(tolerance)[0]) + 24 * self.steps
        return Kernel("levy_process", block, columns, max(demand.work, 16), scratch)

    def _input_tails(self) -> list[Tail]:
        return [Shocks("jumps", law, rate=rate) for rate, _, law in self._compound]

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # Tempered jumps add intensity * Gamma(1 - alpha) * tempering^(alpha - 1) to the mean.
        model = cls(
            volatility=0.02,
            alpha=0.25,
            up_intensity=1,
            up_tempering=1,
            drop_rate=2,
            drop=Exponential(mean=0.25),
            tolerance=0.02,
            steps=4,
        )
        mean = math.gamma(0.75) - 0.5
        return [KnownAnswer("tempered stable path", model, {"terminal": mean, "average": mean / 2})]
