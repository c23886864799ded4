"""Fluid networks against closed forms, eigenvectors and forward simulation."""

import numpy as np
import pytest

import gpusim as gs
from tests.assertions import assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles import fluid, forward, laws, queues
from tests.oracles.heavy_tails import HEAVY_TAILS, workload_cdf

JOB = gs.Exponential(mean=1)
SOURCE = gs.Source(rate=1, jobs={0: JOB})
CYCLE = [[-0.5, 0.5, 0], [0, -0.2, 0.2], [1, 0, -1]]  # It only goes one way round.


def draws(model, size):
    return gs.sample(model, size, seed=1, workers=1)


def stretches(model, names):
    return gs.estimate(model, names, replications=1000, stretch=500, seed=2, workers=1)


@pytest.mark.thorough
def test_ten_stations_in_tandem():
    """Chen's Table 4.1. The second moments are from busy periods; the table's are too high."""
    speeds = np.linspace(1.55, 1.1, 10)
    tandem = gs.FluidNetwork(sources=[SOURCE], speeds=speeds, routing=np.eye(10, k=1))
    content = draws(tandem, 300_000)["content"]
    means = np.diff(1 / (speeds - 1), prepend=0)
    assert_mean(content, means)
    squares = [10.247934, 0.159279, 0.232099, 0.353224, 0.567602, 0.978296, 1.851852, 4]
    assert_mean(content**2, [*squares, 10.555556, 39.259259])
    for k in (0, 4, 9):
        load = 1 / speeds[k]
        assert_cdf(content[:, : k + 1].sum(axis=1), lambda y, p=load: _mm1_cdf(y, p))
    assert_estimate(stretches(tandem, ["content"])["content"], means)


def _mm1_cdf(y, load):
    return (y >= 0) * (1 - load * np.exp(-(1 - load) * y))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("sources", "speeds", "routing", "generator"),
    [
        (
            [([0.4], [1, 0.5, 0]), ([0.3], [0, 1, 0])],
            [[1, 1.5, 0.8]],
            [[0.1, 0.4, 0.3], [0.2, 0, 0.4], [0.3, 0.1, 0]],
            [[0]],
        ),
        (
            [([0.5], [0, 0, 1]), ([0.2], [1, 0, 0])],
            [[0.9, 0.4, 1]],
            [[0, 0, 0], [0.5, 0, 0], [0.3, 0.5, 0]],
            [[0]],
        ),
        (
            [([0.6, 0, 0.6], [1, 0]), ([0, 0.1, 0], [0.5, 1])],
            [[2, 0.5], [0.4, 1.2], [0, 1]],
            [[0, 0.7], [0.3, 0]],
            CYCLE,
        ),
        # The stations are slow by turns, so that the bound needs a negative speed.
        ([([0.5, 0.5], [1, 0])], [[2, 0], [0.2, 2]], [[0, 1], [0, 0]], [[-1, 1], [1, -1]]),
    ],
    ids=["feedback", "numbered against the flow", "modulated", "by turns"],
)
def test_networks_against_forward_simulation(sources, speeds, routing, generator):
    def network(job):
        return gs.FluidNetwork(
            sources=[
                gs.Source(
                    rate=max(rates),
                    states=np.flatnonzero(rates),
                    jobs={i: job(mean) for i, mean in enumerate(means) if mean},
                )
                for rates, means in sources
            ],
            speeds=speeds,
            routing=routing,
            generator=generator if len(generator) > 1 else None,
        )

    def features(y):
        return np.column_stack([y, y < 1e-9, y > 1, y[:, 0] * y[:, 1]])

    light = network(lambda mean: gs.Exponential(mean=mean))
    # A Weibull law of shape 1 is exponential, but takes the route of the heavy tails.
    mixed = network(lambda m: gs.Weibull(shape=1, scale=1) if m == 1 else gs.Exponential(mean=m))
    run = features(fluid.simulate(sources, speeds, routing, generator, 1_000_000, seed=1))
    truths, errors = np.transpose([forward.batch_means(column) for column in run.T])
    assert_mean(features(draws(light, 60_000)["content"]), truths, errors)
    assert_mean(features(draws(mixed, 15_000)["content"]), truths, errors)
    result, size = stretches(light, ["content", "p_empty"]), len(routing)
    assert_estimate(result["content"], truths[:size], errors[:size])
    assert_estimate(result["p_empty"], truths[size : 2 * size], errors[size : 2 * size])


@pytest.mark.parametrize("size", [5000, pytest.param(200_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("job", "law"), HEAVY_TAILS.values(), ids=HEAVY_TAILS)
def test_heavy_tails_in_tandem_against_pollaczek_khinchine(job, law, size):
    sources = [gs.Source(rate=rate, jobs={0: job}) for rate in (0.2, 0.4)]
    tandem = gs.FluidNetwork(sources=sources, speeds=[2, 1], routing=np.eye(2, k=1))
    sample = draws(tandem, size)
    assert_cdf(sample["content"][:, 0], workload_cdf(0.3, law))
    assert_cdf(sample["total_content"], workload_cdf(0.6, law))
    assert_estimate(stretches(tandem, ["p_empty"])["p_empty"], [0.7, 0.4])


def test_jobs_of_infinite_variance_have_no_mean_content():
    source = gs.Source(rate=0.01, jobs={0: gs.Pareto(shape=1.9, scale=1)})
    station = gs.FluidNetwork(sources=[source], speeds=[1])
    assert "infinite variance" in station._cautions()[0]
    with pytest.raises(gs.ModelError, match="mean of total_content is infinite"):
        gs.estimate(station)


def test_an_environment_that_is_not_reversible_against_eigenvectors():
    rates, means, speeds = [2, 0.2, 0.5], [0.8, 1, 2], [1, 1.5, 2]
    sources = [
        gs.Source(rate=rate, jobs={0: gs.Exponential(mean=mean)}, states=[state])
        for state, (rate, mean) in enumerate(zip(rates, means, strict=True))
    ]
    station = gs.FluidNetwork(sources=sources, speeds=np.c_[speeds], generator=CYCLE)
    sample, cdf = draws(station, 200_000), fluid.modulated_station(CYCLE, rates, means, speeds)
    occupancy = np.array([2, 5, 1]) / 8
    assert_pmf(sample["environment"], occupancy)
    for state, share in enumerate(occupancy):
        content = sample["total_content"][sample["environment"] == state]
        assert_cdf(content, lambda y, s=state, p=share: (y >= 0) * cdf(y)[:, s] / p)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_bounded_jobs_at_any_scale_against_pollaczek_khinchine(scale):
    job = gs.Uniform(low=0, high=2 * scale)
    source = gs.Source(rate=0.05 / scale, jobs={1: job})  # Too light to tilt to the root.
    content = draws(gs.FluidNetwork(sources=[source], speeds=[0, 1]), 200_000)["content"] / scale
    assert not content[:, 0].any()
    assert_mean(content[:, 1:] ** [1, 2], queues.pollaczek_khinchine(0.05, [1, 4 / 3, 2]))


def test_separate_stations_have_their_own_laws():
    jobs = gs.Empirical(values=[0.5, 3], weights=[4, 1])
    sources = [gs.Source(rate=0.5, jobs={i: jobs}) for i in range(3)]
    content = draws(gs.FluidNetwork(sources=sources, speeds=[1, 4, 1]), 50_000)["content"]
    truth = queues.m_g_1(0.5, laws.discrete([0.5, 3], [4, 1]))
    assert_cdf(content[:, 2], truth.wait_cdf)
    assert_mean(content[:, 0] * content[:, 2], truth.mean_wait**2)


def test_units():
    source = gs.Source(rate="30/h", jobs={0: gs.Exponential(mean="1 min")})
    network = gs.FluidNetwork(sources=[source], speeds=[1], generator=[[0, "1/h"], ["2/h", 0]])
    assert_mean(draws(network, 5000)["total_content"], 60)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"speeds": [2, 0.8], "routing": [[0, 1], [0, 0]]}, "Station 1 is unstable.* 1.25"),
        ({"speeds": [0, 1]}, "Station 0 is unstable"),
        ({"routing": [[0.5, 0.6], [0, 0]]}, "Row 0 of routing sums to 1.1"),
        ({"routing": [[0, -0.5], [0, 0]]}, "negative"),
        ({"routing": [[0, 1], [1, 0]]}, "closed"),
        ({"routing": [[0]]}, "1 rows, but there are 2 speeds"),
        ({"speeds": [[2, 2], [2, 2]]}, "speeds has 2 rows"),
        ({"speeds": [[2, 2], [2]]}, "speeds must be a list"),
        ({"generator": [[-1, 1], [0, 0]]}, "reducible: state 0 cannot be reached from state 1"),
        ({"generator": [[0.5, 0.5], [1, 0]]}, "rates, not probabilities"),
        ({"generator": [[1, -1], [1, -1]]}, r"\[0\]\[1\] must be a rate"),
        ({"sources": [SOURCE._replace(jobs={2: JOB})]}, "names station 2"),
        ({"sources": [SOURCE._replace(states=[1])]}, "names state 1"),
        ({"sources": [{"rate": 1, "jobs": [JOB]}]}, "must map stations"),
        ({"sources": [{"rate": 1, "jobs": {0: gs.Lomax(shape=1, scale=1)}}]}, "infinite mean"),
    ],
)
def test_bad_networks_are_explained(keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.FluidNetwork(**{"sources": [SOURCE], "speeds": [2, 2]} | keywords)


def test_many_loaded_stations_with_their_own_input_are_refused():
    sources = [SOURCE._replace(jobs={i: JOB}) for i in range(30)]
    with pytest.raises(gs.ModelError, match="exponentially rarer with each of the 30"):
        draws(gs.FluidNetwork(sources=sources, speeds=[1.25] * 30), 1)


def test_stations_that_feed_each_other_only_by_turns_are_refused():
    network = gs.FluidNetwork(
        sources=[SOURCE._replace(rate=0.1)],
        speeds=[[2, 0], [0, 2]],
        routing=[[0, 1], [0.3, 0]],
        generator=[[0, 1], [1, 0]],
    )
    with pytest.raises(gs.ModelError, match="in every state some station is too slow"):
        draws(network, 1)
