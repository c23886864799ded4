"""The rarer paths of the queue's sampler, its refusals, and a real log."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from gpusim import backends
from gpusim.models.queue import vacation
from tests.assertions import assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles import forward, laws, queues


def markovian(servers, load, service=None, **keywords):
    service = service or gs.Exponential(mean=1)
    arrivals = gs.Exponential(mean=service.mean / (servers * load))
    return gs.Queue(arrivals=arrivals, service=service, servers=servers, **keywords)


# A Weibull law of shape 1 is exponential, but takes the route of the heavy tails.
ROUTES = pytest.mark.parametrize(
    "service", [gs.Exponential(mean=1), gs.Weibull(shape=1, scale=1)], ids=["martingale", "split"]
)


def from_depth_one(queue, indices):
    kernel = vacation.kernel(queue._station, first_depth=1)
    return backends.select("cpu").run(kernel, 1, indices).columns()


@ROUTES
@pytest.mark.parametrize(("servers", "load"), [(1, 0.6), (3, 0.6)])
def test_a_first_depth_of_one_is_exact(service, servers, load):
    """Nearly every draw then extends a past that an earlier certificate has conditioned."""
    draws = from_depth_one(markovian(servers, load, service), range(100_000))
    truth = queues.erlang_c(servers * load, 1, servers)
    assert_pmf(draws["in_system_at_arrival"], truth.at_arrival)
    assert_cdf(draws["wait"], truth.wait_cdf)
    assert_mean(draws["wait"], truth.mean_wait)


@pytest.mark.slow
@ROUTES
def test_a_bias_of_a_thousandth_in_the_chance_of_waiting_would_show(service):
    queue, size = markovian(2, 0.5, service), 20_000_000
    chunks = (range(start, start + 500_000) for start in range(0, size, 500_000))
    share = sum(from_depth_one(queue, chunk)["p_wait"].sum() for chunk in chunks) / size
    allowed = 4.5 * math.sqrt(2 / 9 / size)
    assert allowed < 0.001 / 2
    assert abs(share - 1 / 3) < allowed


def test_a_tilt_short_of_the_root_is_exact():
    """Nearly regular lognormal gaps make the full tilt too costly, so there is a deficit."""
    gaps = gs.LogNormal(log_mean=math.log(1.5), log_sd=0.1)
    queue = gs.Queue(arrivals=gaps, service=gs.Exponential(mean=1), servers=3)
    assert vacation._martingale(queue._station)[0]["deficit"] > 0.5
    truth = queues.gi_m_c(laws.continuous(stats.lognorm(0.1, scale=1.5)), 1, 3)
    draws = from_depth_one(queue, range(200_000))
    assert_pmf(draws["in_system_at_arrival"], truth.at_arrival)
    assert_pmf(draws["in_system"], truth.in_time)


def test_the_bound_on_the_root_mean_square_wait_holds():
    for servers, load in [(1, 0.3), (1, 0.99), (10, 0.9), (100, 0.99)]:
        truth = queues.erlang_c(servers * load, 1, servers)
        square = 2 * truth.mean_wait**2 / truth.p_wait
        assert square <= markovian(servers, load)._station.rms_wait_bound ** 2


def test_a_draw_past_the_work_limit_fails_the_run():
    queue = markovian(1, 0.5, gs.Pareto(shape=2.1, scale=1))
    limit = math.ceil(10 * queue._sampler().expected_work)
    with pytest.raises(gs.GpusimError, match=r"Replication \d+ needs more.*Raise work_limit"):
        gs.sample(queue, 100_000, seed=1, work_limit=limit)


def test_the_cpu_stops_exactly_at_the_work_limit():
    kernel, cpu = replace(markovian(2, 0.7)._sampler(), scratch=8), backends.select("cpu")
    longest = int(cpu.run(kernel, 1, range(50)).work.max())
    assert cpu.run(kernel, 1, range(50), work_limit=longest).work.max() == longest
    with pytest.raises(gs.GpusimError, match="work_limit"):
        cpu.run(kernel, 1, range(50), work_limit=longest - 1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"servers": 14}, r"offered load is 15\.91.*at least 16 servers"),
        (
            {
                "service": gs.Deterministic(value=0.3),
                "arrivals": gs.Deterministic(value=0.1),
                "servers": 3,
            },
            "at least 4",
        ),
        ({"servers": 16.5}, "servers must be a whole number.*not 16.5"),
        ({"servers": 0}, "from 1 to"),
        ({"wait_limit": -1}, "wait_limit must be.*0 or more"),
        ({"wait_limit": [1, math.nan]}, "wait_limit must be"),
        ({"arrivals": gs.Empirical(values=[0, 0])}, "arrivals: Every time in .* is 0"),
        ({"service": gs.Pareto(shape=1, scale=1)}, "service: .* infinite mean"),
        ({"service": 3}, "service must be a distribution"),
        ({"server": 20}, "Did you mean 'servers'"),
        ({"wait_limit": "20 s"}, r"wait_limit has a unit but service\.mean does not"),
    ],
)
def test_bad_queues(keywords, message):
    good = {"arrivals": gs.Exponential(mean=1800 / 44.34), "service": gs.Exponential(mean=646)}
    with pytest.raises(gs.ModelError, match=message):
        gs.Queue(**good | {"servers": 20} | keywords)


def test_a_load_near_one_is_refused_with_the_setting():
    with pytest.raises(gs.ModelError, match=r"load very near 1.*raise work_limit"):
        gs.sample(markovian(1, 0.99999), 1)


def test_an_infinite_mean_is_refused_by_name_unless_spare_servers_tame_it():
    service = gs.Pareto(shape=1.9, scale=1)
    with pytest.raises(gs.ModelError, match="mean of wait is infinite"):
        gs.estimate(markovian(1, 0.3, service), ["p_wait", "wait"])
    assert markovian(3, 0.3, service)._outputs()["wait"].tail_index == pytest.approx(2.7)


def test_units_give_seconds():
    queue = gs.Queue(
        arrivals=gs.Exponential(rate="100 per 30 min"),
        service=gs.Exponential(mean="3 min"),
        servers=14,
        wait_limit="20 s",
    )
    result, truth = gs.estimate(queue, seed=1), queues.erlang_c(1 / 18, 1 / 180, 14)
    assert_estimate(result["wait"], truth.mean_wait)
    assert_estimate(result["service_level"], truth.wait_cdf(20))
    assert (result["wait"].unit, result["p_wait"].unit) == ("s", None)


@pytest.fixture
def bank_calls(real_logs):
    log = real_logs / "anonymous_bank_1999-02-07_13.txt"
    return gs.read_log(log, column="ser_time", where={"outcome": "AGENT"}).values


@pytest.mark.parametrize("stretch", [0, None])
def test_the_bank_with_one_server_gives_pollaczek_khinchine(bank_calls, stretch):
    queue = gs.Queue(arrivals=gs.Exponential(mean=250), service=gs.Empirical(values=bank_calls))
    wait = gs.estimate(queue, ["wait"], stretch=stretch, seed=1)["wait"]
    assert_estimate(wait, 467.21, truth_error=0.002)


def test_the_bank_with_eight_servers_matches_a_forward_simulation(bank_calls):
    service = gs.Empirical(values=bank_calls)
    queue = gs.Queue(arrivals=gs.Exponential(mean=28), service=service, servers=8)
    run = forward.simulate(
        lambda random, size: random.exponential(28, size),
        lambda random, size: random.choice(bank_calls, size),
        servers=8,
        customers=5_000_000,
        seed=1,
    )
    for stretch, rtol in ((0, 0.03), (None, 0.005)):
        result = gs.estimate(queue, ["wait", "p_wait"], rtol=rtol, stretch=stretch, seed=1)
        assert_estimate(result["wait"], *forward.batch_means(run.wait))
        assert_estimate(result["p_wait"], *forward.batch_means(np.sign(run.wait)))
