"""The assertions accept the true law and reject one nearby."""

import numpy as np
import pytest
from scipy import stats

from tests.assertions import assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles.forward import Estimate

SIZE = 100_000


@pytest.fixture
def generator():
    return np.random.default_rng(1)


def test_mean(generator):
    values = generator.normal([0, 1], size=(SIZE, 2))
    assert_mean(values, [0, 1])
    with pytest.raises(AssertionError, match="standard errors"):
        assert_mean(values, [0, 1.03])


def test_estimate_allows_for_an_uncertain_truth():
    assert_estimate(Estimate(22, 3), 0, truth_error=4)
    with pytest.raises(AssertionError, match="standard errors"):
        assert_estimate(Estimate(23, 3), 0, truth_error=4)


def test_pmf_with_its_tail_left_out(generator):
    values = generator.poisson(3, SIZE)
    assert_pmf(values, stats.poisson.pmf(range(8), 3))
    with pytest.raises(AssertionError, match="chi-square"):
        assert_pmf(values, stats.poisson.pmf(range(8), 3.06))


def test_pmf_of_a_rare_event():
    assert_pmf(np.arange(SIZE) < 3, [1 - 2e-5, 2e-5])
    with pytest.raises(AssertionError, match="expected"):
        assert_pmf(np.arange(SIZE) < 20, [1 - 2e-5, 2e-5])


def test_pmf_rejects_one_impossible_value():
    with pytest.raises(AssertionError, match="impossible"):
        assert_pmf([0, 2] * 500 + [1], [0.5, 0, 0.5])


def test_cdf_with_an_atom(generator):
    def clipped_normal(mean):
        return lambda x: stats.norm.cdf(x, mean) * (x >= 0)

    values = generator.normal(size=SIZE).clip(0)
    assert_cdf(values, clipped_normal(0))
    with pytest.raises(AssertionError, match="expected"):
        assert_cdf(values, clipped_normal(0.04))
