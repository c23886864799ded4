import math

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from gpusim.models.barrier import kernels
from tests.assertions import assert_cdf, assert_estimate, assert_mean
from tests.oracles import barriers

THESIS = {
    "spot": 30,
    "strike": 34,
    "maturity": 1,
    "rate": 0.08,
    "jump": gs.Uniform(low=0.5, high=1.5),
}
# Tables 1.2 to 1.7 of Ghamami's thesis, recomputed: jump rate, volatility and barrier; the price
# asked for, and the vanilla; the variance of a run by the knock-out and the knock-in estimator.
TABLES = [
    (1, 0.2, 45, "knock_out", 0.7356510529, 3.478543968, 0.5234, 16.97),
    (1, 0.2, 60, "knock_out", 2.385192922, 3.478543968, 8.774, 12.22),
    (1, 0.2, 90, "knock_out", 3.340084031, 3.478543968, 23.73, 3.553),
    (2, 0.5, 75, "knock_in", 4.39907182, 7.106143808, 11.87, 168.3),
    (2, 0.5, 100, "knock_in", 2.450260113, 7.106143808, 35.61, 141.9),
    (2, 0.5, 150, "knock_in", 0.7548685637, 7.106143808, 88.29, 66.67),
]


def variance_per_run(result, name):
    return result[name].standard_error ** 2 * result.replications * result.stretch


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("jumps", "volatility", "barrier", "name", "price", "vanilla", "out", "in_"), TABLES
)
def test_the_tables_of_the_thesis(jumps, volatility, barrier, name, price, vanilla, out, in_):
    option = gs.BarrierOption(**THESIS, jump_rate=jumps, volatility=volatility, barrier=barrier)
    for method, variance in (("knock_out", out), ("knock_in", in_), ("auto", 1.5 * min(out, in_))):
        chosen = option._replace(method=method)
        result = gs.estimate(chosen, [name], replications=2000, stretch=125, seed=1)
        assert_estimate(result[name], price)
        assert variance_per_run(result, name) < 1.15 * variance
    assert_estimate(gs.estimate(option, ["vanilla"], rtol=0.002, seed=1)["vanilla"], vanilla)
    assert_mean(gs.sample(option, 150_000, seed=1)[name], price)


def test_the_raw_estimator_has_the_recomputed_variance():
    option = gs.BarrierOption(**THESIS, jump_rate=1, volatility=0.2, barrier=45)
    draws = gs.sample(option, 500_000, seed=2)
    assert_mean(draws["knock_out"] ** 2, 3.274081319 + 0.7356510529**2)
    assert_mean(draws["growth"], math.exp(0.08))


def test_the_strata_are_the_poisson_law_with_both_tails():
    for mean in (1e-6, 1, 7.5, 40, 9000):
        ranges = kernels._ranges(mean)
        for each in ranges:
            low, high = sorted((each["first"], each["last"]))
            weight = stats.poisson.sf(low - 1, mean) - stats.poisson.sf(high, mean)
            assert each["weight"] == pytest.approx(weight, rel=1e-9)
        assert sum(each["weight"] for each in ranges) == pytest.approx(-math.expm1(-mean))


@pytest.mark.parametrize("jump_rate", [0, 1.5, pytest.param(25, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("option", "sign"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize(("direction", "barrier"), [("up", 130), ("down", 75)])
def test_puts_and_down_barriers_match_finite_differences(
    jump_rate, option, sign, direction, barrier
):
    market = {"spot": 100, "strike": 97, "maturity": 0.75, "rate": 0.03, "volatility": 0.25}
    jump = {"log_mean": -0.02, "log_sd": 0.15 if jump_rate < 10 else 0.05}
    vanilla = barriers.merton(**market, jump_rate=jump_rate, **jump, sign=sign)
    out = barriers.knock_out(**market, barrier=barrier, jump_rate=jump_rate, **jump, sign=sign)
    for method in ("knock_out", "knock_in", "raw"):
        model = gs.BarrierOption(
            **market,
            barrier=barrier,
            jump_rate=jump_rate,
            jump=gs.LogNormal(**jump),
            option=option,
            direction=direction,
            method=method,
        )
        size = (
            {"replications": 50_000} if method == "raw" else {"replications": 400, "stretch": 100}
        )
        result = gs.estimate(model, **size, seed=3)
        assert_estimate(result["vanilla"], vanilla)
        assert_estimate(result["knock_out"], out, truth_error=1e-4)
        assert_estimate(result["knock_in"], vanilla - out, truth_error=1e-4)


def test_the_final_price_is_lognormal_without_jumps():
    option = gs.BarrierOption(spot=30, strike=34, barrier=45, maturity=2, rate=0.08, volatility=0.2)
    law = stats.lognorm(0.2 * 2**0.5, scale=math.exp(2 * 0.06))
    assert_cdf(gs.sample(option, 100_000, seed=4)["growth"], law.cdf)


@pytest.mark.parametrize(
    ("direction", "barrier"), [("up", 30), ("up", 25), ("up", 33), ("down", 31)]
)
@pytest.mark.parametrize("method", ["auto", "knock_in", "raw"])
def test_a_knock_out_that_cannot_pay_is_exactly_zero(direction, barrier, method):
    """The barrier is already crossed, or lies between the spot and the strike."""
    option = gs.BarrierOption(
        **THESIS, jump_rate=1, volatility=0.2, barrier=barrier, direction=direction, method=method
    )
    result = gs.estimate(option, rtol=0.03, seed=5)
    assert result["knock_out"].confidence_interval() == (0, 0)
    assert result["knock_in"].mean == pytest.approx(result["vanilla"].mean)
    assert_estimate(result["knock_in"], 3.478543968)


def test_a_jump_to_zero_is_a_default():
    """Until a default the price drifts faster, as though the interest rate were higher."""
    market = {"spot": 30, "strike": 34, "barrier": 45, "maturity": 1, "volatility": 0.2}
    ruin = gs.Empirical(values=[0, 1])
    risky = gs.estimate(gs.BarrierOption(**market, rate=0.08, jump_rate=0.2, jump=ruin), seed=6)
    safe = gs.estimate(gs.BarrierOption(**market, rate=0.18), seed=6)
    for name in risky:
        assert_estimate(risky[name], safe[name].mean)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"jump": None}, "give jump"),
        ({"volatility": 20}, "0.2 for 20%"),
        ({"jump_rate": 1e5}, "the most is 10,000"),
        ({"spot": -1}, "spot must be positive"),
        ({"jump": gs.Pareto(shape=1, scale=1)}, "infinite mean"),
        ({"direction": "sideways"}, "'up' or 'down'"),
    ],
)
def test_bad_options(keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.BarrierOption(**THESIS | {"jump_rate": 1, "volatility": 0.2, "barrier": 45} | keywords)


def test_the_kernel_s_normal_law_is_accurate_far_into_the_tail():
    """With a jump that changes nothing, the vanilla estimator is Black and Scholes's formula."""
    for strike in np.exp(np.linspace(-1, 3, 9)):
        market = {"spot": 1, "strike": strike, "maturity": 1, "rate": 0.0, "volatility": 0.2}
        option = gs.BarrierOption(**market, barrier=99, jump_rate=3, jump=gs.Deterministic(value=1))
        price = gs.estimate(option, ["vanilla"], replications=2, seed=1)["vanilla"].mean
        truth = barriers.merton(**market, jump_rate=0, log_mean=0, log_sd=0)
        assert price == pytest.approx(truth, rel=1e-10, abs=0)
