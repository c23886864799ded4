import math

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from tests.assertions import assert_cdf, assert_estimate, assert_mean, assert_pmf


def thesis(u, imbalance, largest, chance, order_rate, jump_rate, **keywords):
    return gs.OrderBook(
        order_rate=order_rate,
        imbalance=imbalance,
        move=gs.Uniform(low=0, high=largest),
        move_chance=chance,
        jump_rate=jump_rate,
        jump=gs.Lomax(shape=u, scale=0.02),
        **keywords,
    )


# Tables 3.3 and 3.4 of Chen's thesis under its Theorem 3.4.3: the drift and variance, then an
# independent simulation of the chance that the spread is within its mean without jumps.
ROWS = [
    ((2.8, 0.25, 0.02, 0.25, 9, 6.75), 0.01125, 0.0006, 0.63213, 0.00097),
    ((2.3, 0.25, 0.02, 0.25, 9, 6.75), 0.01125, 0.0006, 0.62939, 0.00101),
    ((2.8, 0.5, 0.025, 0.25, 9, 6.75), 0.028125, 0.0009375, 0.63219, 0.00049),
    ((2.8, 0.25, 0.02, 0.5, 9, 4.5), 0.0225, 0.0012, 0.63199, 0.00072),
    ((2.8, 0.25, 0.08, 0.25, 12, 9), 0.06, 0.0128, 0.63224, 0.00086),
    ((2.3, 0.25, 0.08, 0.5, 6, 3), 0.06, 0.0128, 0.63021, 0.00085),
    ((2.3, 0.25, 0.08, 0.75, 4, 1), 0.06, 0.0128, 0.63277, 0.00085),
]


@pytest.mark.parametrize("size", [2000, pytest.param(60_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("row", "drift", "variance", "chance", "error"), ROWS)
def test_the_stationary_probabilities(row, drift, variance, chance, error, size):
    book = thesis(row[0] - 1, *row[1:], spread_limit=variance / (2 * drift))
    assert book._diffusion == pytest.approx((drift, variance))
    estimate = gs.estimate(book, ["p_tight"], replications=size, seed=1)["p_tight"]
    assert_estimate(estimate, chance, error)
    assert estimate.guarantee == "approximate"


def test_without_jumps_the_spread_is_exponential():
    book = gs.OrderBook(drift=0.5, variance=2)
    assert_cdf(gs.sample(book, 200_000, seed=2)["spread"], stats.expon(scale=2).cdf)
    quantile = gs.estimate(book, ["spread_p90"], seed=2)["spread_p90"]
    assert_estimate(quantile, 2 * math.log(10))


def test_paths_have_the_transient_law_on_any_grid():
    """Jumps too small to matter cut the path at random times as well."""
    jumps = {"jump_rate": 2, "jump": gs.Deterministic(value=1e-12)}
    book = gs.OrderBook(
        drift=0.5, variance=2, horizon=1.5, steps=3, spread=1, mid_price=50, **jumps
    )
    draws = gs.sample(book, 100_000, seed=3)
    for point, time in enumerate([0.5, 1, 1.5], 1):
        below = stats.norm(1 - 0.5 * time, math.sqrt(2 * time)).cdf
        assert_cdf(draws["spread_path"][:, point], lambda x, f=below: f(x) - np.exp(-x / 2) * f(-x))
        assert_cdf(draws["mid_price_path"][:, point], stats.norm(50, math.sqrt(time / 2)).cdf)


def test_jumps_have_their_moments():
    """With almost no diffusion, the spread is a product of independent factors."""
    size = gs.Uniform(low=0, high=2)
    jumps = {"jump_rate": 1.5, "jump": size, "jump_cutoff": 0.5}
    draws = gs.sample(
        gs.OrderBook(drift=1e-9, variance=1e-18, horizon=1, spread=1, **jumps), 200_000, seed=4
    )
    first, second = (0.25 - 0.5) / 4, (0.25 / 3 + 1 / 3) / 8  # E(V / 2) and E(V / 2)^2.
    growth = 3 * (2 * first + second)
    assert_mean(draws["spread"], math.exp(3 * first))
    assert_mean(draws["spread"] ** 2, math.exp(growth))
    assert_mean(draws["mid_price"] ** 2, 3 * second / 4 * math.expm1(growth) / growth)


def test_the_discrete_model_approaches_its_limit():
    limit = thesis(1.8, 1, 0.4, 0.5, 2, 1, horizon=1, spread=0.3)
    discrete, continuous = (
        gs.sample(m, 10_000, seed=5) for m in (limit._replace(scale=400), limit)
    )
    for name in ("spread", "mid_price"):
        assert stats.ks_2samp(discrete[name], continuous[name]).statistic < 0.05
    ticks = gs.sample(limit._replace(scale=4, tick=0.01), 1000, seed=5)["spread"] / 0.01
    np.testing.assert_allclose(ticks, np.rint(ticks), atol=1e-6)
    assert ticks.min() >= 0 < ticks.std()


def test_an_infinite_mean_is_refused_and_quantiles_are_offered():
    book = thesis(1.8, 0.25, 0.02, 0.25, 9, 6.75)
    with pytest.raises(gs.ModelError, match=r"mean of spread is infinite.*spread_p90"):
        gs.estimate(book)
    index = book._replace(jump=gs.Uniform(low=0, high=1), jump_cutoff=0.9)._tail_index
    moment = (1.45 ** (index + 1) - 1) / 0.45 + (1 - 0.5 ** (index + 1)) / 0.5
    assert moment / (2 * (index + 1)) == pytest.approx(1, abs=1e-5)
    with pytest.raises(gs.ModelError, match="for a stationary distribution"):
        book._replace(jump=gs.Uniform(low=0, high=3), jump_cutoff=3)


def test_the_price_increment_is_the_first_tick_that_is_not_empty():
    placement, cancellation = np.array([0.1, 0.4, 0.3, 0.2]), np.array([9, 4, 2, 1])
    standing = np.random.default_rng(6).poisson(8 * placement / cancellation, (100_000, 4))
    model = gs.PriceIncrement(
        placement=placement, order_rate=8, cancellation_rates=cancellation, lowest_tick=-1
    )
    assert_pmf(np.column_stack([standing > 0, np.ones(100_000)]).argmax(axis=1), model.law())
    assert_pmf(gs.sample(model, 100_000, seed=6)["increment"] + 1, model.law())
    np.testing.assert_allclose(
        gs.PriceIncrement(placement=placement, patience_ratio=1).law()[:4], placement
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"order_rate": 1}, "either order_rate and imbalance and move, or drift and variance"),
        ({"jump_rate": 1}, "give jump"),
        ({"steps": 10}, "steps is for a model with a horizon"),
        ({"scale": 10}, "needs order_rate"),
        ({"drift": -1}, "drift must be positive"),
    ],
)
def test_bad_books(keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.OrderBook(**{"drift": 1, "variance": 1} | keywords)
