"""Networks whose answers are known, by each coupling."""

import math

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from gpusim.backends.cpu import CpuBackend
from gpusim.estimators.choosing import plain_estimator
from gpusim.farm.settings import Settings, Target
from gpusim.models.alternatives import Lag
from gpusim.models.network.hazards import hazard
from tests.assertions import assert_estimate, assert_mean
from tests.models.network.cases import EXACT, exact_network, exact_truths, mean, ring

pytestmark = pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")


def assert_exact(name, **goal):
    truths = exact_truths(name)
    result = gs.estimate(exact_network(name), list(truths), **goal, seed=1, workers=1)
    for quantity, truth in truths.items():
        assert_estimate(result[quantity], truth, 1e-6 * abs(truth))
        assert result[quantity].guarantee != "approximate"


@pytest.mark.parametrize(
    "name", sorted(EXACT.keys() - {"jackson10", "overload120", "closed-ps-logn"})
)
def test_every_step_has_its_exact_values(name):
    assert_exact(name, atol=1e100)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXACT)
def test_and_so_it_has_in_a_long_run(name):
    assert_exact(name, replications=3000)


def pairs(network, quantity, count, length=1):
    """For each way of coupling, the columns of so short a run that it is nearly all correction."""
    draws = plain_estimator(network, [quantity], Settings(), Target())
    (way,) = network._alternatives()
    coupling = way.build(draws.statistics)
    for each in coupling.ways:
        lag = Lag(length, coupling.unit_steps, coupled=each)
        yield CpuBackend().run(coupling.kernel(lag), 1, range(count)).columns()


def test_each_coupling_is_unbiased_and_so_is_each_control():
    found = list(pairs(ring(3, lambda x: mean(0.85 * x)), "in_system[jobs]", 3000))
    assert len(found) == 3
    for columns in found:
        assert_mean(columns["in_system[jobs]"], sum(x / (1 - x) for x in (0.68, 0.7225, 0.765)))
        assert_mean(columns["controls"], 0)


LAWS = [
    gs.LogNormal(mean=1, sd=1.5),
    gs.Gamma(shape=0.4, mean=1),
    gs.Erlang(shape=20, mean=1),
    gs.Uniform(low=0.5, high=1.5),
    gs.Weibull(shape=2, scale=1.1),
    gs.Pareto(shape=6, scale=0.8),
    gs.HyperExponential(probabilities=[0.8, 0.2], rates=[2, 1 / 3]),
]


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_clocks_keep_the_law_of_a_service_that_is_preempted(law):
    """The preemptive-resume formula, at a length that leaves much of the answer to the clocks."""
    assert hazard(law, 1.0)
    classes = {
        name: gs.Customers(arrivals=mean(2.5), priority=at, steps={"s": gs.Step(service=law)})
        for at, name in enumerate("ab")
    }
    network = gs.Network(stations={"s": gs.Station(discipline="preemptive")}, classes=classes)
    load, residual = 0.4 * law.mean, 0.2 * (law.variance + law.mean**2)
    truths = (
        law.mean + residual / (1 - load),
        (law.mean + 2 * residual / (1 - 2 * load)) / (1 - load),
    )
    by_clock = next(pairs(network, "sojourn", 5000))
    assert_mean(by_clock["sojourn"], np.array(truths))
    assert_mean(by_clock["controls"], 0)


def test_a_hazard_table_is_the_hazard():
    law, ticks = gs.Gamma(shape=3, mean=2), 1e6
    table = hazard(law, ticks)
    roots = np.sqrt(np.linspace(table["from"], table["until"], 1000)[:-1])
    place = (roots - table["first_root"]) * table["pieces_per_root"]
    terms = table["coefficients"].reshape(-1, 7)[place.astype(int)]
    found = (terms * (2 * (place - place.astype(int)) - 1)[:, None] ** np.arange(7)).sum(
        axis=1
    ) / roots
    exact = stats.gamma(3, scale=2 / 3 * ticks)
    np.testing.assert_allclose(found, exact.pdf(roots**2) / exact.sf(roots**2), rtol=1e-6)
    assert found.max() <= table["top"]


def tandem(**second):
    steps = {
        "a": gs.Step(service=mean(0.5), then="b", wait_limit=1),
        "b": gs.Step(service=mean(0.5)),
    }
    stations = {"a": gs.Station(), "b": gs.Station(**second)}
    return gs.Network(
        stations=stations, classes={"all": gs.Customers(arrivals=mean(1), steps=steps)}
    )


def test_quantiles_of_a_tandem_follow_from_burkes_theorem():
    truths = {
        "wait_p90[a]": math.log(5),
        "wait_p30[all.b]": 0,
        "sojourn[b]_p50": math.log(2),
        "sojourn_p95[all]": stats.gamma(2).ppf(0.95),
        "service_level[a]": 1 - math.exp(-1) / 2,
        "p_wait[all]": 0.5,
    }
    result = gs.estimate(tandem(), list(truths), rtol=0.005, seed=1)
    for name, truth in truths.items():
        assert_estimate(result[name], truth, 1e-12)
    assert result["sojourn_p95[all]"].guarantee == "consistent"


def test_bare_names_give_rows_and_only_ratios_are_consistent():
    result = gs.estimate(tandem(waiting_room=1), rtol=0.01, seed=1)
    assert list(result) == [
        "utilization",
        "wait",
        "service_level",
        "sojourn",
        "in_system",
        "p_lost",
    ]
    assert list(result.to_pandas().index[:2]) == ["utilization[a]", "utilization[b]"]
    # Burke again: the second station is M/M/1/2, with chances 4/7, 2/7 and 1/7.
    assert_estimate(result["wait"], np.array([0.5, 0.5 / 3]))
    assert_estimate(result["p_lost"], np.array([0, 1 / 7]), 1e-12)
    assert (result["wait"].guarantee, result["in_system"].guarantee) == ("consistent", "unbiased")
    assert result.estimator == "coupled"


def test_decimal_times_tie_exactly_and_a_departure_goes_first():
    """In floating point, 0.1 + 0.2 would end after the next arrival at 0.3."""
    steps = {
        "a": gs.Step(at="s", service=gs.Deterministic(value=0.1), then="b"),
        "b": gs.Step(at="s", service=gs.Deterministic(value=0.2)),
    }
    jobs = gs.Customers(arrivals=gs.Deterministic(value=0.3), steps=steps)
    network = gs.Network(stations={"s": gs.Station(waiting_room=0)}, classes={"jobs": jobs})
    result = gs.estimate(network, ["p_lost[jobs]", "sojourn_p50[jobs]"], replications=50, seed=1)
    assert result["p_lost[jobs]"].mean == 0
    assert result["sojourn_p50[jobs]"].mean == pytest.approx(0.3)


def test_a_queue_with_a_waiting_room_is_m_m_2_6():
    queue = gs.Queue(
        arrivals=mean(1 / 3), service=mean(0.5), servers=2, waiting_room=4, wait_limit=[0, 1]
    )
    chances = np.cumprod([1, 1.5, *[0.75] * 5])
    chances /= chances.sum()

    def within(limit):
        return chances[:2].sum() + chances[2:6] @ stats.gamma(np.arange(1, 5), scale=0.25).cdf(
            limit
        )

    result = gs.estimate(
        queue, ["p_lost", "in_system", "wait", "service_level", "wait_p90"], seed=1
    )
    assert_estimate(result["p_lost"], chances[6])
    assert_estimate(result["in_system"], chances @ np.arange(7))
    assert_estimate(result["wait"], chances[3:] @ np.arange(1, 5) / 3 / (1 - chances[6]))
    assert_estimate(result["service_level"], np.array([within(0), within(1)]))
    low, high = result["wait_p90"].confidence_interval(0.99999)
    assert within(low) < 0.9 * (1 - chances[6]) < within(high)
    assert gs.estimate(queue, "p_abandon", seed=1)["p_abandon"].mean == 0
    assert gs.estimate(queue._replace(waiting_room=None), "p_lost", seed=1)["p_lost"].mean == 0
    with pytest.raises(gs.ModelError, match=r"waiting_room.*no exact draws"):
        gs.sample(queue, 10)


@pytest.mark.parametrize("discipline", ["lifo", "random"])
def test_exponential_patience_gives_every_discipline_the_means_of_erlang_a(discipline):
    queue = gs.Queue(arrivals=mean(0.25), service=mean(1), servers=3, patience=mean(2))
    chances = np.cumprod([1, *(4 / (min(n, 3) + max(n - 3, 0) / 2) for n in range(1, 80))])
    in_line = chances @ (np.arange(80) - 3).clip(0) / chances.sum()
    names = ["wait", "p_abandon", "served_wait"]
    result = gs.estimate(queue._replace(discipline=discipline), names, seed=1)
    assert_estimate(result["wait"], in_line / 4)
    assert_estimate(result["p_abandon"], in_line / 8)
    # In turn, the served wait longer.
    in_turn = gs.estimate(queue, "served_wait", seed=1)["served_wait"]
    assert result["served_wait"].confidence_interval().high < in_turn.confidence_interval().low
    same = gs.estimate(queue._replace(waiting_room=1000), "served_wait", seed=1)["served_wait"]
    assert_estimate(same, in_turn.mean, in_turn.standard_error)


@pytest.mark.slow
def test_overloaded_copies_with_long_services_meet():
    def calls(gap, talk, patience):
        step = gs.Step(service=gs.LogNormal(mean=talk, sd=1.5 * talk), patience=mean(patience))
        return gs.Customers(arrivals=mean(gap), steps={"team": step})

    classes = {"short": calls(1 / 60, 1, 2), "long": calls(1 / 20, 3, 4)}
    network = gs.Network(stations={"team": gs.Station(servers=100)}, classes=classes)
    result = gs.estimate(network, "in_queue", replications=2, seed=1)
    assert result["in_queue"].guarantee == "unbiased"
