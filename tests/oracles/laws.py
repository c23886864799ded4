"""Laws of non-negative times, reduced to what the oracles need."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats


@dataclass(frozen=True)
class Law:
    """A survival function, and a quadrature rule: E f(X) = weights @ f(nodes)."""

    survival: Callable[[np.ndarray], np.ndarray]
    nodes: np.ndarray
    weights: np.ndarray

    def moment(self, order):
        return self.weights @ self.nodes**order

    @property
    def mean(self):
        return self.moment(1)

    def poisson_counts(self, rate, size):
        """P(a Poisson process has k points within one such time), for k below `size`."""
        return stats.poisson.pmf(np.arange(size)[:, None], rate * self.nodes) @ self.weights


def continuous(frozen):
    """A frozen SciPy law, by tanh-sinh quadrature of its quantiles, which suits heavy tails."""
    t, step = np.linspace(-4.5, 4.5, 901, retstep=True)
    below, above = special.expit(np.pi * np.sinh(t)), special.expit(-np.pi * np.sinh(t))
    nodes = np.concatenate([frozen.ppf(below[t < 0]), frozen.isf(above[t >= 0])])
    return Law(frozen.sf, nodes, step * np.pi * np.cosh(t) * below * above)


def discrete(values, weights=None):
    values = np.asarray(values, dtype=float)
    weights = np.ones(len(values)) if weights is None else np.asarray(weights)
    weights = weights / weights.sum()
    return Law(lambda x: np.less.outer(x, values) @ weights, values, weights)


def exponential(rate):
    return continuous(stats.expon(scale=1 / rate))


def hyperexponential(probabilities, rates):
    unit = exponential(1)
    return Law(
        lambda x: np.exp(-np.multiply.outer(x, rates)) @ probabilities,
        np.outer(np.reciprocal(rates, dtype=float), unit.nodes).ravel(),
        np.outer(probabilities, unit.weights).ravel(),
    )
