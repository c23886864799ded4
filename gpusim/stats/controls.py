"""Control variates: subtract from each column the best multiple of variables whose means are 0.

The result is unbiased for any coefficients that were fixed beforehand. Everything here is
elementwise NumPy, because BLAS and LAPACK round differently from one processor to the next.
"""

from dataclasses import dataclass

import numpy as np

from gpusim.parameters import Floats

# A control is left out if the earlier ones explain all of it but this share of its size...
_SINGULAR = 1e-7
# ...or if one pilot row would all but decide its coefficient.
_MOST_LEVERAGE = 0.9
# A column that seldom leaves its usual value has too little to fit to.
_FEWEST_UNUSUAL_ROWS = 40


@dataclass(frozen=True)
class Fit:
    coefficients: Floats  # Controls by columns.
    mean: Floats
    variance: Floats  # Of one new row, after the controls.


def fit(rows: Floats, controls: Floats) -> Fit:
    """Least squares, taking for each column as many leading controls as predict it best.

    Gram-Schmidt adds one control at a time, and the leverages give each row's error had it been
    left out of the fit. That error is honest about overfitting, even with heavy tails.
    """
    count, (size, width) = len(rows), (controls.shape[1], rows.shape[1])
    residuals = np.ascontiguousarray((rows - rows.mean(axis=0)).T)
    residuals[(rows == rows[0]).all(axis=0)] = 0
    fittable = (rows != np.median(rows, axis=0)).sum(axis=0) >= _FEWEST_UNUSUAL_ROWS
    leverage = np.full(count, 1 / count)

    def error() -> Floats:
        return ((residuals / (1 - leverage)) ** 2).mean(axis=1)

    coefficients = np.zeros((size, width))
    best, least_error = coefficients.copy(), error()
    basis: list[tuple[Floats, Floats]] = []  # Unit vectors, and the controls that make up each.
    for control, recipe in zip(controls.T, np.eye(size), strict=True):
        unit = control - control.mean()
        for earlier, earlier_recipe in basis:
            overlap = (unit * earlier).sum()
            unit, recipe = unit - overlap * earlier, recipe - overlap * earlier_recipe
        norm = np.sqrt((unit * unit).sum())
        if not norm > _SINGULAR * np.abs(control).max() * np.sqrt(count):
            continue
        unit, recipe = unit / norm, recipe / norm
        if (leverage + unit * unit).max() > _MOST_LEVERAGE:
            continue
        basis.append((unit, recipe))
        leverage += unit * unit
        slopes = (residuals * unit).sum(axis=1)
        residuals -= slopes[:, None] * unit
        coefficients += recipe[:, None] * slopes
        better = fittable & ((errors := error()) < 0.99 * least_error)
        best[:, better], least_error[better] = coefficients[:, better], errors[better]

    mean = adjust(rows, controls, best).mean(axis=0)
    return Fit(best, mean, least_error)


def adjust(rows: Floats, controls: Floats, coefficients: Floats) -> Floats:
    adjusted = rows.T.copy()
    for control, slopes in zip(controls.T.copy(), coefficients, strict=True):
        if slopes.any():
            adjusted -= slopes[:, None] * control
    return adjusted.T
