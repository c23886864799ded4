"""What every law offers to the models."""

import math
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gpusim.distributions.recipe import Recipe
from gpusim.parameters import Floats, Parameters

Nodes = tuple[Floats, Floats]
Biased = tuple[Recipe, float, float]


class Law(Parameters):
    """The law of a non-negative random time. Each has a `mean` and a `variance`.

    The defaults suit a law without closed forms: integrals come from `_nodes`, and the kernel
    tilts by rejection.
    """

    # Whether ties between sums of draws can have positive probability.
    _discrete: ClassVar[bool] = False
    # Whether it can be tilted upwards, by exp(s x) with s > 0, without being cut off first.
    _light_tailed: ClassVar[bool] = False
    # Whether its tail is known to hide nothing from a run, whatever its parameters.
    _short_tailed: ClassVar[bool] = False

    if TYPE_CHECKING:
        # A field of some laws and a property of the others.
        def __getattr__(self, name: str) -> Any: ...

    @property
    def variance(self) -> float:
        raise NotImplementedError

    @property
    def _third_moment(self) -> float:
        points, weights = self._nodes(math.inf)
        return float((weights * points**3).sum())

    @property
    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def _tail_index(self) -> float:
        """Moments are finite below this order."""
        return math.inf

    def _recipe(self) -> Recipe:
        raise NotImplementedError

    def _size_biased(self) -> Recipe:
        """The law weighted by x: that of the renewal interval which covers a fixed time."""
        raise NotImplementedError

    def _biased(self, power: float) -> Biased:
        """The law weighted by (x + offset) ** power, the offset it chose, and the mean weight."""
        raise NotImplementedError

    def _nodes(self, cut: float) -> Nodes:
        """Points x and weights w such that E[f(X); X <= cut] = sum(w f(x)) for bounded f."""
        raise NotImplementedError

    def _tail(self, cut: float) -> tuple[float, float]:
        """P(X > cut) and E[X; X > cut]."""
        points, weights = self._nodes(cut)
        return max(1 - weights.sum(), 0.0), max(self.mean - (weights * points).sum(), 0.0)

    def _tail_square(self, cut: float) -> float:
        """E[X^2; X > cut], for a law that is not short-tailed."""
        raise NotImplementedError

    def _limited_mean(self, cut: float) -> float:
        """E min(X, cut)."""
        chance, mass = self._tail(cut)
        return float(self.mean - mass + cut * chance)

    def _log_mgf(self, s: float) -> float:
        """log E exp(s X), for s < 0, or for any s if the law is light-tailed."""
        return log_mgf(self._nodes(math.inf), s)

    def _tilted(self, s: float) -> Recipe:
        """The law weighted by exp(s x)."""
        return replace(self._recipe(), tilt=s, anchor=self._support[bool(s > 0)])

    def _tilt_cost(self, s: float) -> float:
        """The log of the mean number of proposals for one tilted draw."""
        tilted = self._tilted(s)
        return s * tilted.anchor - self._log_mgf(s) if tilted.tilt else 0.0

    def _to_data(self) -> dict[str, Any]:
        return {"dist": type(self).__name__.lower()} | super()._to_data()


def log_mgf(nodes: Nodes, s: float) -> float:
    points, weights = nodes
    exponents = s * points
    top = exponents.max()
    return top + math.log((weights * np.exp(exponents - top)).sum() / weights.sum())


def gauss_legendre(low: float, high: float) -> Nodes:
    """A composite rule that integrates the smooth functions met here to rounding error."""
    points, weights = _unit_rule()
    return low + (high - low) * points, max(high - low, 0.0) * weights


@cache
def _unit_rule(panels: int = 256, order: int = 12) -> Nodes:
    points, weights = np.polynomial.legendre.leggauss(order)
    starts = np.arange(panels)[:, None]
    return ((starts + (points + 1) / 2) / panels).ravel(), np.tile(weights / (2 * panels), panels)


def exponential_nodes(cut: float) -> Nodes:
    """Nodes of a standard exponential, spaced in its logarithm so that its powers are smooth."""
    logs, weights = gauss_legendre(-42.0, math.log(min(max(cut, 1e-18), 45.0)))
    points = np.exp(logs)
    return points, weights * points * np.exp(-points)
