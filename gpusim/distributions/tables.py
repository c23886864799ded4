"""What kernels need to know of a law besides its draws: its tail, its density and its residual."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from gpusim.distributions.discrete import _Finite
from gpusim.distributions.heavy import LogNormal, Weibull, _PowerLaw
from gpusim.distributions.law import Law
from gpusim.distributions.light import HyperExponential, Uniform, _GammaFamily
from gpusim.parameters import Floats

_TAIL_SHIFT = 47  # As in cuda_kernels/random/tail_table.hpp.
_INVERSION_ERROR = 1e-12  # In probability.
_LEAST_CHANCE = 1e-16  # About that of the least uniform variate.
_SHORTCUTS = 1024


def tails(law: Law, times: Floats) -> tuple[Floats, Floats]:
    """P(X > t) and E(X - t)+ at each time."""
    if isinstance(law, _Finite):
        values, chances = law._atoms
        above = values.searchsorted(times, side="right")
        beyond, mass = (
            np.append(np.cumsum(x[::-1])[::-1], 0)[above] for x in (chances, chances * values)
        )
    elif isinstance(law, Uniform):
        start = np.clip(times, law.low, law.high)
        beyond = (law.high - start) / (law.high - law.low)
        return beyond, beyond * ((law.high - start) / 2 + (start - times))
    else:
        beyond, mass = np.array([law._tail(time) for time in times.tolist()]).reshape(-1, 2).T
    with np.errstate(invalid="ignore"):
        return beyond, np.maximum(mass - times * beyond, 0)


def tail_table(law: Law, low: float, high: float) -> dict[str, Any]:
    """The struct `TailTable`, for times in about this range."""
    first, last = (np.array([low, high]).view(np.int64) >> _TAIL_SHIFT).tolist()
    points = (np.arange(first, last + 1) << _TAIL_SHIFT).view(np.float64)
    points[0] = 0
    return {"lowest": first, "tails": tails(law, points)[0]}


def density(law: Law) -> dict[str, Any]:
    """The struct `Density`. It has no terms for a law with atoms."""
    terms: list[dict[str, float]] = []
    offset = 0.0
    if isinstance(law, _GammaFamily):  # Scaled by the mean, so that the peak is near 1.
        terms = [
            {"scale": law.mean, "power": law.shape - 1, "rate": law.shape, "log_weight": law.shape}
        ]
    elif isinstance(law, HyperExponential):
        terms = [
            {"scale": 1 / rate, "rate": 1, "log_weight": math.log(chance * rate * law.mean)}
            for rate, chance in zip(*law._phases, strict=True)
        ]
    elif isinstance(law, LogNormal):
        terms = [{"scale": math.exp(law.log_mean), "power": -1, "square": -0.5 / law.log_sd**2}]
    elif isinstance(law, Weibull):
        terms = [{"scale": law.scale, "power": law.shape - 1, "rate": 1, "shape": law.shape}]
    elif isinstance(law, _PowerLaw):
        terms, offset = [{"scale": law.scale, "power": -law.shape - 1}], law._offset
    elif isinstance(law, Uniform):
        terms = [{"scale": law.high}]
    usual = {"log_weight": 0, "power": 0, "square": 0, "rate": 0, "shape": 1}
    terms, (low, high) = [usual | each for each in terms], law._support
    reach = min(2.5 * math.sqrt(law.variance), 5 * law.mean)
    bulk = max(law.mean - reach, law.mean / 12, low), min(law.mean + reach, high)
    # A term's slope only falls, and that of a sum lies among those of its terms.
    slopes = [abs(_log_slope(term, x + offset)) for term in terms for x in bulk]
    squeeze = {"bulk_low": bulk[0], "bulk_high": bulk[1], "steepest": max(slopes, default=0)}
    return {"low": low, "high": high, "offset": offset, "terms": terms, **squeeze}


def _log_slope(term: dict[str, float], x: float) -> float:
    """Of the logarithm of a `DensityTerm`, against that of x."""
    y, shape = x / term["scale"], term["shape"]
    return float(term["power"] + 2 * term["square"] * math.log(y) - term["rate"] * shape * y**shape)


@lru_cache(maxsize=16)
def equilibrium(law: Law) -> dict[str, Any]:
    """The struct `Equilibrium`: the inverse of P(residual > t) = E(X - t)+ / E X.

    For a law with atoms it is piecewise linear. For others it is Hermite's cubic on pieces that are
    halved until it is right to `_INVERSION_ERROR`, as in Hörmann and Leydold, "Continuous random
    variate generation by fast numerical inversion".
    """
    if isinstance(law, _Finite):
        times = np.union1d([0.0], law._atoms[0])
        beyond = tails(law, times[:-1])[0]
        chance = np.append(np.cumsum((beyond * np.diff(times))[::-1])[::-1], 0) / law.mean
        pieces = np.column_stack(
            [chance[:-1], times[:-1], law.mean / beyond, *np.zeros((2, len(beyond)))]
        )
    else:
        pieces = _hermite_inverse(law)
    pieces = np.vstack([pieces, np.zeros(5)])
    begins = np.searchsorted(-pieces[:-1, 0], np.linspace(-1, 0, _SHORTCUTS + 1) - 1e-15) - 1
    return {"pieces": pieces, "shortcuts": np.maximum(begins, 0)}


def least_residual(law: Law, count: int) -> float:
    """The mean of the least of so many independent equilibrium residuals."""
    if count == 1:
        return (law.variance + law.mean**2) / (2 * law.mean)
    pieces = equilibrium(law)["pieces"]
    edges = np.union1d(pieces[:, 0], np.exp(-np.arange(160) / (4 * count)))
    points, weights = np.polynomial.legendre.leggauss(6)
    piece = pieces[np.maximum(np.searchsorted(-pieces[:-1, 0], -edges[1:], side="right") - 1, 0)]
    chance = edges[:-1] + np.diff(edges) * (points[:, None] + 1) / 2
    times = _cubic(piece, piece[:, 0] - chance)
    return float(
        (weights[:, None] / 2 * np.diff(edges) * times * count * chance ** (count - 1)).sum()
    )


def _hermite_inverse(law: Law) -> Floats:
    def nodes(times: Floats) -> Floats:
        beyond, excess = tails(law, times)
        return np.column_stack([excess / law.mean, times, law.mean / np.maximum(beyond, 1e-300)])

    low, high = law._support
    near_end: Any = high - (high - low) * 0.5 ** np.arange(1, 40) if math.isfinite(high) else []
    known = nodes(
        np.union1d([0.0, low, *near_end], law.mean * 2.0 ** np.arange(-20, 200, 0.5)[: _reach(law)])
    )
    known = known[: np.argmax(np.append(known[:, 0], 0) < _LEAST_CHANCE) + 1]
    starts, ends, done = known[:-1], known[1:], []
    while len(starts):
        pieces, middle = _hermite(starts, ends), nodes((starts[:, 1] + ends[:, 1]) / 2)
        miss = np.abs(_cubic(pieces, starts[:, 0] - middle[:, 0]) - middle[:, 1]) / middle[:, 2]
        good = (miss <= np.minimum(_INVERSION_ERROR, 1e-4 * middle[:, 0])) | (
            starts[:, 0] - ends[:, 0] < _LEAST_CHANCE
        )
        done.append(pieces[good & (starts[:, 0] > ends[:, 0])])
        starts, ends = (
            np.vstack([starts[~good], middle[~good]]),
            np.vstack([middle[~good], ends[~good]]),
        )
    pieces = np.vstack(done)
    return pieces[np.argsort(pieces[:, 1])]


def _reach(law: Law) -> int:
    """How many half octaves from 2^-20 means it takes to pass all but the least chance."""
    octaves = 1
    while (
        octaves < 199
        and tails(law, np.array([law.mean * 2.0**octaves]))[1] > _LEAST_CHANCE * law.mean
    ):
        octaves += 1
    return 2 * (20 + octaves) + 1


@np.errstate(all="ignore")
def _hermite(starts: Floats, ends: Floats) -> Floats:
    """Where the slopes would make it overshoot, it is the chord."""
    width = starts[:, 0] - ends[:, 0]
    chord = (ends[:, 1] - starts[:, 1]) / width
    is_tame = ends[:, 2] < 3 * chord
    first, last = (np.where(is_tame, node[:, 2], chord) for node in (starts, ends))
    square, cube = (3 * chord - 2 * first - last) / width, (first + last - 2 * chord) / width**2
    return np.nan_to_num(
        np.column_stack([starts[:, :2], first, square * is_tame, cube * is_tame]),
        posinf=0,
        neginf=0,
    )


def _cubic(pieces: Floats, d: Floats) -> Floats:
    return pieces[:, 1] + d * (pieces[:, 2] + d * (pieces[:, 3] + d * pieces[:, 4]))
