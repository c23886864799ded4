"""Whole distributions of exact draws from `Queue`, against independent oracles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpusim as gs
from tests.assertions import assert_cdf, assert_mean, assert_pmf
from tests.oracles import laws, phase_type
from tests.oracles.forward import batch_means, simulate
from tests.oracles.lattice import lattice_queue
from tests.oracles.queues import erlang_c, gi_m_c, m_d_c, m_g_1

MIXTURE = {"probabilities": [0.2, 0.8], "rates": [0.4, 1.6]}
LOG = {"values": [0, 0.31, 0.9, 1.7, 4.2], "weights": [2, 4, 3, 2, 1]}


def twins(law, frozen):
    return law, laws.continuous(frozen)


# Each law as gpusim takes it, and as the oracles do.
LAWS = {
    "exponential": twins(gs.Exponential(mean=2), stats.expon(scale=2)),
    "bursty gamma": twins(gs.Gamma(shape=0.4, mean=1), stats.gamma(0.4, scale=2.5)),
    "smooth gamma": twins(gs.Gamma(shape=2.5, rate=2), stats.gamma(2.5, scale=0.5)),
    "erlang": twins(gs.Erlang(shape=3, rate=2), stats.gamma(3, scale=0.5)),
    "lognormal": twins(gs.LogNormal(log_mean=0.5, log_sd=1), stats.lognorm(1, scale=np.exp(0.5))),
    "narrow lognormal": twins(gs.LogNormal(log_mean=0, log_sd=0.2), stats.lognorm(0.2)),
    "uniform": twins(gs.Uniform(low=0.5, high=2), stats.uniform(0.5, 1.5)),
    "uniform from zero": twins(gs.Uniform(low=0, high=3), stats.uniform(0, 3)),
    "heavy weibull": twins(gs.Weibull(shape=0.7, scale=2), stats.weibull_min(0.7, scale=2)),
    "light weibull": twins(gs.Weibull(shape=1.8, scale=2), stats.weibull_min(1.8, scale=2)),
    "pareto": twins(gs.Pareto(shape=4.5, scale=2), stats.pareto(4.5, scale=2)),
    "lomax": twins(gs.Lomax(shape=5, scale=3), stats.lomax(5, scale=3)),
    "hyperexponential": (gs.HyperExponential(**MIXTURE), laws.hyperexponential(**MIXTURE)),
    "deterministic": (gs.Deterministic(value=0.7), laws.discrete([0.7])),
    "empirical": (gs.Empirical(**LOG), laws.discrete(**LOG)),
}


def draw(arrivals, service, servers, size, seed):
    return gs.sample(gs.Queue(arrivals=arrivals, service=service, servers=servers), size, seed=seed)


def assert_outputs_agree(draws, servers):
    """Identities that hold within every draw."""
    wait, found = draws["wait"], draws["in_system_at_arrival"]
    assert_array_equal(draws["workload"][:, 0], wait)
    assert_array_equal(draws["p_wait"], wait > 0)
    assert np.all(draws["sojourn"] >= wait)
    for workload, number in [
        (draws["workload"], found),
        (draws["workload_in_time"], draws["in_system"]),
    ]:
        assert workload.shape == (len(wait), servers)
        assert np.all(np.diff(workload, prepend=0) >= 0)
        assert_array_equal(np.count_nonzero(workload, axis=1), np.minimum(number, servers))
    busy = np.minimum(draws["in_system"], servers)
    assert_array_equal(draws["in_queue"], draws["in_system"] - busy)
    assert_allclose(draws["utilization"], busy / servers)


def assert_steady_state(draws, exact):
    assert_outputs_agree(draws, exact.servers)
    assert_pmf(draws["p_wait"], [1 - exact.p_wait, exact.p_wait])
    assert_pmf(draws["in_system_at_arrival"], exact.at_arrival)
    assert_pmf(draws["in_system"], exact.in_time)
    if exact.wait_cdf:
        assert_cdf(draws["wait"], exact.wait_cdf)
    # The mean is far from normal when only a few customers wait.
    if exact.p_wait * len(draws["wait"]) > 500:
        assert_mean(draws["wait"], exact.mean_wait)


def assert_conservation_laws(draws, mean_gap, service, mean_wait):
    """Little's law for the servers, and Brumelle's formula for the work in the system."""
    servers = draws["workload"].shape[1]
    assert_mean(draws["utilization"], service.mean / mean_gap / servers)
    assert_mean(draws["sojourn"] - draws["wait"], service.mean)
    work = (service.mean * mean_wait + service.moment(2) / 2) / mean_gap
    assert_mean(draws["workload_in_time"].sum(axis=1), work)


@pytest.mark.parametrize(
    ("servers", "load", "size"),
    [
        (1, 0.001, 200_000),
        (1, 0.5, 100_000),
        (1, 0.95, 5_000),
        (2, 0.75, 200_000),
        (10, 0.001, 50_000),
        (10, 0.5, 50_000),
        (10, 0.9, 20_000),
        (120, 0.05, 5_000),
        (120, 0.9, 3_000),
        pytest.param(2000, 0.95, 400, marks=pytest.mark.thorough),
    ],
)
def test_erlang_c(servers, load, size):
    rate = 2 * load * servers
    draws = draw(gs.Exponential(rate=rate), gs.Exponential(rate=2), servers, size, seed=1)
    exact = erlang_c(rate, 2, servers)
    assert_steady_state(draws, exact)
    assert_conservation_laws(draws, 1 / rate, laws.exponential(2), exact.mean_wait)
    # Poisson arrivals see time averages.
    assert_cdf(draws["workload_in_time"][:, 0], exact.wait_cdf)


@pytest.mark.parametrize("name", LAWS)
def test_gi_m_c(name):
    arrivals, gap = LAWS[name]
    rate = 1 / (3 * 0.7 * gap.mean)
    draws = draw(arrivals, gs.Exponential(rate=rate), 3, 30_000, seed=2)
    exact = gi_m_c(gap, rate, 3)
    assert_steady_state(draws, exact)
    assert_conservation_laws(draws, gap.mean, laws.exponential(rate), exact.mean_wait)


@pytest.mark.parametrize(
    ("arrivals", "gap"),
    [
        twins(gs.Pareto(shape=1.5, scale=1), stats.pareto(1.5)),
        twins(gs.Lomax(shape=1.8, scale=1), stats.lomax(1.8)),
    ],
    ids=["pareto", "lomax"],
)
def test_gi_m_c_with_gaps_of_infinite_variance(arrivals, gap):
    rate = 1 / gap.mean
    draws = draw(arrivals, gs.Exponential(rate=rate), 2, 20_000, seed=3)
    assert_steady_state(draws, gi_m_c(gap, rate, 2))


@pytest.mark.parametrize("name", LAWS)
def test_m_g_1(name):
    service, law = LAWS[name]
    rate = 0.6 / law.mean
    draws = draw(gs.Exponential(rate=rate), service, 1, 30_000, seed=4)
    exact = m_g_1(rate, law)
    assert_steady_state(draws, exact)
    assert_conservation_laws(draws, 1 / rate, law, exact.mean_wait)
    assert_cdf(draws["workload_in_time"][:, 0], exact.wait_cdf)


@pytest.mark.parametrize(
    ("service", "law"),
    [
        twins(gs.Pareto(shape=2.5, scale=1), stats.pareto(2.5)),
        twins(gs.Lomax(shape=2.8, scale=1), stats.lomax(2.8)),
    ],
    ids=["pareto", "lomax"],
)
def test_m_g_1_with_waits_of_infinite_variance(service, law):
    rate = 0.4 / law.mean
    draws = draw(gs.Exponential(rate=rate), service, 1, 20_000, seed=5)
    exact = m_g_1(rate, law)
    assert_cdf(draws["wait"], exact.wait_cdf)
    assert_pmf(draws["in_system_at_arrival"], exact.at_arrival)
    assert_pmf(draws["in_system"], exact.in_time)


@pytest.mark.parametrize(("servers", "load", "size"), [(2, 0.75, 50_000), (10, 0.85, 20_000)])
def test_m_d_c(servers, load, size):
    rate = load * servers / 0.3
    draws = draw(gs.Exponential(rate=rate), gs.Deterministic(value=0.3), servers, size, seed=6)
    exact = m_d_c(rate, 0.3, servers)
    assert_steady_state(draws, exact)
    assert_conservation_laws(draws, 1 / rate, laws.discrete([0.3]), exact.mean_wait)


def erlang(phases, rate):
    return gs.Erlang(shape=phases, rate=rate), phase_type.erlang(phases, rate)


def hyperexponential(**mixture):
    return gs.HyperExponential(**mixture), phase_type.hyperexponential(**mixture)


@pytest.mark.parametrize(
    ("gaps", "services", "servers"),
    [
        (erlang(3, 4.5), erlang(2, 2 / 3), 5),
        (erlang(2, 9), erlang(2, 5), 2),
        (erlang(2, 4), hyperexponential(**MIXTURE), 3),
        (hyperexponential(**MIXTURE), erlang(3, 1.2), 4),
        (hyperexponential(**MIXTURE), hyperexponential(**MIXTURE), 2),
    ],
    ids=["Pei figure 3.6", "Pei figure 4.3", "E2/H2/3", "H2/E3/4", "H2/H2/2"],
)
def test_phase_type_chain(gaps, services, servers):
    draws = draw(gaps[0], services[0], servers, 25_000, seed=7)
    assert_steady_state(draws, phase_type.ph_ph_c(gaps[1], services[1], servers))


LATTICES = {
    "simple walk": ({1: 1}, {0: 0.65, 2: 0.35}, 1),
    "ties": ({1: 0.5, 3: 0.5}, {1: 0.3, 3: 0.4, 4: 0.3}, 2),
    "zero gaps": ({0: 0.4, 2: 0.6}, {1: 0.3, 3: 0.7}, 3),
    "zero services": ({1: 0.7, 2: 0.3}, {0: 0.4, 3: 0.6}, 2),
    "zero gaps and services": ({0: 0.3, 1: 0.4, 3: 0.3}, {0: 0.25, 1: 0.25, 3: 0.5}, 2),
    "never empty": ({1: 1}, {2: 0.75, 4: 0.25}, 3),
    "never waits": ({1: 0.5, 2: 0.5}, {1: 0.5, 3: 0.5}, 3),
    "D/D/1": ({3: 1}, {2: 1}, 1),
    "D/D/4 with ties": ({1: 1}, {3: 1}, 4),
    "D/D/3": ({3: 1}, {7: 1}, 3),
}


# In tenths, floating point blurs the ties: 0.1 + 0.1 + 0.1 > 0.3.
@pytest.mark.parametrize("ticks_per_unit", [1, 10])
@pytest.mark.parametrize("name", LATTICES)
def test_lattice_chain(name, ticks_per_unit):
    def law(pmf):
        values = [ticks / ticks_per_unit for ticks in pmf]
        if len(values) == 1:
            return gs.Deterministic(value=values[0])
        return gs.Empirical(values=values, weights=list(pmf.values()))

    gap, service, servers = LATTICES[name]
    draws = draw(law(gap), law(service), servers, 20_000, seed=8)
    exact = lattice_queue(gap, service, servers)
    assert_outputs_agree(draws, servers)
    assert_pmf(draws["in_system_at_arrival"], exact.at_arrival)
    assert_pmf(draws["in_system"], exact.in_time)

    ticks = np.rint(draws["workload"] * ticks_per_unit)
    assert_allclose(draws["workload"] * ticks_per_unit, ticks, atol=1e-9)
    assert_pmf(ticks[:, 0], exact.wait_pmf)
    states = {tuple(workload): index for index, workload in enumerate(exact.workloads.tolist())}
    assert_pmf([states.get(tuple(row), len(states)) for row in ticks.tolist()], exact.workload_pmf)


@pytest.mark.thorough
@pytest.mark.parametrize(("servers", "load", "size"), [(3, 0.7, 30_000), (10, 0.8, 15_000)])
def test_m_lognormal_c_matches_forward_simulation(servers, load, size):
    rate, log_variance = load * servers, np.log(2)
    draws = draw(gs.Exponential(rate=rate), gs.LogNormal(mean=1, sd=1), servers, size, seed=9)
    run = simulate(
        lambda generator, n: generator.exponential(1 / rate, n),
        lambda generator, n: generator.lognormal(-log_variance / 2, np.sqrt(log_variance), n),
        servers,
        customers=4_000_000,
        seed=10,
    )
    assert_outputs_agree(draws, servers)
    assert_mean(draws["wait"], *batch_means(run.wait))
    for limit in (0, 0.1, 0.5, 2):
        assert_mean(draws["wait"] > limit, *batch_means(run.wait > limit))
    for number in (servers // 2, servers, 2 * servers):
        truth = batch_means(run.in_system_at_arrival < number)
        assert_mean(draws["in_system_at_arrival"] < number, *truth)
        assert_mean(draws["in_system"] < number, *truth)
