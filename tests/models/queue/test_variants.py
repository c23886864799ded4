"""The queue by random assignment, and under other disciplines."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from gpusim import backends
from gpusim.models.queue import variants
from tests.assertions import SIGNIFICANCE, assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles import forward, lattice, queues

METHODS = pytest.mark.parametrize("method", ["sandwich", "until_empty"])
DISCIPLINES = pytest.mark.parametrize("discipline", ["lifo", "random"])


def markovian(servers, load, **keywords):
    arrivals, service = gs.Exponential(rate=servers * load), gs.Exponential(rate=1)
    return gs.Queue(**{"arrivals": arrivals, "service": service, "servers": servers} | keywords)


def draws(model, size, seed=1):
    return gs.sample(model, size, seed=seed, workers=1)


def from_depth_one(queue, indices):
    start = variants.by_assignment(queue._station, "sandwich", first_depth=1)
    return backends.select("cpu").run(replace(queue._sampler(), start=start), 1, indices).columns()


def assert_erlang_c(sample, servers, load):
    truth = queues.erlang_c(servers * load, 1, servers)
    assert_pmf(sample["in_system_at_arrival"], truth.at_arrival)
    assert_pmf(sample["in_system"], truth.at_arrival)
    assert_cdf(sample["wait"], truth.wait_cdf)


@METHODS
@pytest.mark.parametrize(("servers", "load"), [(1, 0.6), (3, 0.6)])
def test_random_assignment_against_erlang_c(method, servers, load):
    queue = markovian(servers, load, method=method)
    assert_erlang_c(draws(queue, 50_000), servers, load)
    result = gs.estimate(queue, ["wait"], replications=300, seed=1, workers=1)
    assert_estimate(result["wait"], queues.erlang_c(servers * load, 1, servers).mean_wait)


def test_a_first_depth_of_one_is_exact():
    """Most draws then extend a past that earlier maxima have conditioned."""
    assert_erlang_c(from_depth_one(markovian(2, 0.6, method="sandwich"), range(200_000)), 2, 0.6)


@pytest.mark.slow
def test_the_bias_of_the_printed_sandwich_would_show():
    """The printed bound takes 0.003 from the chance of finding nobody: 9 standard errors here."""
    queue = markovian(3, 0.5, method="sandwich")
    chunks = (range(start, start + 250_000) for start in range(0, 2_000_000, 250_000))
    found = [from_depth_one(queue, chunk)["in_system_at_arrival"] for chunk in chunks]
    assert_mean(np.concatenate(found) == 0, 4 / 19)


@METHODS
def test_random_assignment_with_ties_against_the_chain(method):
    gap, service = {0: 0.2, 1: 0.3, 3: 0.5}, {0: 0.1, 1: 0.5, 4: 0.4}
    arrivals, work = (
        gs.Empirical(values=np.array(list(law)) / 10, weights=list(law.values()))
        for law in (gap, service)
    )
    sample = draws(gs.Queue(arrivals=arrivals, service=work, servers=2, method=method), 50_000)
    truth = lattice.lattice_queue(gap, service, 2, longest_wait=60)
    assert_pmf(np.round(10 * sample["wait"], 6), truth.wait_pmf)


@METHODS
@pytest.mark.parametrize(
    ("arrivals", "service"),
    [
        (gs.LogNormal(mean=0.6, sd=0.8), gs.Gamma(shape=0.6, mean=1)),
        (gs.Lomax(shape=2.5, scale=1), gs.Uniform(low=0.2, high=2)),
    ],
    ids=["lognormal/gamma", "Lomax/uniform"],
)
def test_the_methods_agree_where_no_formula_is_known(method, arrivals, service):
    queue = gs.Queue(arrivals=arrivals, service=service, servers=3)
    ours, theirs = draws(queue._replace(method=method), 30_000), draws(queue, 30_000, seed=2)
    for name in ("wait", "sojourn", "in_system", "in_system_at_arrival"):
        assert stats.ks_2samp(ours[name], theirs[name], method="asymp").pvalue > SIGNIFICANCE
    assert stats.ks_2samp(ours["workload"][:, 2], theirs["workload"][:, 2]).pvalue > SIGNIFICANCE


@DISCIPLINES
def test_moments_of_the_wait_under_other_disciplines(discipline):
    """The second is FIFO's over 1 - load for LIFO, and over 1 - load / 2 for random order."""
    queue, truth = markovian(3, 0.6, discipline=discipline), queues.erlang_c(1.8, 1, 3)
    sample = draws(queue, 200_000)
    square = 2 * truth.mean_wait / 1.2 / (1 - {"lifo": 0.6, "random": 0.3}[discipline])
    assert_mean(sample["wait"][:, None] ** [1, 2], [truth.mean_wait, square])
    assert_pmf(sample["in_system"], truth.at_arrival)


def forward_waits(gaps, services, servers, discipline, random):
    """In order of service. At a tie, a departure goes before an arrival."""
    free, line, waits, services = [0] * servers, deque(), [], iter(services)
    for now in np.cumsum(gaps).tolist():
        while line and (start := min(free)) <= now:
            if discipline == "random":
                line.rotate(int(random.random() * len(line)))
            waits.append(start - line.pop())
            free[free.index(start)] = start + next(services)
        if min(free) <= now:
            waits.append(0)
            free[free.index(min(free))] = now + next(services)
        else:
            line.append(now)
    return np.array(waits)


@DISCIPLINES
def test_service_levels_with_ties_against_forward_simulation(discipline):
    random, limits = np.random.default_rng(1), np.array([0, 1, 2, 5, 12])
    gaps, services = random.choice([0, 1, 3], 300_000), random.choice([1, 3], 300_000).tolist()
    waits = forward_waits(gaps, services, 2, discipline, random)
    queue = gs.Queue(
        arrivals=gs.Empirical(values=[0, 0.1, 0.3]),
        service=gs.Empirical(values=[0.1, 0.3]),
        servers=2,
        wait_limit=limits / 10,
        discipline=discipline,
    )
    result = gs.estimate(queue, ["service_level"], replications=100_000, seed=1, workers=1)
    truths, errors = np.transpose([forward.batch_means(waits <= limit) for limit in limits])
    assert_estimate(result["service_level"], truths, errors)


def test_a_quantile_of_the_wait_does_not_take_the_fifo_stretch():
    with pytest.raises(gs.ModelError, match="single draws"):
        gs.estimate(markovian(1, 0.5, discipline="lifo"), ["wait_p90"], stretch=100)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "sandwich", "patience": gs.Exponential(mean=1)}, '"sandwich" has no exact'),
        ({"method": "sandwich", "service": gs.LogNormal(mean=1, sd=1)}, "light tail.*LogNormal"),
        ({"discipline": "sjf"}, "'fifo', 'lifo' or 'random'"),
        ({"method": "until_empty"}, "10 servers at a load of 0.9.*never all idle"),
        (
            {"method": "until_empty", "servers": 3, "arrivals": gs.Deterministic(value=1)}
            | {"service": gs.Uniform(low=1.1, high=1.5)},
            "never all idle",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        draws(markovian(10, 0.9)._replace(**keywords), 1)
