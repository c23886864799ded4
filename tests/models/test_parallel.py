"""Fork-join, random assignment and the bare walk, against closed forms and forward simulation."""

import numpy as np
import pytest

import gpusim as gs
from gpusim.backends.cpu import CpuBackend
from tests.assertions import assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles import forward, laws, queues
from tests.oracles.heavy_tails import HEAVY_TAILS, workload_cdf

TASK = gs.Exponential(mean=1)


def draws(model, size):
    return gs.sample(model, size, seed=1, workers=1)


def stretches(model, names):
    return gs.estimate(model, names, replications=1000, stretch=300, seed=2, workers=1)


@pytest.mark.parametrize("load", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("task", [TASK, gs.Weibull(shape=1, scale=1)], ids=["tilted", "split"])
def test_two_nodes_against_nelson_and_tantawi(load, task):
    model = gs.ForkJoin(arrivals=gs.Exponential(rate=load), services=task, nodes=2)
    sample, truth = draws(model, 200_000 if task is TASK else 12_000), (12 - load) / (8 - 8 * load)
    assert_mean(sample["sojourn"], truth)
    for wait in sample["wait"].T:
        assert_cdf(wait, queues.erlang_c(load, 1, 1).wait_cdf)
    assert_estimate(stretches(model, ["sojourn"])["sojourn"], truth)


def forward_sojourns(gaps, services):
    """Lindley's recursion at each node, as a walk less its running minimum."""
    walk = np.cumsum(np.vstack([0 * services[:1], (services - gaps[:, None])[:-1]]), axis=0)
    return (walk - np.minimum.accumulate(walk) + services).max(axis=1)[10_000:]


def assert_like_forward(model, gaps, services, size):
    run, sojourn = forward_sojourns(gaps, services), draws(model, size)["sojourn"]
    assert_mean(sojourn, *forward.batch_means(run))
    for cut in np.quantile(run, [0.2, 0.5, 0.9, 0.99]) + 1e-6:
        assert_mean(sojourn > cut, *forward.batch_means(run > cut))
    return run


def test_dependent_rows_against_forward_simulation():
    random = np.random.default_rng(1)
    table = random.exponential(size=(50, 1)) * [0.5, 0.7, 0] + random.uniform(size=(50, 3)) / 2
    model = gs.ForkJoin(arrivals=gs.Erlang(shape=2, mean=1.5), table=table)
    gaps, rows = random.gamma(2, 0.75, 10**6), random.integers(50, size=10**6)
    run = assert_like_forward(model, gaps, table[rows], 100_000)
    median = stretches(model, ["sojourn_p50"])["sojourn_p50"]
    assert median.mean == pytest.approx(np.median(run), rel=0.02)


def test_heavy_and_light_nodes_against_forward_simulation():
    service = [
        gs.LogNormal(mean=1, sd=1.5),
        gs.Deterministic(value=1.2),
        gs.Lomax(shape=4, scale=3),
    ]
    random, size, sigma = np.random.default_rng(1), 10**6, np.log(3.25) ** 0.5
    tasks = random.lognormal(-(sigma**2) / 2, sigma, size), [1.2] * size, 3 * random.pareto(4, size)
    model = gs.ForkJoin(arrivals=gs.Gamma(shape=0.5, mean=2), services=service)
    assert_like_forward(model, random.gamma(0.5, 4, size), np.column_stack(tasks), 30_000)


def test_light_tails_need_scratch_in_proportion_to_the_nodes():
    launches = []

    class Cramped(CpuBackend):
        def first_room(self, kernel):
            return 64 * 100, 2**40

        def launch(self, launch):
            launches.append(launch)
            return super().launch(launch)

    model = gs.ForkJoin(arrivals=gs.Exponential(rate=0.95), services=TASK, nodes=100)
    Cramped().run(model._sampler(), 1, range(10))
    assert len(launches) == 1


def test_random_assignment_splits_poisson_arrivals_into_independent_queues():
    service = gs.Empirical(values=[0.5, 3], weights=[4, 1])
    model = gs.RandomAssignment(arrivals=gs.Exponential(rate=2.4), service=service, servers=4)
    sample, truth = draws(model, 50_000), queues.m_g_1(0.6, laws.discrete([0.5, 3], [4, 1]))
    for values in (sample["wait"], *sample["workload"].T):
        assert_cdf(values, truth.wait_cdf)
    assert_mean(sample["workload"][:, :2].prod(axis=1), truth.mean_wait**2)
    assert_estimate(stretches(model, ["sojourn"])["sojourn"], truth.mean_wait + 1)


@pytest.mark.parametrize("size", [5000, pytest.param(200_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("service", "law"), HEAVY_TAILS.values(), ids=HEAVY_TAILS)
def test_random_assignment_with_heavy_tails_against_pollaczek_khinchine(service, law, size):
    model = gs.RandomAssignment(arrivals=gs.Exponential(rate=1.8), service=service, servers=3)
    workload, cdf = draws(model, size)["workload"], workload_cdf(0.6, law)
    for values in workload.T:
        assert_cdf(values, cdf)
    assert_cdf(workload.max(axis=1), lambda x: cdf(x) ** 3)


def test_random_assignment_with_renewal_arrivals_against_forward_simulation():
    random, size = np.random.default_rng(1), 10**6
    service, law = HEAVY_TAILS["lognormal"]
    work = law.rvs((size, 1), random) * np.eye(2)[random.integers(2, size=size)]
    walk = np.cumsum(work - random.gamma(0.5, 2, (size, 1)), axis=0)
    run = (walk - np.minimum.accumulate(walk)).min(axis=1)
    model = gs.RandomAssignment(arrivals=gs.Gamma(shape=0.5, mean=1), service=service, servers=2)
    least = draws(model, 30_000)["workload"].min(axis=1)
    for cut in 0, 1, 4:
        assert_mean(least > cut, *forward.batch_means(run > cut))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_ruin_against_cramer_and_lundberg(scale):
    capital = np.array([0, 2, 10])
    claims, premiums = gs.Exponential(mean=scale), gs.Exponential(mean=1.25 * scale)
    walk = gs.RandomWalk(up=claims, down=premiums, level=capital * scale)
    assert_mean(draws(walk, 100_000)["ruin"], 0.8 * np.exp(-0.2 * capital))


def test_the_maximum_still_to_come_has_one_law_at_every_step():
    up = gs.Empirical(values=[0, 0.2], weights=[2, 1])
    sample = draws(gs.RandomWalk(up=up, down=gs.Deterministic(value=0.1), steps=20), 50_000)
    assert_mean(sample["position"], -np.arange(21) / 30)
    rises = np.round(10 * (sample["future_maximum"] - sample["position"]), 6)
    for step in (0, 7, 20):
        assert_pmf(rises[:, step], 0.5 ** np.arange(1, 40))


def test_a_walk_that_cannot_rise_has_the_maximum_0():
    walk = gs.RandomWalk(up=[gs.Uniform(low=0, high=1)] * 2, down=gs.Deterministic(value=1))
    assert not draws(walk, 100)["maximum"].any()


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        (gs.ForkJoin, {"services": [TASK, gs.Exponential(mean=3)]}, "Node 1 is unstable.* 1.5"),
        (gs.ForkJoin, {"services": TASK}, "needs nodes"),
        (gs.ForkJoin, {"services": [TASK] * 2, "nodes": 3}, "nodes=3, but services for 2"),
        (gs.ForkJoin, {"services": TASK, "table": [[1]]}, "either services, or table"),
        (gs.ForkJoin, {"table": [[1, 1], [1]]}, "all of one length"),
        (gs.ForkJoin, {"table": [[1, 0]]}, "column 1 is all 0"),
        (gs.ForkJoin, {"table": [[1, -1]]}, r"\[0\]\[1\] is -1"),
        (gs.ForkJoin, {"table": [[1, 1]], "unit": "s"}, "table has a unit but"),
        (gs.RandomAssignment, {"service": gs.Exponential(mean=4), "servers": 2}, "At least 3"),
    ],
)
def test_bad_nodes_are_explained(kind, keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        kind(arrivals=gs.Exponential(mean=2), **keywords)


def test_a_walk_must_drift_down():
    with pytest.raises(gs.ModelError, match="does not drift down"):
        gs.RandomWalk(up=TASK, down=TASK)
