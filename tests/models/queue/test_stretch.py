"""The stationary stretch and its controls, against the oracles of the single draws."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import gpusim as gs
from gpusim import backends
from gpusim.backends.cpu import CpuBackend, supported_instruction_sets
from gpusim.models.queue import stretch
from tests.assertions import assert_estimate, assert_mean
from tests.oracles import laws, queues
from tests.oracles.lattice import lattice_queue
from tests.registry import bits

# Between them these reach every family that lanes can draw.
LAWS = {
    gs.Exponential(mean=1): laws.exponential(1),
    gs.Gamma(shape=0.5, mean=1): laws.continuous(stats.gamma(0.5, scale=2)),
    gs.Erlang(shape=3, mean=1): laws.continuous(stats.gamma(3, scale=1 / 3)),
    gs.LogNormal(log_mean=-0.2, log_sd=0.6): laws.continuous(stats.lognorm(0.6, 0, math.exp(-0.2))),
    gs.Deterministic(value=1): laws.discrete([1]),
    gs.Uniform(low=0.2, high=1.8): laws.continuous(stats.uniform(0.2, 1.6)),
    gs.Weibull(shape=0.8, scale=1): laws.continuous(stats.weibull_min(0.8)),
    gs.Pareto(shape=9, scale=1): laws.continuous(stats.pareto(9)),
    gs.Lomax(shape=12, scale=11): laws.continuous(stats.lomax(12, scale=11)),
    gs.HyperExponential(probabilities=[0.8, 0.2], rates=[2, 0.4]): laws.hyperexponential(
        [0.8, 0.2], [2, 0.4]
    ),
    gs.Empirical(values=[0, 1, 1, 2.5]): laws.discrete([0, 1, 2.5], [0.25, 0.5, 0.25]),
}
every_law = pytest.mark.parametrize("law", LAWS, ids=repr)
COUNTS = ["in_system_distribution", "in_system_at_arrival_distribution"]


def assert_distribution(estimate, pmf):
    """Bins that few replications reach have unreliable errors, so only the others are compared."""
    size = min(len(estimate.mean) - 1, len(pmf))
    common = np.flatnonzero(pmf[:size] > 2e-3)
    assert len(common) > 2
    miss = np.abs(estimate.mean[common] - pmf[common])
    assert np.all(miss <= 4.5 * estimate.standard_error[common] + 1e-10)
    assert estimate.mean.sum() == pytest.approx(1, abs=0.01)


@every_law
def test_every_law_of_gaps_matches_gi_m_c(law):
    limits = [0, 0.5, 3]
    queue = gs.Queue(arrivals=law, service=gs.Exponential(mean=2), servers=3, wait_limit=limits)
    quantities = ["wait", "p_wait", "service_level", "in_system", "in_system_at_arrival", *COUNTS]
    result = gs.estimate(queue, quantities, replications=1000, stretch=500, seed=1)
    truth = queues.gi_m_c(LAWS[law], 0.5, 3)
    assert_estimate(result["wait"], truth.mean_wait)
    assert_estimate(result["p_wait"], truth.p_wait)
    assert_estimate(result["service_level"], truth.wait_cdf(np.array(limits)))
    for name, pmf in (("in_system", truth.in_time), ("in_system_at_arrival", truth.at_arrival)):
        assert_estimate(result[name], pmf @ np.arange(len(pmf)))
        assert_distribution(result[f"{name}_distribution"], pmf)


@every_law
def test_every_law_of_service_matches_pollaczek_khinchine(law):
    oracle, rate = LAWS[law], 0.7 / law.mean
    (wait,) = queues.pollaczek_khinchine(rate, [oracle.mean, oracle.weights @ oracle.nodes**2])
    queue = gs.Queue(arrivals=gs.Exponential(rate=rate), service=law)
    result = gs.estimate(queue, rtol=0.002, seed=2)
    truths = {"wait": wait, "p_wait": 0.7, "sojourn": wait + oracle.mean, "utilization": 0.7}
    for name, truth in (truths | {"in_queue": rate * wait, "in_system": rate * wait + 0.7}).items():
        assert_estimate(result[name], truth)


@pytest.mark.parametrize(
    ("law", "twin"),
    [
        (gs.Pareto(shape=3.2, scale=1), stats.pareto(3.2)),
        (gs.Lomax(shape=4, scale=3), stats.lomax(4, scale=3)),
        (gs.Pareto(shape=4.5, scale=1), stats.pareto(4.5)),
        (gs.Lomax(shape=5, scale=4), stats.lomax(5, scale=4)),
    ],
    ids=["Pareto 3.2", "Lomax 4", "Pareto 4.5", "Lomax 5"],
)
def test_tails_that_leave_few_moments(law, twin):
    def wait(rtol, **keys):
        return gs.estimate(gs.Queue(**keys), "wait", rtol=rtol, estimator="exact", seed=2)["wait"]

    rate = 0.5 / law.mean
    truth = queues.pollaczek_khinchine(rate, [twin.mean(), twin.moment(2)])[0]
    assert_estimate(wait(0.03, arrivals=gs.Exponential(rate=rate), service=law), truth)
    truth = queues.gi_m_c(laws.continuous(twin), 0.8, 2).mean_wait
    assert_estimate(wait(0.01, arrivals=law, service=gs.Exponential(rate=0.8), servers=2), truth)


@every_law
def test_every_control_has_mean_zero_and_lanes_change_no_bit(law):
    queue = gs.Queue(arrivals=law, service=law, servers=2, wait_limit=0.3)
    kernel = stretch.stationary_run(queue._station, []).kernel(67)
    assert_mean(backends.select("cpu").run(kernel, 3, range(10_000)).columns()["controls"], 0)
    runs = [
        bits(CpuBackend(name).run(kernel, 3, range(11))) for name in supported_instruction_sets()
    ]
    assert all(run == runs[0] for run in runs)


def test_a_stretch_of_one_customer_is_stationary():
    """A start that was not exact, or a realised duration in a denominator, would show here."""
    queue = gs.Queue(
        arrivals=gs.Erlang(shape=2, mean=1), service=gs.Exponential(mean=1.2), servers=2
    )
    result = gs.estimate(queue, ["wait", *COUNTS], replications=100_000, stretch=1, seed=4)
    truth = queues.gi_m_c(laws.continuous(stats.gamma(2, scale=0.5)), 1 / 1.2, 2)
    assert_estimate(result["wait"], truth.mean_wait)
    assert_distribution(result[COUNTS[0]], truth.in_time)
    assert_distribution(result[COUNTS[1]], truth.at_arrival)


def test_ties_that_floats_blur_are_kept_over_a_long_stretch():
    queue = gs.Queue(
        arrivals=gs.Empirical(values=[0, 0.1, 0.2]),
        service=gs.Empirical(values=[0, 0.1, 0.3, 0.3]),
        servers=2,
        wait_limit=0.3,
    )
    truth = lattice_queue({0: 1 / 3, 1: 1 / 3, 2: 1 / 3}, {0: 0.25, 1: 0.25, 3: 0.5}, 2)
    quantities = ["p_wait", "service_level", "wait_p60", COUNTS[1]]
    result = gs.estimate(queue, quantities, replications=400, stretch=10_000, seed=5)
    assert_estimate(result["p_wait"], truth.p_wait)
    assert_estimate(result["service_level"], truth.wait_pmf[:4].sum())
    assert_distribution(result[COUNTS[1]], truth.at_arrival)
    quantile = np.searchsorted(np.cumsum(truth.wait_pmf), 0.6) / 10
    assert result["wait_p60"].confidence_interval() == pytest.approx((quantile, quantile))


@pytest.mark.thorough
@pytest.mark.parametrize("length", [0, None])
def test_quantiles_of_the_wait(length):
    queue = gs.Queue(arrivals=gs.Exponential(rate=1.5), service=gs.Exponential(rate=1), servers=2)
    truth, rtol = queues.erlang_c(1.5, 1, 2), 0.02 if length == 0 else 0.005
    names = ["wait_p20", "wait_p50", "wait_p99.5"]
    result = gs.estimate(queue, names, rtol=rtol, stretch=length, seed=6)
    assert result["wait_p20"].confidence_interval() == (0, 0)
    for name, level in (("wait_p50", 0.5), ("wait_p99.5", 0.995)):
        quantile = optimize.brentq(lambda x, level=level: truth.wait_cdf(x) - level, 0, 99)
        assert_estimate(result[name], quantile)
        low, high = result[name].confidence_interval()
        assert 0 < high - low <= 2 * rtol * result[name].mean
        assert (result[name].guarantee, result[name].view) == ("consistent", "at arrivals")


def test_controls_with_infinite_variance_are_left_out():
    def count(shape):
        service = gs.Pareto(shape=shape, scale=1)
        queue = gs.Queue(arrivals=gs.Exponential(mean=5), service=service)
        return len(stretch._controls(queue._station))

    # Bounded features (3) times the innovations with variance: gap, its square, capped service.
    assert count(1.9) == 3 * 3
    assert count(1.9) < count(2.5) < count(3.5) < count(4.5) < count(5.5) < count(7.5) == 39


def test_an_infinite_variance_is_warned_of():
    queue = gs.Queue(arrivals=gs.Exponential(mean=5), service=gs.Pareto(shape=2.8, scale=1))
    with pytest.warns(gs.GpusimWarning, match="variance of wait is infinite.*cannot be trusted"):
        result = gs.estimate(queue, ["wait", "p_wait"], replications=500, seed=7)
    assert len(result.warnings) == 1
    assert_estimate(result["p_wait"], queue.load)


def test_controls_cut_the_variance_and_scratch_ignores_the_length():
    queue = gs.Queue(arrivals=gs.Exponential(rate=1.5), service=gs.Exponential(rate=1), servers=2)
    run = stretch.stationary_run(queue._station, [])
    plain = backends.select("cpu").run(run.kernel(2000), 8, range(400)).columns()["wait"]
    controlled = gs.estimate(queue, ["wait"], replications=400, stretch=2000, seed=8)["wait"]
    assert stats.sem(plain) ** 2 > 50 * controlled.standard_error**2
    assert run.kernel(10**9).scratch == run.kernel(1).scratch
