"""Laws that cannot be tilted upwards in closed form, most because their tails are too heavy."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.distributions.law import Biased, Law, Nodes, exponential_nodes, gauss_legendre
from gpusim.distributions.recipe import Family, Recipe
from gpusim.measures import PositiveTime
from gpusim.parameters import DERIVED, number

# These ranges keep every draw and moment well inside floating point.
LogMean = Annotated[float, PlainValidator(number("from -200 to 200", lambda x: abs(x) <= 200))]
LogSd = Annotated[float, PlainValidator(number("above 0, at most 10", lambda x: 0 < x <= 10))]
Shape = Annotated[float, PlainValidator(number("from 0.05 to 1e6", lambda x: 0.05 <= x <= 1e6))]
# A Lomax draw is a difference, which loses as many digits as its shape has.
Index = Annotated[float, PlainValidator(number("from 0.05 to 1e7", lambda x: 0.05 <= x <= 1e7))]


class LogNormal(Law):
    """Give the `mean` and `sd` of the time, or the `log_mean` and `log_sd` of its logarithm."""

    mean: PositiveTime = DERIVED
    sd: PositiveTime = DERIVED
    log_mean: LogMean = DERIVED
    log_sd: LogSd = DERIVED

    @model_validator(mode="after")
    def _derive_other_pair(self) -> Self:
        if self._one_of(("mean", "sd"), ("log_mean", "log_sd")) == ("mean", "sd"):
            spread = math.log1p(min(max(self.sd / self.mean, 1e-150), 1e150) ** 2)
            self._derive(log_mean=math.log(self.mean) - spread / 2, log_sd=math.sqrt(spread))
        else:
            mean = math.exp(self.log_mean + self.log_sd**2 / 2)
            self._derive(mean=mean, sd=mean * math.sqrt(math.expm1(self.log_sd**2)))
        return self

    def _unit_uses(self) -> Iterator[tuple[str, bool]]:
        yield from super()._unit_uses()
        if "log_mean" in self.model_fields_set:
            yield "log_mean", False

    @property
    def variance(self) -> float:
        return self.sd**2

    @property
    def _third_moment(self) -> float:
        ratio = self.mean + self.variance / self.mean
        return ratio * ratio * ratio

    def _recipe(self) -> Recipe:
        return Recipe(Family.LOG_NORMAL, scale=math.exp(self.log_mean), power=self.log_sd)

    def _size_biased(self) -> Recipe:
        return self._biased(1)[0]

    def _biased(self, power: float) -> Biased:
        shift = power * self.log_sd**2
        recipe = Recipe(Family.LOG_NORMAL, scale=math.exp(self.log_mean + shift), power=self.log_sd)
        return recipe, 0.0, math.exp(power * (self.log_mean + shift / 2))

    def _standardise(self, x: float) -> float:
        return (math.log(x) - self.log_mean) / self.log_sd if x > 0 else -math.inf

    def _tail(self, cut: float) -> tuple[float, float]:
        z, root2 = self._standardise(cut), math.sqrt(2)
        return math.erfc(z / root2) / 2, self.mean * math.erfc((z - self.log_sd) / root2) / 2

    def _tail_square(self, cut: float) -> float:
        z = self._standardise(cut) - 2 * self.log_sd
        return (self.variance + self.mean**2) * math.erfc(z / math.sqrt(2)) / 2

    def _nodes(self, cut: float) -> Nodes:
        z, weights = gauss_legendre(-9.5, min(max(self._standardise(cut), -9.5), 9.5))
        density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return np.exp(self.log_mean + self.log_sd * z), weights * density


class Weibull(Law):
    """P(X > x) = exp(-(x / scale) ** shape)."""

    shape: Shape
    scale: PositiveTime

    @property
    def mean(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    @property
    def variance(self) -> float:
        return self.scale**2 * math.gamma(1 + 2 / self.shape) - self.mean**2

    @property
    def _third_moment(self) -> float:
        return self.scale**3 * math.gamma(1 + 3 / self.shape)

    def _recipe(self) -> Recipe:
        return Recipe(Family.WEIBULL, scale=self.scale, power=1 / self.shape)

    def _size_biased(self) -> Recipe:
        return self._biased(1)[0]

    def _biased(self, power: float) -> Biased:
        shape = 1 + power / self.shape
        recipe = Recipe(Family.GAMMA_POWER, scale=self.scale, shape=shape, power=1 / self.shape)
        return recipe, 0.0, self.scale**power * math.gamma(shape)

    def _hazard(self, x: float) -> float:
        """The cumulative hazard, which stops growing where the tail is 0 in floating point."""
        return min(x / self.scale, 800 ** (1 / self.shape)) ** self.shape

    def _tail(self, cut: float) -> tuple[float, float]:
        from scipy.special import gammaincc

        hazard = self._hazard(cut)
        return math.exp(-hazard), self.mean * gammaincc(1 + 1 / self.shape, hazard)

    def _tail_square(self, cut: float) -> float:
        from scipy.special import gammaincc

        return (self.variance + self.mean**2) * gammaincc(1 + 2 / self.shape, self._hazard(cut))

    def _nodes(self, cut: float) -> Nodes:
        hazards, weights = exponential_nodes(self._hazard(cut))
        return self.scale * hazards ** (1 / self.shape), weights


class _PowerLaw(Law):
    """A Pareto variable, less `_offset`."""

    shape: Index
    scale: PositiveTime

    @property
    def _offset(self) -> float:
        return 0.0

    @property
    def mean(self) -> float:
        if self.shape <= 1:
            return math.inf
        return self.scale / (self.shape - 1) + (self.scale - self._offset)

    @property
    def variance(self) -> float:
        if self.shape <= 2:
            return math.inf
        return (self.scale / (self.shape - 1)) ** 2 * self.shape / (self.shape - 2)

    @property
    def _third_moment(self) -> float:
        if self.shape <= 3:
            return math.inf
        if self._offset:
            return 6 * self.scale**3 / ((self.shape - 1) * (self.shape - 2) * (self.shape - 3))
        return self.scale**3 * self.shape / (self.shape - 3)

    @property
    def _support(self) -> tuple[float, float]:
        return self.scale - self._offset, math.inf

    @property
    def _tail_index(self) -> float:
        return self.shape

    def _recipe(self) -> Recipe:
        return Recipe(Family.PARETO, shift=-self._offset, scale=self.scale, power=1 / self.shape)

    def _biased(self, power: float) -> Biased:
        recipe = replace(self._recipe(), power=1 / (self.shape - power))
        return recipe, self._offset, self.scale**power * self.shape / (self.shape - power)

    def _hazard(self, x: float) -> float:
        return self.shape * math.log1p(max(x - self._support[0], 0.0) / self.scale)

    def _tail(self, cut: float) -> tuple[float, float]:
        cut = max(cut, self._support[0])
        chance = math.exp(-self._hazard(cut))
        if self.shape <= 1:
            return chance, math.inf
        return chance, chance * (cut + (cut + self._offset) / (self.shape - 1))

    def _tail_square(self, cut: float) -> float:
        if self.shape <= 2:
            return math.inf
        cut = max(cut, self._support[0])
        excess = (cut + self._offset) / (self.shape - 1)  # The mean of X - cut, given X > cut.
        square = cut * cut + 2 * excess * (cut + (cut + self._offset) / (self.shape - 2))
        return math.exp(-self._hazard(cut)) * square

    def _nodes(self, cut: float) -> Nodes:
        hazards, weights = exponential_nodes(self._hazard(cut))
        return self._support[0] + self.scale * np.expm1(hazards / self.shape), weights


class Pareto(_PowerLaw):
    """P(X > x) = (scale / x) ** shape, from x = scale on."""

    def _size_biased(self) -> Recipe:
        return Recipe(Family.PARETO, scale=self.scale, power=1 / (self.shape - 1))


class Lomax(_PowerLaw):
    """P(X > x) = (1 + x / scale) ** -shape, from x = 0 on."""

    @property
    def _offset(self) -> float:
        return self.scale

    def _size_biased(self) -> Recipe:
        # Gamma(2) / Gamma(shape - 1), with Gamma(a) = Gamma(a + 1) U^(1 / a).
        power = 1 / (self.shape - 1)
        return Recipe(Family.GAMMA_RATIO, scale=self.scale, shape=self.shape, power=power)
