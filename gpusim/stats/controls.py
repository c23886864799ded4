"""Control variates: subtract from each column the best multiple of variables whose means are 0.

The result is unbiased for any coefficients that were fixed beforehand. Everything here is
elementwise NumPy, because BLAS and LAPACK round differently from one processor to the next.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpusim.parameters import Floats
from gpusim.stats.moments import Average, Summary

# A control is left out if the earlier ones explain all of it but this share of its size...
_SINGULAR = 1e-7
# ...or if one pilot row would all but decide its coefficient...
_MOST_LEVERAGE = 0.9
# ...or if what they leave has a mean this many standard errors from 0. Rare rows then balance it.
_MOST_DRIFT = 4.0
# A column that seldom leaves its usual value has too little to fit to.
_FEWEST_UNUSUAL_ROWS = 40
# A column that the controls explain wholly may differ from them in a rare event that the pilot
# missed. Unless it is an identity, this share of its noise is left in, which outweighs that event.
_NOISE_LEFT = 0.1


@dataclass(frozen=True)
class Fit:
    coefficients: Floats  # Controls by columns.
    average: Average  # Of as many new rows, after the controls.

    @property
    def variance(self) -> Floats:
        """Of one new row."""
        return self.average.error**2 * self.average.count


def fit(rows: Floats, controls: Floats, identities: NDArray[np.bool_] | bool = True) -> Fit:
    """Least squares, taking for each column as many leading controls as predict it best.

    Gram-Schmidt adds one control at a time, and the leverages give each row's error had it been
    left out of the fit. That error is honest about overfitting, even with heavy tails.
    """
    count, (size, width) = len(rows), (controls.shape[1], rows.shape[1])
    residuals = np.ascontiguousarray((rows - rows.mean(axis=0)).T)
    residuals[(rows == rows[0]).all(axis=0)] = 0
    fittable = (rows != np.median(rows, axis=0)).sum(axis=0) >= _FEWEST_UNUSUAL_ROWS
    leverage = np.full(count, 1 / count)

    raw = residuals / (1 - leverage)
    raw_error = (raw * raw).mean(axis=1)

    coefficients = np.zeros((size, width))
    best, least_error, best_misses = coefficients.copy(), raw_error.copy(), raw.copy()
    means = controls.mean(axis=0)
    least_norms = _SINGULAR * np.abs(controls).max(axis=0) * np.sqrt(count)
    # What the controls taken so far leave of each, and the controls that make that up.
    left, recipes = controls.T.copy(), np.eye(size)
    left -= left.mean(axis=1, keepdims=True)
    for at, (unit, recipe) in enumerate(zip(left, recipes, strict=True)):
        norm = np.sqrt((unit * unit).sum())
        if not norm > least_norms[at]:
            continue
        unit, recipe = unit / norm, recipe / norm
        drift = abs((recipe * means).sum()) * count
        if (raised := leverage + unit * unit).max() > _MOST_LEVERAGE or drift > _MOST_DRIFT:
            continue
        overlaps = (left[at + 1 :] * unit).sum(axis=1, keepdims=True)
        left[at + 1 :] -= overlaps * unit
        recipes[at + 1 :] -= overlaps * recipe
        leverage = raised
        slopes = (residuals * unit).sum(axis=1)
        residuals -= slopes[:, None] * unit
        coefficients += recipe[:, None] * slopes
        misses = residuals / (1 - leverage)
        errors = (misses * misses).sum(axis=1) / count
        better = fittable & (errors < 0.99 * least_error)
        np.copyto(best, coefficients, where=better)
        np.copyto(least_error, errors, where=better)
        best_misses[better] = misses[better]

    doubted = (least_error < _SINGULAR**2 * raw_error) & ~np.asarray(identities)
    best[:, doubted] *= 1 - _NOISE_LEFT
    best_misses[doubted] = _NOISE_LEFT * raw[doubted]
    average = Summary.of(best_misses.T, 0).total().average()
    return Fit(best, replace(average, mean=adjust(rows, controls, best).mean(axis=0)))


def adjust(rows: Floats, controls: Floats, coefficients: Floats) -> Floats:
    """The coefficients may be those of the leading controls only."""
    adjusted = rows.T.copy()
    for control, slopes in zip(controls.T[: len(coefficients)].copy(), coefficients, strict=True):
        if slopes.any():
            adjusted -= slopes[:, None] * control
    return adjusted.T
