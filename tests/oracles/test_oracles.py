"""The oracles agree where their models overlap, and with recomputed published examples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.assertions import assert_estimate
from tests.oracles import laws, phase_type
from tests.oracles.chains import mean_excess
from tests.oracles.forward import batch_means, simulate
from tests.oracles.lattice import lattice_queue
from tests.oracles.phase_type import erlang, ph_ph_c
from tests.oracles.queues import erlang_c, gi_m_c, m_d_c, m_g_1, pollaczek_khinchine

TIMES = np.array([-1, 0, 0.01, 0.5, 1, 1.7, 4, 20])
MIXTURE = ([0.2, 0.8], [0.4, 1.6])


def assert_same(first, second, cdf_tolerance=1e-8):
    for view in ("at_arrival", "in_time"):
        ours, theirs = getattr(first, view), getattr(second, view)
        size = min(len(ours), len(theirs))
        assert_allclose(ours[:size], theirs[:size], atol=1e-9)
    assert first.mean_wait == pytest.approx(second.mean_wait, rel=1e-7)
    if first.wait_cdf and second.wait_cdf:
        assert_allclose(first.wait_cdf(TIMES), second.wait_cdf(TIMES), atol=cdf_tolerance)


# The models of Pei's thesis (2018). It prints no values for them, so these were computed by a
# separate program: P(wait), mean wait, and the mean number in system in time and at arrivals.
@pytest.mark.parametrize(
    ("solve", "expected"),
    [
        (lambda: erlang_c(3, 2, 2), [0.6428571429, 0.6428571429, 3.428571429, 3.428571429]),
        (lambda: erlang_c(10, 2, 10), [0.03610535916, 0.003610535916, 5.036105359, 5.036105359]),
        (
            lambda: ph_ph_c(erlang(3, 4.5), erlang(2, 2 / 3), 5),
            [0.6664750435, 1.737215678, 7.105823517, 6.773263064],
        ),
        (
            lambda: ph_ph_c(erlang(2, 9), erlang(2, 5), 2),
            [0.8035633036, 0.819126392, 5.486068764, 5.238828975],
        ),
    ],
    ids=["figure 3.4", "figure 3.5", "figure 3.6", "figure 4.3"],
)
def test_examples_of_pei(solve, expected):
    law = solve()
    found = [law.p_wait, law.mean_wait, mean_excess(law.in_time), mean_excess(law.at_arrival)]
    assert_allclose(found, expected, rtol=1e-8)


def test_erlang_c_matches_the_erlang_b_recursion_at_2000_servers():
    offered, blocking = 1900, 1.0
    for servers in range(1, 2001):
        blocking = offered * blocking / (servers + offered * blocking)
    expected = blocking / (1 - 0.95 * (1 - blocking))
    assert erlang_c(offered, 1, 2000).p_wait == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "frozen", [stats.pareto(2.5), stats.lognorm(1.5), stats.weibull_min(0.5), stats.gamma(0.2)]
)
def test_quadrature_recovers_moments(frozen):
    law = laws.continuous(frozen)
    assert_allclose([law.moment(k) for k in range(3)], [frozen.moment(k) for k in range(3)])


def test_gi_m_c_matches_erlang_c():
    assert_same(gi_m_c(laws.exponential(8), 1, 10), erlang_c(8, 1, 10))


def test_gi_m_c_matches_the_phase_type_chain():
    expected = ph_ph_c(phase_type.hyperexponential(*MIXTURE), erlang(1, 0.5), 3)
    assert_same(gi_m_c(laws.hyperexponential(*MIXTURE), 0.5, 3), expected)


def test_m_g_1_matches_erlang_c():
    assert_same(m_g_1(0.8, laws.exponential(1)), erlang_c(0.8, 1, 1), cdf_tolerance=1e-5)


def test_m_g_1_matches_the_phase_type_chain():
    expected = ph_ph_c(erlang(1, 0.7), phase_type.hyperexponential(*MIXTURE), 1)
    assert_same(m_g_1(0.7, laws.hyperexponential(*MIXTURE)), expected)


def test_m_g_1_matches_crommelin():
    assert_same(m_g_1(0.7, laws.discrete([1])), m_d_c(0.7, 1, 1), cdf_tolerance=3e-4)


def test_m_g_1_wait_cdf_has_the_pollaczek_khinchine_moments():
    service = laws.continuous(stats.lognorm(0.5))
    t = np.linspace(0, 80, 80_001)
    tail = 1 - m_g_1(0.6, service).wait_cdf(t)
    expected = pollaczek_khinchine(0.6, [service.moment(k) for k in (1, 2, 3)])
    assert_allclose([np.trapezoid(tail, t), np.trapezoid(2 * t * tail, t)], expected, rtol=1e-3)


def test_m_d_c_matches_forward_simulation():
    run = simulate(lambda g, n: g.exponential(0.5, n), lambda g, n: np.full(n, 1.5), 4, 10**6, 1)
    law = m_d_c(2, 1.5, 4)
    assert_estimate(batch_means(run.wait), law.mean_wait)
    assert_estimate(batch_means(run.in_system_at_arrival), mean_excess(law.at_arrival))
    for t in (0, 0.5, 1.5, 2):
        assert_estimate(batch_means(run.wait <= t), law.wait_cdf(t))


def test_lattice_chain_matches_the_reflected_simple_walk():
    law = lattice_queue({1: 1}, {0: 0.6, 2: 0.4}, 1)
    assert_allclose(law.wait_pmf[:20], (2 / 3) ** np.arange(20) / 3)


@pytest.mark.parametrize(
    ("gap", "service", "servers"),
    [({0: 0.3, 1: 0.4, 3: 0.3}, {0: 0.25, 1: 0.25, 3: 0.5}, 2), ({1: 1}, {2: 0.7, 4: 0.3}, 3)],
)
def test_lattice_chain_matches_forward_simulation_and_littles_law(gap, service, servers):
    def sampler(law):
        return lambda generator, size: generator.choice(list(law), size, p=list(law.values()))

    law = lattice_queue(gap, service, servers)
    run = simulate(sampler(gap), sampler(service), servers, 10**6, seed=2)
    assert_estimate(batch_means(run.wait), law.mean_wait)
    assert_estimate(batch_means(run.wait > 0), law.p_wait)
    for number in range(6):
        assert_estimate(batch_means(run.in_system_at_arrival == number), law.at_arrival[number])

    mean_gap, mean_service = (sum(x * p for x, p in each.items()) for each in (gap, service))
    assert mean_excess(law.in_time) == pytest.approx((law.mean_wait + mean_service) / mean_gap)
    assert mean_excess(law.in_time, servers) == pytest.approx(law.mean_wait / mean_gap)
