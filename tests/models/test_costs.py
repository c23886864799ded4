"""The outputs coalescence_time and work."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import gpusim as gs
from gpusim.backends.base import OutOfWork
from gpusim.backends.cpu import CpuBackend
from gpusim.backends.layout import pack
from gpusim.models.loss import kernels
from gpusim.models.queue import abandonment, variants
from tests.assertions import assert_cdf, assert_estimate, assert_mean
from tests.registry import every_model

HALF, UNIT = gs.Exponential(rate=0.5), gs.Exponential(rate=1)
SPLIT = gs.Weibull(shape=1, scale=1)  # Exponential, by the route of the heavy tails.
MM1 = {"arrivals": HALF, "service": UNIT}


def times(model, size=10_000):
    return gs.sample(model, size, outputs="coalescence_time", seed=1)["coalescence_time"]


def busy_age_cdf(t):
    """Of M/M/1 at rates 1/2 and 1, at a random time, from the density of its busy period."""
    grid = np.linspace(1e-9, 300, 60_001)
    density = special.ive(1, 2**0.5 * grid) * np.exp((2**0.5 - 1.5) * grid) * 2**0.5 / grid
    beyond = 1 - integrate.cumulative_trapezoid(density, grid, initial=0)
    below = 0.5 + integrate.cumulative_trapezoid(beyond, grid, initial=0) / 4
    return np.interp(t, grid, below) * (t >= 0)


@pytest.mark.parametrize(
    ("model", "queues"),
    [
        (gs.Queue(**MM1, method="until_empty"), 1),
        (gs.ForkJoin(arrivals=HALF, services=[UNIT]), 1),
        (gs.RandomAssignment(arrivals=UNIT, service=UNIT, servers=2), 2),
        (gs.RandomAssignment(arrivals=UNIT, service=SPLIT, servers=2), 2),
        (gs.FluidNetwork(sources=[gs.Source(rate=0.5, jobs={0: UNIT})], speeds=[1]), 1),
        (gs.FluidNetwork(sources=[gs.Source(rate=0.5, jobs={0: SPLIT})], speeds=[1]), 1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_single_servers_go_back_to_the_oldest_busy_period(model, queues):
    assert_cdf(times(model), lambda t: busy_age_cdf(t) ** queues)


def test_infinite_servers_go_back_to_the_oldest_customer():
    for model, rate in (
        (gs.InfiniteServerQueue(**MM1), 0.5),
        (gs.MarkedRenewalProcess(arrivals=HALF, marks=UNIT, two_sided=True), 1),
    ):
        assert_cdf(times(model), lambda t, r=rate: (t >= 0) * np.exp(-r * np.exp(-t)))


@pytest.mark.parametrize(
    "model",
    [
        gs.Queue(**MM1, servers=3, patience=UNIT),
        gs.Queue(**MM1, servers=3, method="sandwich"),
        gs.LossSystem(**MM1, servers=3),
        gs.LossNetwork(capacities=[3], routes=[gs.Route(links=[0], **MM1)]),
    ],
    ids=lambda model: model._sampler().phases[0].name,
)
def test_a_first_depth_that_suffices_is_the_age_of_that_arrival(model, monkeypatch):
    def pack_deep(kind, fields):
        return pack(kind, fields | {"first_depth": 60} if "first_depth" in fields else fields)

    for module in (abandonment, kernels, variants):
        monkeypatch.setattr(module, "pack", pack_deep)
    assert_cdf(times(model._replace(), 4000), stats.gamma(60, scale=2).cdf)


def test_the_queue_goes_back_beyond_the_start_of_its_busy_period():
    """At every quantile, since its bounds cannot meet otherwise."""
    found = np.sort(times(gs.Queue(**MM1)))
    assert np.all(busy_age_cdf(found) > np.arange(len(found)) / len(found) - 0.025)


def test_reflected_motion_goes_back_by_whole_epochs():
    found = times(gs.ReflectedBrownianMotion(drift=-2, tolerance=0.3), 50)
    epochs = np.log2(found / 0.25 + 1)  # The first lasts variance / drift^2.
    np.testing.assert_allclose(epochs, epochs.round())
    assert epochs.min() >= 1


def test_the_gibbs_chain_goes_back_until_every_component_is_visited():
    """That is all it takes if they ignore each other: the coupon collector's problem."""
    chances = np.tile(np.linspace(0.88, 0.99, 12)[:, None], 12)
    found = times(gs.Reliability(at_least=12, conditional=chances), 20_000)
    missed = np.arange(13)
    all_seen = ((-1) ** missed * special.comb(12, missed) * (1 - missed / 12) ** (7 * 12)).sum()
    assert_mean(found == 7, all_seen)


@every_model
def test_asking_changes_no_draw(case):
    if not case.model._has_draws:
        pytest.skip("it has no exact draws")
    costs = ["work", *["coalescence_time"] * case.model._looks_back]
    plain = gs.sample(case.model, 9, seed=1, workers=1)
    both = gs.sample(case.model, 9, outputs=[*plain, *costs], seed=1, workers=1)
    assert set(both) - set(plain) == set(costs)
    for name in plain:
        np.testing.assert_array_equal(np.hstack(both[name]), np.hstack(plain[name]))
    assert not case.model._looks_back or both["coalescence_time"].any()


def test_work_is_what_the_limit_counts():
    queue = gs.Queue(**MM1)
    most = int(gs.sample(queue, 50, outputs="work", seed=1)["work"].max())
    CpuBackend().run(queue._sampler(), 1, range(50), most)
    with pytest.raises(OutOfWork):
        CpuBackend().run(queue._sampler(), 1, range(50), most - 1)


def test_estimates_and_datasets(tmp_path):
    model = gs.ForkJoin(
        arrivals=gs.Exponential(rate="30/min"), services=[gs.Exponential(mean="1 s")]
    )
    result = gs.estimate(model, ["coalescence_time", "work_p90", "sojourn"], rtol=0.05, seed=1)
    assert_estimate(result["coalescence_time"], 2)  # load / (service rate (1 - load)^2)
    assert result["coalescence_time"].unit == "s"
    gs.write_dataset(model, 5, tmp_path, outputs=["work"], seed=1)
    gs.write_dataset(model, 9, tmp_path, seed=1)
    expected = gs.sample(model, 9, outputs="work", seed=1)["work"]
    np.testing.assert_array_equal(pd.read_parquet(tmp_path)["work"], expected)


def test_costs_that_do_not_exist_are_refused():
    with pytest.raises(gs.ModelError, match="not drawn by going back"):
        times(gs.ReflectedBrownianMotion(drift=-1))
    with pytest.raises(gs.ModelError, match="not counted in steps"):
        gs.estimate(gs.unbiased.Quantile(source=[1, 2], level=0.5), "work")
