"""Continuous laws with exponential moments."""

import math
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator

from gpusim.distributions.law import Biased, Law, Nodes, gauss_legendre
from gpusim.distributions.recipe import Family, Recipe, alias_table, gamma_recipe
from gpusim.errors import ModelError
from gpusim.measures import PositiveTime, Rate, Rates, Time
from gpusim.parameters import DERIVED, NonNegatives, Positive, whole


class _GammaFamily(Law):
    _light_tailed: ClassVar[bool] = True
    _short_tailed: ClassVar[bool] = True

    @model_validator(mode="after")
    def _derive_rate_or_mean(self) -> Self:
        if self._one_of(("rate",), ("mean",)) == ("rate",):
            self._derive(mean=self.shape / self.rate)
        else:
            self._derive(rate=self.shape / self.mean)
        return self

    @property
    def variance(self) -> float:
        return self.mean / self.rate

    @property
    def _third_moment(self) -> float:
        return self.mean * (self.shape + 1) / self.rate * (self.shape + 2) / self.rate

    def _recipe(self) -> Recipe:
        return self._tilted(0.0)

    def _size_biased(self) -> Recipe:
        return gamma_recipe(self.shape + 1, 1 / self.rate)

    def _biased(self, power: float) -> Biased:
        moment = math.exp(math.lgamma(self.shape + power) - math.lgamma(self.shape))
        return gamma_recipe(self.shape + power, 1 / self.rate), 0.0, moment / self.rate**power

    def _tail(self, cut: float) -> tuple[float, float]:
        x = self.rate * cut
        if self.shape == 1:  # Spares the commonest law the import of SciPy.
            return math.exp(-x), self.mean * (1 + x) * math.exp(-x)
        from scipy.special import gammaincc

        return gammaincc(self.shape, x), self.mean * gammaincc(self.shape + 1, x)

    def _log_mgf(self, s: float) -> float:
        return -self.shape * math.log1p(-s / self.rate) if s < self.rate else math.inf

    def _tilted(self, s: float) -> Recipe:
        return gamma_recipe(self.shape, 1 / (self.rate - s))


class Exponential(_GammaFamily):
    """Memoryless times. Give `rate` or `mean`. As `arrivals`, this is a Poisson process."""

    shape: ClassVar[float] = 1.0
    rate: Rate = DERIVED
    mean: PositiveTime = DERIVED


class Gamma(_GammaFamily):
    """Give `shape`, and `rate` or `mean`. The mean is shape / rate."""

    shape: Positive
    rate: Rate = DERIVED
    mean: PositiveTime = DERIVED


class Erlang(_GammaFamily):
    """The sum of `shape` exponential phases. Give the `rate` of a phase, or the `mean` of all."""

    shape: Annotated[int, whole(1, 10**9)]
    rate: Rate = DERIVED
    mean: PositiveTime = DERIVED


class HyperExponential(Law):
    """An exponential whose rate is `rates[i]` with chance `probabilities[i]`."""

    _light_tailed: ClassVar[bool] = True

    probabilities: NonNegatives
    rates: Rates

    @model_validator(mode="after")
    def _check_phases(self) -> Self:
        if len(self.probabilities) != len(self.rates):
            raise ModelError(
                f"HyperExponential has {len(self.probabilities)} probabilities and "
                f"{len(self.rates)} rates. Give one of each for every phase."
            )
        if abs(self.probabilities.sum() - 1) > 1e-6:
            raise ModelError(
                f"HyperExponential probabilities must sum to 1, not {self.probabilities.sum():.7g}."
            )
        return self

    @property
    def _phases(self) -> Nodes:
        """The rates that can occur, and their chances."""
        used = self.probabilities > 0
        return np.array(self.rates)[used], self.probabilities[used] / self.probabilities.sum()

    @property
    def mean(self) -> float:
        rates, chances = self._phases
        return float((chances / rates).sum())

    @property
    def variance(self) -> float:
        rates, chances = self._phases
        return float((2 * chances / rates**2).sum()) - self.mean**2

    @property
    def _third_moment(self) -> float:
        rates, chances = self._phases
        return float((6 * chances / rates**3).sum())

    def _recipe(self) -> Recipe:
        return self._tilted(0.0)

    def _size_biased(self) -> Recipe:
        rates, chances = self._phases
        return Recipe(Family.TABLE_GAMMA, shape=2, table=alias_table(1 / rates, chances / rates))

    def _biased(self, power: float) -> Biased:
        rates, chances = self._phases
        moments = math.gamma(1 + power) * chances / rates**power
        recipe = Recipe(Family.TABLE_GAMMA, shape=1 + power, table=alias_table(1 / rates, moments))
        return recipe, 0.0, float(moments.sum())

    def _tail(self, cut: float) -> tuple[float, float]:
        rates, chances = self._phases
        beyond = chances * np.exp(-rates * cut)
        return beyond.sum(), (beyond * (cut + 1 / rates)).sum()

    def _tail_square(self, cut: float) -> float:
        rates, chances = self._phases
        return (chances * np.exp(-rates * cut) * ((cut + 1 / rates) ** 2 + 1 / rates**2)).sum()

    def _log_mgf(self, s: float) -> float:
        rates, chances = self._phases
        return math.log((chances * rates / (rates - s)).sum()) if s < rates.min() else math.inf

    def _tilted(self, s: float) -> Recipe:
        rates, chances = self._phases
        table = alias_table(1 / (rates - s), chances * rates / (rates - s))
        return Recipe(Family.TABLE_EXPONENTIAL, table=table)


class Uniform(Law):
    """Uniform between `low` and `high`."""

    _light_tailed: ClassVar[bool] = True
    _short_tailed: ClassVar[bool] = True

    low: Time
    high: PositiveTime

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.low >= self.high:
            raise ModelError(
                f"Uniform needs low below high, not {self.low:g} and {self.high:g}. "
                "For a single value use Deterministic."
            )
        return self

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def variance(self) -> float:
        return (self.high - self.low) ** 2 / 12

    @property
    def _support(self) -> tuple[float, float]:
        return self.low, self.high

    def _recipe(self) -> Recipe:
        return Recipe(Family.UNIFORM, shift=self.low, scale=self.high - self.low)

    def _size_biased(self) -> Recipe:
        return Recipe(Family.RAMP, scale=self.high, power=(self.low / self.high) ** 2)

    def _nodes(self, cut: float) -> Nodes:
        points, weights = gauss_legendre(self.low, min(cut, self.high))
        return points, weights / (self.high - self.low)
