import numpy as np
import pytest
from scipy import stats
from scipy.special import gamma

from gpusim import Deterministic, Exponential, ModelError, Pareto, estimate, sample
from gpusim.models.paths import LevyProcess
from tests.assertions import STANDARD_ERRORS, assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles.paths import assert_cdf_within


def test_half_stable_paths_follow_levys_law():
    model = LevyProcess(alpha=0.5, up_intensity=0.5, horizon=2, tolerance=0.05, steps=4)
    draws = sample(model, 10_000, seed=1)
    half = draws["error"] / 2  # The jumps left out are all upwards.
    for column, time in (1, 0.5), (4, 2):
        law = stats.levy(scale=2 * np.pi * (0.5 * time) ** 2)
        assert_cdf_within(draws["path"][:, column] + half, half, law.cdf)


def test_tempered_half_stable_paths_are_inverse_gaussian():
    model = LevyProcess(alpha=0.5, down_intensity=0.5, down_tempering=2, tolerance=0.01, steps=1)
    draws = sample(model, 10_000, seed=2)
    mean, shape, half = 0.5 * np.sqrt(np.pi / 2), np.pi / 2, draws["error"] / 2
    law = stats.invgauss(mean / shape, scale=shape)
    assert_cdf_within(half - draws["terminal"], half, law.cdf)


@pytest.mark.parametrize(("alpha", "tolerance"), [(0.2, 1e-5), (0.4, 0.004), (0.7, 0.25)])
def test_cumulants_of_cgmy(alpha, tolerance):
    up, down, horizon = (0.2, 2), (0.1, 3), 1.5
    keywords = dict(zip(("up_intensity", "up_tempering"), up, strict=True))
    keywords |= dict(zip(("down_intensity", "down_tempering"), down, strict=True))
    model = LevyProcess(**keywords, alpha=alpha, horizon=horizon, tolerance=tolerance, steps=1)
    values = sample(model, 15_000, outputs="terminal", seed=3)["terminal"]
    first, second, third, fourth = (
        horizon * gamma(k - alpha) * (up[0] * up[1] ** (alpha - k))
        + horizon * gamma(k - alpha) * (-1) ** k * down[0] * down[1] ** (alpha - k)
        for k in range(1, 5)
    )
    assert_mean(values, first, tolerance / STANDARD_ERRORS)
    # The jumps left out are so small that they matter to the mean alone.
    centred = values - values.mean()
    assert_mean(centred[:, None] ** [2, 3, 4], [second, third, fourth + 3 * second**2])


def test_the_bound_on_the_jumps_left_out_is_nearly_reached():
    coarse, fine = (
        sample(LevyProcess(alpha=0.4, up_intensity=1, tolerance=each, steps=1), 300, seed=4)
        for each in (0.01, 1e-4)
    )
    shares = (fine["terminal"] - coarse["terminal"]) / coarse["error"]
    assert 0 < shares.min() < 0.6 < shares.max() <= 1


def test_compound_poisson_jumps_both_ways():
    one = Deterministic(value=1)
    model = LevyProcess(jump_rate=3, jump=one, drop_rate=1, drop=one, horizon=2, tolerance=1e-9)
    draws = sample(model._replace(steps=2), 20_000, seed=5)
    assert not draws["error"].any()
    for increments in np.diff(draws["path"]).T:
        assert_pmf(increments + 20, stats.skellam(3, 1).pmf(np.arange(-20, 30)))


def test_ruin_matches_cramer_and_lundberg():
    """The maximum is found between the times of the grid."""
    model = LevyProcess(
        drift=-2, jump_rate=1, jump=Exponential(mean=1), horizon=100, tolerance=1e-9, steps=1
    )
    highest = sample(model, 10_000, outputs="maximum", seed=6)["maximum"]
    assert_cdf(highest, lambda x: (x >= 0) * (1 - np.exp(-x / 2) / 2))


def test_brownian_part():
    model = LevyProcess(drift=1, volatility=2, start=3, horizon=4, tolerance=9, steps=2)
    assert_cdf(sample(model, 20_000, seed=7)["path"][:, 1], stats.norm(5, np.sqrt(8)).cdf)


def test_multilevel_terms_vary_little_more_than_draws():
    """The jumps that tempering spares come late in the series, and must not be left to chance."""
    keywords = {"alpha": 0.4, "up_intensity": 1, "up_tempering": 12, "volatility": 0.1}
    model = LevyProcess(**keywords, tolerance=0.01)
    result = estimate(model, "terminal", replications=400, stretch=50, seed=8)["terminal"]
    variance = 0.01 + gamma(1.6) * 12**-1.6
    assert result.standard_error**2 * 400 * 50 < 2 * variance
    assert_estimate(result, gamma(0.6) * 12**-0.6)


def test_means_are_refused_where_a_tail_makes_them_infinite():
    falling = LevyProcess(alpha=0.5, down_intensity=1, volatility=0.1, tolerance=0.2, steps=1)
    assert 0 <= estimate(falling, "maximum", replications=50, seed=1)["maximum"].mean < 0.1
    heavy = LevyProcess(jump_rate=1, jump=Pareto(shape=0.9, scale=1), tolerance=1)
    for model in falling, heavy:
        with pytest.raises(ModelError, match="mean of terminal is infinite"):
            estimate(model, "terminal")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": 1.5, "up_intensity": 1}, "no error can be guaranteed"),
        ({"alpha": 0.001, "up_intensity": 1}, "overflow"),
        ({"alpha": 0.8, "up_intensity": 1}, "smallest feasible tolerance is 0.12"),
        ({"alpha": 0.5}, "need both alpha"),
        ({"up_intensity": 1}, "need both alpha"),
        ({"jump_rate": 1}, "jump_rate needs jump"),
        ({"drop": Exponential(mean=1)}, "drop needs drop_rate"),
        ({"jump_rate": 1e9, "jump": Exponential(mean=1)}, "At any tolerance"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(ModelError, match=message):
        LevyProcess(tolerance=0.01, **keywords)
