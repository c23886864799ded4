from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpusim.results.estimate import student_quantile
from gpusim.stats import controls
from gpusim.stats.moments import Summary

ROWS = 1e6 + np.random.default_rng(1).lognormal(size=(333, 3))


@given(st.sets(st.integers(1, len(ROWS) - 1), max_size=20))
def test_no_way_of_cutting_changes_a_bit(cuts):
    parts = (Summary.of(ROWS[a:b], a) for a, b in pairwise([0, *sorted(cuts), len(ROWS)]))
    merged, whole = reduce(Summary.followed_by, parts).total(), Summary.of(ROWS, 0).total()
    assert merged.mean.tobytes() == whole.mean.tobytes()
    assert merged.squares.tobytes() == whole.squares.tobytes()
    assert merged.cubes.tobytes() == whole.cubes.tobytes()


def test_moments_match_scipy_despite_a_large_mean():
    total = Summary.of(ROWS, 0).total().average()
    np.testing.assert_allclose(total.skew, stats.skew(ROWS) / len(ROWS) ** 0.5, rtol=1e-8)
    np.testing.assert_allclose(total.mean, ROWS.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(total.error, stats.sem(ROWS), rtol=1e-9)


@pytest.mark.parametrize("degrees", [1, 9, 49, 50, 10**6])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_student_quantiles(degrees, level):
    assert student_quantile(level, degrees) == pytest.approx(
        stats.t.ppf((1 + level) / 2, degrees), rel=5e-6
    )


def test_controls_are_fitted_through_a_singular_design():
    a, b, noise = np.random.default_rng(2).normal(size=(3, 2000))
    design = np.column_stack([np.zeros_like(a), a, 2 * a, 1e-9 * b])
    rows = np.column_stack([5 + 3 * a - b + 0.1 * noise, np.full_like(a, 7)])
    fit = controls.fit(rows, design)
    np.testing.assert_allclose(fit.coefficients[:, 0], [0, 3, 0, -1e9], rtol=0.01)
    np.testing.assert_allclose(fit.variance, [0.01, 0], rtol=0.15)
    np.testing.assert_allclose(fit.average.mean, [5, 7], atol=0.01)


def test_the_predicted_variance_is_not_flattered_by_useless_controls():
    random = np.random.default_rng(3)
    rows = random.normal(size=(100, 200))
    fit = controls.fit(rows, random.normal(size=(100, 60)))
    assert fit.variance.mean() == pytest.approx(1, abs=0.06)


def test_a_rare_event_gets_no_controls():
    control = np.random.default_rng(4).normal(size=(200, 1))
    assert not controls.fit(1.0 * (control > 1.5), control).coefficients.any()
