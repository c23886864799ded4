import math

import numpy as np
import pytest
from scipy import optimize, stats

import gpusim as gs
from tests.assertions import assert_estimate

UNIT = gs.Uniform(low=0, high=1)
BOTH = ["probability", "probability_at_horizon"]


def overflow(rate, level, **keywords):
    defaults = {"arrivals": gs.Exponential(rate=rate), "service": UNIT, "horizon": 1}
    return gs.InfiniteServerOverflow(**defaults | keywords, level=level)


def test_the_overflow_of_the_thesis():
    model = overflow(1, 2)
    assert model.large_deviation() == pytest.approx((1.2725887222, 1, math.log(4)), rel=1e-6)
    path = model.likeliest_path([0.5, 0.5, 0.75, 1, 1], [0, 0.25, 0.5, 0, 0.5])
    np.testing.assert_allclose(path, [0.75, 0.625, 0.5, 2, 0.5], rtol=1e-5)


def test_the_ruin_of_the_thesis():
    model = gs.InsuranceRuin(
        arrivals=gs.Exponential(rate=1),
        lifetime=UNIT,
        benefit=1.5,
        premium_rate=1,
        level=10,
        horizon=1,
    )
    assert model.large_deviation() == pytest.approx((15.408469067, 1, 2.2588610513), rel=1e-6)
    path = model.likeliest_path([0.25, 0.5, 0.75, 1, 0.3, 0.75], [0, 0, 0, 0, 0.4, 0.5])
    truth = [2.04896303, 2.687168132, 2.141981696, 0.26719117, 0.577127396, 0.050434608]
    np.testing.assert_allclose(path, truth, rtol=1e-5)


def test_the_rate_for_renewal_arrivals():
    """Nobody leaves, so it is Cramér's rate for 30 Erlang gaps to fit within the horizon."""
    model = overflow(
        1, 30, arrivals=gs.Erlang(shape=2, mean=0.1), service=gs.Deterministic(value=5)
    )
    assert model.large_deviation().rate == pytest.approx(60 * (1 / 3 - 1 + math.log(3)), rel=1e-6)


def test_ruin_is_likeliest_early_when_the_premiums_win_in_the_end():
    model = gs.InsuranceRuin(
        arrivals=gs.Exponential(rate=1),
        lifetime=gs.Exponential(rate=1),
        benefit=1,
        premium_rate=3,
        level=1,
        horizon=4,
    )

    def rate(time):
        def cumulant(theta):
            decay = 1 + 3 * theta
            alive = -math.expm1(-decay * time) / decay
            return math.exp(theta) / decay * (time - alive) + alive - time

        return -optimize.minimize_scalar(lambda t: cumulant(t) - t, bounds=(0, 9)).fun

    best = optimize.minimize_scalar(rate, bounds=(0.01, 4))
    assert model.large_deviation()[:2] == pytest.approx((best.fun, best.x), rel=0.01)


@pytest.mark.parametrize(
    ("rate", "level"),
    [
        pytest.param(1, 12, marks=pytest.mark.thorough),
        (10, 28),
        pytest.param(100, 108, marks=pytest.mark.thorough),
        pytest.param(2000, 1230, marks=pytest.mark.thorough),
    ],
)
def test_a_probability_near_1e_minus_12_matches_the_poisson_tail(rate, level):
    truth = stats.poisson.sf(level - 1, rate / 2)
    assert 1e-13 < truth < 1e-11
    model = overflow(rate, level)
    steered = gs.estimate(model, BOTH[1], replications=1000, stretch=2 + 2000 // level, seed=1)[
        BOTH[1]
    ]
    mixed = gs.estimate(model, BOTH, replications=500_000 // level, seed=1)
    for estimate, precision in ((steered, 0.04), (mixed[BOTH[1]], 0.4)):
        assert_estimate(estimate, truth)
        assert estimate.standard_error < precision * truth
    assert mixed[BOTH[0]].mean > mixed[BOTH[1]].mean


def test_overflow_at_any_time_matches_the_markov_chain():
    """M/M/∞ with the level absorbing, by uniformisation, which never subtracts."""
    level, rate, horizon = 36, 10, 4
    states, total = np.arange(level + 1), rate + level
    up, down = (states < level) * rate / total, (states < level) * states / total
    law, truth = 1.0 * (states == 0), 0.0
    for weight in stats.poisson.pmf(np.arange(500), total * horizon):
        truth += weight * law[-1]
        law = law * (1 - up - down) + np.roll(law * up, 1) + np.roll(law * down, -1)
    model = overflow(rate, level, service=gs.Exponential(rate=1), horizon=horizon)
    estimate = gs.estimate(model, replications=20_000, seed=2)["probability"]
    assert truth < 1e-8
    assert_estimate(estimate, truth)
    assert estimate.standard_error < 0.05 * truth


GAPS = {
    "Erlang": (gs.Erlang(shape=3, mean=0.1), lambda r, n: r.gamma(3, 0.1 / 3, n)),
    "lognormal": (gs.LogNormal(log_mean=-2.6, log_sd=0.8), lambda r, n: r.lognormal(-2.6, 0.8, n)),
    "lattice": (gs.Empirical(values=[0, 0.125, 0.25]), lambda r, n: r.integers(3, size=n) / 8),
}


@pytest.mark.thorough
@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("kind", ["overflow", "ruin"])
def test_renewal_arrivals_match_plain_simulation(gaps, kind):
    law, draw = GAPS[gaps]
    random, shape = np.random.default_rng(3), (30_000, 36)
    arrive = draw(random, shape).cumsum(axis=1)
    leave = arrive + random.integers(1, 9, shape) / 8
    stays = gs.Empirical(values=np.arange(1, 9) / 8)

    def total(time):
        time = np.minimum(time, 1.25)[:, None]
        came, left = arrive <= time, leave <= time
        if kind == "overflow":
            return (came & ~left).sum(axis=1)
        premiums = (np.exp(-0.2 * arrive) - np.exp(-0.2 * np.minimum(leave, time))) / 0.2
        return (1.5 * np.exp(-0.2 * leave) * left - premiums * came).sum(axis=1)

    if kind == "overflow":
        model = gs.InfiniteServerOverflow(arrivals=law, service=stays, level=10, horizon=1.25)
    else:
        terms = {"benefit": 1.5, "premium_rate": 1, "interest_rate": 0.2}
        model = gs.InsuranceRuin(arrivals=law, lifetime=stays, **terms, level=9, horizon=1.25)
    peak = np.max([total(time) for time in (arrive if kind == "overflow" else leave).T], axis=0)
    plain = peak >= model.level, total(np.full(shape[0], 1.25)) >= model.level
    result = gs.estimate(model, BOTH, replications=20_000, seed=3)
    steered = gs.estimate(model, BOTH[1], replications=1000, stretch=10, seed=3)
    for estimate, hits in zip(
        (*result.values(), *steered.values()), (*plain, plain[1]), strict=True
    ):
        assert hits.sum() > 10
        assert_estimate(estimate, hits.mean(), stats.sem(hits))


def test_bad_input():
    with pytest.raises(gs.ModelError, match="level 40 is not rare: the mean alone reaches 50"):
        overflow(100, 40)
    with pytest.raises(gs.ModelError, match="Shorten the horizon"):
        gs.estimate(overflow(10, 30, horizon=500))
    impossible = overflow(1, 20, arrivals=gs.Deterministic(value=0.1))
    assert impossible.large_deviation().rate == math.inf
