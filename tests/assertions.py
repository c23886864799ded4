"""Statistical assertions. A correct sampler fails any one of them about once in 150,000 seeds."""

import numpy as np
from scipy import stats

STANDARD_ERRORS = 4.5
SIGNIFICANCE = 2 * stats.norm.sf(STANDARD_ERRORS)
# The chi-square approximation needs well-filled cells this far into its tail.
SMALLEST_EXPECTED_COUNT = 50
# Oracles are solved numerically, so their zeros and their constants carry rounding errors.
ROUNDING = 1e-11


def assert_mean(values, truth, truth_error=0):
    """Independent `values`, one per row, have mean `truth`."""
    values = np.asarray(values, dtype=float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    _assert_close(values.mean(axis=0), truth, np.hypot(error, truth_error))


def assert_estimate(estimate, truth, truth_error=0):
    """An object with `mean` and `standard_error` agrees with `truth`."""
    _assert_close(estimate.mean, truth, np.hypot(estimate.standard_error, truth_error))


def assert_pmf(values, pmf):
    """Independent `values` equal k with probability `pmf[k]`, by Pearson's chi-square test.

    Whatever mass `pmf` lacks belongs to the integers beyond its end.
    """
    values = np.asarray(values, dtype=float)
    assert np.all((values >= 0) & (values == np.rint(values))), "values must be whole and >= 0"
    pmf = np.append(pmf, max(1 - np.sum(pmf), 0))
    observed = np.bincount(np.minimum(values, len(pmf) - 1).astype(int), minlength=len(pmf))
    impossible = np.flatnonzero((observed > 0) & (pmf < ROUNDING))
    assert not impossible.size, f"impossible values {impossible} seen {observed[impossible]} times"

    starts = _cell_starts(len(values) * pmf)
    if len(starts) == 1:
        # Too few values miss the mode to fill a second cell, so count them exactly.
        mode = pmf.argmax()
        p = stats.binomtest(observed[mode], len(values), min(pmf[mode] + ROUNDING, 1)).pvalue
        assert p > SIGNIFICANCE, (
            f"{mode} seen {observed[mode]} times, expected {len(values) * pmf[mode]:.1f}: p={p:.2g}"
        )
        return

    observed = np.add.reduceat(observed, starts)
    expected = np.add.reduceat(len(values) * pmf, starts)
    terms = (observed - expected) ** 2 / expected
    p, worst = stats.chi2.sf(terms.sum(), len(starts) - 1), terms.argmax()
    assert p > SIGNIFICANCE, (
        f"chi-square {terms.sum():.1f} over {len(starts)} cells, p={p:.2g}; the worst cell starts "
        f"at {starts[worst]} and holds {observed[worst]} values, expected {expected[worst]:.1f}"
    )


def assert_cdf(values, cdf):
    """Independent `values` follow `cdf`, by Kolmogorov's test, which atoms make conservative."""
    points, counts = np.unique(np.asarray(values, dtype=float), return_counts=True)
    size, at_or_below = counts.sum(), np.cumsum(counts)
    # The largest distance is reached at a value or just to its left.
    points = np.concatenate([points, np.nextafter(points, -np.inf)])
    observed = np.concatenate([at_or_below, at_or_below - counts]) / size
    expected = cdf(points)
    worst = np.abs(observed - expected).argmax()
    # Massart's form of the Dvoretzky–Kiefer–Wolfowitz inequality, sharp for small p.
    p = 2 * np.exp(-2 * size * (observed[worst] - expected[worst]) ** 2)
    assert p > SIGNIFICANCE, (
        f"P(X <= {points[worst]:.6g}) is {observed[worst]:.5f} in {size} values, "
        f"expected {expected[worst]:.5f}: p={p:.2g}"
    )


def _assert_close(mean, truth, error):
    allowed = STANDARD_ERRORS * error + ROUNDING * (1 + np.abs(truth))
    assert np.all(np.abs(mean - np.asarray(truth)) <= allowed), (
        f"{mean} is more than {STANDARD_ERRORS} standard errors of {error} from {truth}"
    )


def _cell_starts(expected):
    """Pool neighbours from the left until each cell is full; leftovers join the last cell."""
    starts, filled = [0], 0.0
    for index, count in enumerate(expected):
        filled += count
        if filled >= SMALLEST_EXPECTED_COUNT:
            starts.append(index + 1)
            filled = 0.0
    return starts[:-1] or [0]
