"""Queues whose customers give up, against birth-death chains, formulas and a forward run."""

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from tests.assertions import assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles import losses
from tests.oracles.chains import mean_excess
from tests.oracles.forward import batch_means
from tests.oracles.queues import erlang_c

UNIT = gs.Exponential(rate=1)
SIZES = pytest.mark.parametrize("size", [4000, pytest.param(100_000, marks=pytest.mark.slow)])


def markovian(rate, servers, patience, **more):
    arrivals = gs.Exponential(rate=rate)
    return gs.Queue(arrivals=arrivals, service=UNIT, servers=servers, patience=patience, **more)


@SIZES
@pytest.mark.parametrize(("rate", "servers", "theta"), [(0.7, 1, 0.3), (4.5, 3, 2), (9, 10, 0.5)])
def test_draws_follow_erlang_a(rate, servers, theta, size):
    draws = gs.sample(markovian(rate, servers, gs.Exponential(rate=theta)), size, seed=1)
    pmf = losses.erlang_a(rate, servers, theta)
    assert_pmf(draws["in_system"], pmf)
    assert_pmf(draws["in_system_at_arrival"], pmf)
    line = mean_excess(pmf, servers)
    assert_mean(draws["in_queue"], line)
    assert_mean(draws["wait"], line / rate)
    assert_mean(draws["p_abandon"], theta * line / rate)
    assert_mean(draws["utilization"], (rate - theta * line) / servers)
    assert_mean(draws["sojourn"], mean_excess(pmf) / rate)
    assert_mean(draws["workload"] - draws["workload_in_time"], 0)


PATIENCES = {
    "deterministic": (gs.Deterministic(value=0.5), lambda x: 1.0 * (x < 0.5)),
    "uniform": (gs.Uniform(low=0, high=2), stats.uniform(0, 2).sf),
    "lomax": (gs.Lomax(shape=3.5, scale=1), stats.lomax(3.5).sf),
    "balking": (
        gs.Empirical(values=[0, 3], weights=[3, 1]),
        lambda x: np.where(x < 3, 0.25, 0),
    ),
}


@SIZES
@pytest.mark.parametrize("name", PATIENCES)
def test_the_offered_wait_follows_baccelli_and_hebuterne(name, size):
    patience, survival = PATIENCES[name]
    draws = gs.sample(markovian(3.3, 3, patience), size, seed=2)
    offered = losses.offered_wait(3.3, 3, survival)
    assert_cdf(draws["workload"][:, 0], offered.cdf)
    assert_cdf(draws["workload_in_time"][:, 0], offered.cdf)


@pytest.mark.parametrize("stretch", [0, None])
@pytest.mark.parametrize("name", PATIENCES)
def test_estimates_count_those_who_abandon_as_documented(name, stretch):
    patience, survival = PATIENCES[name]
    offered = losses.offered_wait(3.3, 3, survival)
    times, weights = offered.times, offered.weights
    served = weights * np.where(times > 0, survival(times), 1)
    wait = weights @ np.cumsum(survival(times) * np.diff(times, prepend=0))
    truths = {
        "wait": wait,
        "p_wait": 1 - weights[0],
        "p_abandon": 1 - served.sum(),
        "p_served": served.sum(),
        "served_wait": served @ times / served.sum(),
        "service_level": [served[times <= limit].sum() for limit in (0, 0.3, 10)],
        "sojourn": wait + served.sum(),
        "in_queue": 3.3 * wait,
        "in_system": 3.3 * (wait + served.sum()),
        "in_system_at_arrival": 3.3 * (wait + served.sum()),
        "utilization": 1.1 * served.sum(),
    }
    queue = markovian(3.3, 3, patience, wait_limit=[0, 0.3, 10])
    count = 4000 if stretch == 0 else 200
    result = gs.estimate(queue, list(truths), replications=count, stretch=stretch, seed=3)
    assert (result.stretch == 0) == (stretch == 0)
    for quantity, truth in truths.items():
        assert_estimate(result[quantity], truth, truth_error=1e-5)
    assert result["served_wait"].guarantee == "consistent"
    assert result["wait"].guarantee == "unbiased"


def test_quantiles_and_distributions_come_from_the_stretch():
    names = ["wait_p90", "in_system_distribution", "in_system_at_arrival_distribution"]
    result = gs.estimate(markovian(4, 4, UNIT), names, rtol=0.01, seed=4)
    assert result.stretch
    offered = losses.offered_wait(4, 4, stats.expon.sf)
    beyond = (1 - offered.weights.cumsum()) * stats.expon.sf(offered.times)
    assert_estimate(result["wait_p90"], offered.times[np.argmax(beyond < 0.1)], truth_error=1e-4)
    for name in names[1:]:
        each = result[name]
        misses = each.mean[:10] - stats.poisson.pmf(range(10), 4)
        assert np.all(np.abs(misses) < 4.5 * each.standard_error[:10])


@pytest.mark.slow
def test_the_interval_of_the_served_wait_matches_its_spread():
    queue = markovian(5, 2, UNIT)
    runs = [
        gs.estimate(queue, "served_wait", replications=100, stretch=0, seed=seed)["served_wait"]
        for seed in range(80)
    ]
    ratio = np.std([run.mean for run in runs]) / np.mean([run.standard_error for run in runs])
    assert 0.65 < ratio < 1.35


def lognormal(generator, mean, sd, size):
    spread = np.log1p((sd / mean) ** 2)
    return generator.lognormal(np.log(mean) - spread / 2, np.sqrt(spread), size)


FORWARD = {
    "lognormal": (
        (gs.Erlang(shape=2, mean=0.19), gs.LogNormal(mean=1, sd=1), gs.Weibull(shape=0.8, scale=1)),
        lambda g, n: (g.gamma(2, 0.095, n), lognormal(g, 1, 1, n), g.weibull(0.8, n)),
        1,
    ),
    # In tenths, which floating point cannot hold, against a forward run in whole numbers.
    "ties": (
        tuple(gs.Empirical(values=v) for v in ([0, 0.1, 0.2], [0.3, 0.7], [0, 0.1, 0.3])),
        lambda g, n: [g.choice(v, n) for v in ([0.0, 1, 2], [3.0, 7], [0.0, 1, 3])],
        0.1,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FORWARD)
def test_agrees_with_a_forward_simulation(name):
    (arrivals, service, patience), draw, unit = FORWARD[name]
    queue = gs.Queue(arrivals=arrivals, service=service, servers=5, patience=patience)
    waits, served, found = losses.simulate(*draw(np.random.default_rng(5), 4 * 10**6), 5)
    series = {"wait": unit * waits, "p_abandon": ~served, "in_system_at_arrival": found}
    draws = gs.sample(queue, 60_000, seed=5)
    result = gs.estimate(queue, [*series, "served_wait"], replications=1000, seed=5)
    for quantity, values in series.items():
        assert_mean(draws[quantity], *batch_means(values))
        assert_estimate(result[quantity], *batch_means(values))
    assert_estimate(result["served_wait"], *batch_means(unit * waits[served]))
    for count in (2, 4, 6, 8):
        assert_mean(draws["in_system_at_arrival"] <= count, *batch_means(found <= count))


def test_no_patience_gives_erlang_b():
    queue = markovian(4, 5, gs.Deterministic(value=0))
    result = gs.estimate(queue, seed=6)
    assert_estimate(result["p_abandon"], losses.erlang_b(4, 5)[-1])
    for name in ("wait", "served_wait", "in_queue"):
        assert result[name].confidence_interval() == (0, 0)


@pytest.mark.parametrize("patience", [gs.Deterministic(value=60), gs.Exponential(mean=1e12)])
def test_long_patience_gives_the_plain_queue(patience):
    draws = gs.sample(markovian(1, 2, patience), 4000, seed=7)
    assert_pmf(draws["in_system"], erlang_c(1, 1, 2).in_time)


@SIZES
@pytest.mark.parametrize("service", [UNIT, gs.Weibull(shape=1, scale=1)], ids=["tilted", "split"])
def test_a_stable_queue_takes_a_patience_of_infinite_mean(service, size):
    queue = markovian(2.4, 3, gs.Lomax(shape=0.5, scale=0.5))._replace(service=service)
    survival = stats.lomax(0.5, scale=0.5).sf
    offered = losses.offered_wait(2.4, 3, survival)
    draws = gs.sample(queue, size, seed=7)
    assert_cdf(draws["workload"][:, 0], offered.cdf)
    line = 2.4 * offered.weights @ (np.sqrt(1 + 2 * offered.times) - 1)
    assert_mean(draws["in_queue"], line)
    result = gs.estimate(queue, replications=200, stretch=1000, seed=7)
    assert_estimate(result["in_queue"], line)
    assert_estimate(result["p_abandon"], 1 - offered.weights @ survival(offered.times))
    with pytest.raises(gs.ModelError, match=r"infinite mean.*at least 3 servers"):
        gs.sample(queue._replace(servers=2), 1)


def test_nobody_abandons_a_queue_without_patience():
    queue = markovian(1, 2, None)
    for stretch in (0, None):
        names = ["p_abandon", "wait", "served_wait"]
        result = gs.estimate(queue, names, rtol=0.1, stretch=stretch, seed=8)
        assert result["p_abandon"].confidence_interval() == (0, 0)
        assert result["served_wait"].mean == result["wait"].mean
    assert "p_abandon" not in gs.estimate(queue, rtol=0.1, seed=8)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_answers_scale_with_time(scale):
    def waits(unit):
        queue = gs.Queue(
            arrivals=gs.Erlang(shape=2, mean=0.4 * unit),
            service=gs.LogNormal(mean=unit, sd=unit),
            servers=2,
            patience=gs.Exponential(mean=unit),
        )
        return gs.sample(queue, 300, seed=9)["wait"] / unit

    np.testing.assert_allclose(waits(scale), waits(1), atol=1e-6)


def test_a_quantile_of_the_served_wait_is_refused():
    with pytest.raises(gs.ModelError, match="keep the draws in which p_served"):
        gs.estimate(markovian(1, 1, UNIT), "served_wait_p90")


@pytest.mark.slow
def test_a_large_overloaded_queue_is_refused_with_the_reason():
    with pytest.raises(gs.ModelError, match=r"had not met.*offered load of 600 on 300 servers"):
        gs.sample(markovian(600, 300, UNIT), 1)
