import heapq
import math

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from tests.assertions import assert_estimate, assert_mean, assert_pmf


def thesis(sensitivity, servers=511, arrival_rate=500, **keywords):
    rate = gs.Slowdown(base=1, floor=0.6, sensitivity=sensitivity)
    return gs.SlowdownQueue(
        arrival_rate=arrival_rate, servers=servers, service_rate=rate, patience_rate=0.3, **keywords
    )


# Table 6.1 of Dong's thesis, recomputed: the servers of policy A, the threshold of B and C, then
# P(wait) and P(abandon) with no policy and with A, B and C, and the blocking of C.
TABLE = {
    1.25: (
        520,
        579,
        [0.982997114, 0.410193766, 0.578924976, 0.499383723],
        [0.202059905, 0.0234042064, 0.0219372889, 0.00907306677],
        0.00575410783,
    ),
    1.75: (
        546,
        541,
        [1, 0.0294500477, 0.530671247, 0.356747218],
        [0.31988834, 0.000309808665, 0.0232985051, 0.00312270823],
        0.0106563285,
    ),
    2.25: (
        569,
        530,
        [1, 0.00155915928, 0.501062478, 0.273839372],
        [0.356233787, 8.19583719e-06, 0.0257954935, 0.00157683305],
        0.0133991395,
    ),
    2.75: (
        588,
        525,
        [1, 7.66889099e-05, 0.480440558, 0.223240072],
        [0.371829549, 3.00786671e-07, 0.0280862391, 0.000973180584],
        0.0151022919,
    ),
}


@pytest.mark.parametrize("sensitivity", TABLE)
def test_the_policies_of_the_thesis(sensitivity):
    servers, threshold, p_wait, p_abandon, blocking = TABLE[sensitivity]
    table = thesis(sensitivity).policies()
    assert list(table["servers"]) == [511, servers, 511, 511]
    assert table["threshold"].max() == table["capacity"].max() == threshold
    np.testing.assert_allclose(table["p_wait"], p_wait, rtol=1e-7)
    np.testing.assert_allclose(table["p_abandon"], p_abandon, rtol=1e-7)
    np.testing.assert_allclose(table["blocking"], [0, 0, 0, blocking], rtol=1e-7)


def test_no_slowdown_is_erlang_a():
    """Against the exact sampler of the queue with abandonment, and a Poisson law."""
    exact = gs.SlowdownQueue(arrival_rate=5, servers=5, service_rate=1, patience_rate=0.5).exact()
    laws = {"arrivals": 5, "service": 1, "patience": 0.5}
    queue = gs.Queue(servers=5, **{name: gs.Exponential(rate=rate) for name, rate in laws.items()})
    for name, estimate in gs.estimate(queue, list(exact), seed=1).items():
        assert_estimate(estimate, exact[name])
    large = gs.SlowdownQueue(arrival_rate=1e5, servers=100_000, service_rate=1, patience_rate=1)
    law = large.stationary_law()
    np.testing.assert_allclose(law, stats.poisson.pmf(np.arange(len(law)), 1e5), atol=1e-11)


@pytest.mark.parametrize(
    "policy", [{}, {"capacity": 579}, {"threshold": 579, "raised_patience_rate": 0.5}]
)
def test_draws_follow_the_law_over_both_modes(policy):
    queue = thesis(1.25, **policy)
    draws = gs.sample(queue, 200_000, seed=2)
    assert_pmf(draws["in_system"], queue.stationary_law())
    for name, mean in queue.exact().items():
        assert_mean(draws[name], mean)


def test_a_function_of_scalars_serves_as_the_rate():
    queue = thesis(1)._replace(service_rate=lambda x: 0.6 + 0.4 * math.exp(-x))
    assert queue.exact() == pytest.approx(thesis(1).exact())


def test_equilibria_are_the_turning_points_of_the_law():
    queue = thesis(1.25)
    rises = np.diff(queue.stationary_law()[400:1200]) > 0
    turns = 401 + np.flatnonzero(rises[1:] != rises[:-1])
    assert [each.stable for each in queue.equilibria()] == [True, False, True]
    np.testing.assert_allclose([each.in_system for each in queue.equilibria()], turns, atol=1)
    assert queue.is_bistable()
    assert not thesis(0.5).is_bistable()
    assert [each.stable for each in thesis(0.5, servers=400).equilibria()] == [True]


@pytest.mark.parametrize("spare", [-1, 0, 1.5])
def test_the_qed_approximation_converges(spare):
    queue = thesis(0.4, servers=round(1e6 + spare * 1e3), arrival_rate=1e6)
    for name, value in queue.qed_approximation().items():
        assert value == pytest.approx(queue.exact()[name], rel=0.02)


def test_the_qd_approximation_gives_the_peaks_of_the_law():
    queue = thesis(2, servers=20_000, arrival_rate=18_400)
    law, valley = queue.stationary_law(), round(queue.equilibria()[1].in_system)
    for peak in queue.qd_approximation():
        mode = round(peak["mode"])
        assert math.log(law[mode] / law[valley]) / 20_000 == pytest.approx(
            peak["barrier"], abs=1e-4
        )
        curvature = np.diff(np.log(law[mode - 1 : mode + 2]), 2)[0]
        assert -1 / curvature == pytest.approx(peak["variance"], rel=0.01)


SMALL = {"servers": 10, "arrival_rate": 9}


@pytest.mark.parametrize(
    ("sensitivity", "variant"),
    [
        (0, {"driver": "customer"}),
        pytest.param(0, {"driver": "agent", "lag": 5}, marks=pytest.mark.thorough),
        pytest.param(1, {"driver": "agent", "lag": 1e-4}, marks=pytest.mark.thorough),
    ],
)
def test_the_variants_reduce_to_the_chain(sensitivity, variant):
    queue = thesis(sensitivity, **SMALL, **variant, horizon=200, steps=2)
    ends = gs.sample(queue, 2000, seed=3)["in_system_path"][:, :, -1]
    assert_pmf(ends.ravel(), thesis(sensitivity, **SMALL).stationary_law())
    result = gs.estimate(queue._replace(horizon=20_000, steps=None), replications=20, seed=3)
    for name, estimate in result.items():
        assert_estimate(estimate, thesis(sensitivity, **SMALL).exact()[name])
        assert estimate.guarantee == "approximate"


def rate(x):
    return 0.6 + 0.4 * math.exp(-2 * x)


def customer_driven_abandonments(random, horizon):
    now, free_at, lost = 0, [0.0] * 10, 0
    while (now := now + random.exponential(1 / 9)) < horizon:
        wait = max(free_at[0] - now, 0)
        if wait > random.exponential(1 / 0.3):
            lost += 1
        else:
            heapq.heapreplace(free_at, now + wait + random.exponential(1 / rate(wait)))
    return lost / (9 * horizon)


def agent_driven_abandonments(random, horizon, lag=5, step=0.005, copies=400):
    """On a fine grid of time, with at most one event in a step."""
    present, lost, window = np.full(copies, 9), np.zeros(copies), round(lag / step)
    history, total = np.zeros((window, copies)), np.zeros(copies)
    for index in range(round(horizon / step)):
        line = np.maximum(present - 10, 0)
        total += line - history[index % window]
        history[index % window] = line
        serving = (0.6 + 0.4 * np.exp(-2 * total / window / 10)) * np.minimum(present, 10)
        u = random.random(copies) / step
        lost += (u >= 9) & (u < 9 + 0.3 * line)
        present += 2 * (u < 9) - (u < 9 + 0.3 * line + serving)
    return lost / (9 * horizon)


@pytest.mark.thorough
def test_the_variants_match_independent_simulations():
    random = np.random.default_rng(4)
    variants = {
        "customer": (
            {"horizon": 2000},
            [customer_driven_abandonments(random, 2000) for _ in range(20)],
        ),
        "agent": ({"lag": 5, "horizon": 60}, agent_driven_abandonments(random, 60)),
    }
    for driver, (times, shares) in variants.items():
        queue = thesis(2, **SMALL, driver=driver, **times)
        low_start = gs.sample(queue, 200_000 // times["horizon"], seed=4)["p_abandon"][:, 0]
        assert_mean(low_start, np.mean(shares), stats.sem(shares))


def test_two_starts_reveal_two_equilibria_and_scratch_ignores_the_horizon():
    queue = thesis(2, servers=230, arrival_rate=200, driver="agent", lag=30, horizon=100)
    low, high = gs.estimate(queue, ["p_wait"], replications=10, seed=5)["p_wait"].mean
    assert (low < 0.2, high > 0.8) == (True, True)
    assert queue._replace(horizon=1e4)._sampler().scratch == queue._sampler().scratch


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: thesis(1)._replace(service_rate=lambda x: 1 - x), "is -?0.* must stay positive"),
        (lambda: thesis(1)._replace(service_rate=0), "must be a positive rate"),
        (lambda: thesis(1)._replace(service_rate=lambda: 1), "raised TypeError"),
        (lambda: thesis(1)._replace(patience_rate=1e-9), "Set a capacity"),
        (lambda: thesis(1, driver="agent", horizon=1), "needs a lag"),
        (lambda: thesis(1, horizon=1), "takes no horizon"),
        (lambda: thesis(1, threshold=520), "together"),
        (lambda: thesis(2).qed_approximation(), "fall more slowly"),
        (lambda: thesis(0.5).policies(), "one equilibrium"),
        (lambda: thesis(1, driver="customer", horizon=1).exact(), "Use estimate"),
    ],
)
def test_bad_input(use, message):
    with pytest.raises(gs.ModelError, match=message):
        use()
