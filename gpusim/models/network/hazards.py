"""The struct `NetworkHazard`, which the clocks of cuda_kernels/network/clocks.hpp read."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from gpusim.distributions.law import Law
from gpusim.distributions.tables import tails
from gpusim.models.network.layout import is_exponential
from gpusim.parameters import Floats

_TERMS = 7  # As `kHazardTerms`.
_ERROR = 1e-11  # In any chance.
# Of the law, at each end. With much more, the long services keep overloaded copies apart.
_LEFT_OUT = 1e-5
_STEEPEST = 4  # A clock's points cost time: at most this many in a mean or a standard deviation.


@lru_cache(maxsize=256)
def hazard(law: Law, ticks: float) -> dict[str, Any] | None:
    """None for a law with atoms, or one that the polynomials cannot follow."""
    if law._discrete:
        return None
    if is_exponential(law):
        table = {"first_root": 0, "pieces_per_root": 0, "coefficients": np.empty(0)}
        return {"from": 0, "until": math.inf, "top": 1 / (law.mean * ticks), **table}
    if (ages := _tame_ages(law)) is None:
        return None
    first, last = np.sqrt(ages)
    nodes, between = np.cos(np.pi * np.arange(_TERMS + 1) / _TERMS), np.array([-0.97, 0.0, 0.97])
    for count in (16, 64, 256, 1024):
        per_root = count / (last - first)

        def roots(x: Floats) -> Floats:
            return first + (np.arange(count)[:, None] + (x + 1) / 2) / per_root  # noqa: B023

        fitted = polynomial.polyfit(nodes, _cumulative(law, roots(nodes) ** 2).T, _TERMS)
        exact = _cumulative(law, roots(between) ** 2)
        misses = (polynomial.polyval(between, fitted) - exact) * np.exp(-exact)
        if np.abs(misses).max() <= _ERROR:
            slopes, x = polynomial.polyder(fitted) * per_root, np.linspace(-1, 1, 33)
            return {
                "from": ages[0] * ticks,
                "until": ages[1] * ticks,
                "top": 1.001 * (polynomial.polyval(x, slopes) / roots(x)).max() / ticks,
                "first_root": first * math.sqrt(ticks),
                "pieces_per_root": per_root / math.sqrt(ticks),
                "coefficients": slopes.T.ravel() / math.sqrt(ticks),
            }
    return None


def _cumulative(law: Law, ages: Floats) -> Floats:
    return -np.log(np.maximum(tails(law, ages.ravel())[0], 1e-300)).reshape(ages.shape)


def _tame_ages(law: Law) -> tuple[float, float] | None:
    """The first range in the body of the law over which its hazard is moderate."""
    spread, (low, high) = min(math.sqrt(law.variance), law.mean), law._support
    if spread < 1e-4 * law.mean:
        return None
    ages = np.append(
        law.mean + spread * np.linspace(-3, 6, 73), law.mean * np.geomspace(1 / 32, 256, 53)
    )
    ages = np.unique(ages.clip(max(low, law.mean / 32), high))
    ages = ages[np.diff(ages, prepend=0) > 1e-6 * spread]
    cumulative = _cumulative(law, ages)
    is_tame = np.diff(cumulative) * spread <= _STEEPEST * np.diff(ages)
    is_tame &= (cumulative[1:] >= _LEFT_OUT) & (cumulative[1:] <= -math.log(_LEFT_OUT))
    if not is_tame.any():
        return None
    first = int(is_tame.argmax())
    return float(ages[first]), float(ages[first + np.append(is_tame[first:], False).argmin()])
