"""Stratification and pooled ratios. What a pilot measures is frozen, so it cannot bias a run."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpusim.parameters import Floats
from gpusim.stats.statistics import Statistic, Value

# A pilot may miss the rare large values of a stratum, so this share goes by weight alone.
_BY_WEIGHT = 0.05


def allocate(runs: int, weights: Floats, spreads: Floats, costs: Floats) -> NDArray[np.int64]:
    """Neyman's allocation of about `runs` runs. No stratum is left out, which would be a bias.

    `spreads` are the standard deviations of one run, times the weights.
    """
    ideal = spreads / np.sqrt(costs) if spreads.any() else weights
    shares = (1 - _BY_WEIGHT) * ideal / ideal.sum() + _BY_WEIGHT * weights / weights.sum()
    return np.maximum(np.rint(runs * shares), 1).astype(np.int64)


def post_stratify(totals: Floats, counts: Floats, weights: Floats) -> Floats:
    """What to subtract from a value in each stratum (the last axis), given a pilot's sums.

    It has mean 0, and takes out the variance between the strata, as weighting their means would.
    Unlike that, it stays unbiased when a stratum is empty.
    """
    overall = totals.sum(axis=-1, keepdims=True) / counts.sum(axis=-1, keepdims=True)
    means = _divide(totals, counts, overall)
    return means - (means * weights).sum(axis=-1, keepdims=True)


def linearise(means: Floats, runs: int) -> Floats:
    """For a `RatioProduct`, from a pilot's means: each ratio r, then each weight w.

    A run's relative influence on the product is the sum of w (numerator - r denominator).
    """
    numerators, denominators = np.split(means[..., :-1], 2, axis=-1)
    ratios = _divide(numerators, denominators, otherwise=0.5)
    return np.concatenate([ratios, 1 / np.maximum(numerators, 0.5 / runs)], axis=-1)


def _divide(numerators: Floats, denominators: Floats, otherwise: Floats | float) -> Floats:
    seen = denominators > 0
    return np.where(seen, numerators / np.where(seen, denominators, 1), otherwise)


@dataclass(frozen=True, kw_only=True)
class RatioProduct(Statistic):
    """A product of ratios of means, pooled over the whole run.

    Along the last axis its columns are the numerators, the denominators and the influence. The
    error of the influence is the full delta method, with the covariances between the factors.
    """

    def value(self, mean: Floats, error: Floats) -> Value:
        numerators, denominators = np.split(mean[..., :-1], 2, axis=-1)
        seen = denominators > 0
        value = _divide(numerators, denominators, 0.0).prod(axis=-1)
        # A factor that was never observed leaves the product unknown, unless another is 0.
        known = seen.all(axis=-1) | (seen & (numerators == 0)).any(axis=-1)
        return super().value(value, np.where(known, value * error[..., -1], math.inf))

    def skew(self, mean: Floats, skew: Floats) -> Floats:
        return skew[..., -1]
