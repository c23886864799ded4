import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import gpusim as gs
from tests.assertions import assert_estimate

UNIT = gs.Exponential(rate=1)
# Class 1 is the cheaper to hold in the first, and class 0 in the second.
FIRST = {"reneging_rates": [2, 0.2], "reneging_costs": [1, 5]}
SECOND = {"reneging_rates": [0.2, 2], "reneging_costs": [5, 1]}


def system(**keywords):
    arrivals = [gs.Exponential(rate=1.3), gs.Exponential(rate=0.7)]
    common = {"arrivals": arrivals, "services": [UNIT] * 3, "holding_costs": [1, 1]}
    return gs.NSystem(**common | {"discount_rate": 0.5} | FIRST | keywords)


def policy_iteration(costs, reneging, variance, discount, top=25, cells=10_000):
    """The Bellman equation by central differences: the threshold, and V(0)."""
    w, step = np.linspace(0, top, cells + 1, retstep=True)
    choice = np.zeros(len(w), int)
    for _ in range(30):
        drift, spread = np.take(reneging, choice) * w / (2 * step), variance / (2 * step**2)
        down, up = spread + drift, spread - drift
        up[0], down[-1] = 2 * spread, 2 * spread
        matrix = sparse.diags(
            [down[1:], np.full(len(w), -2 * spread - discount), up[:-1]], [-1, 0, 1]
        )
        value = spsolve(matrix.tocsc(), -np.take(costs, choice) * w)
        slope = np.gradient(value, step)
        slope[w > top / 2] = slope[cells // 2]
        choice = np.argmin(
            [a - rate * slope for a, rate in zip(costs, reneging, strict=True)], axis=0
        )
    switches = w[1:][choice[1:] != choice[1]]
    return (switches[0] if switches.size else math.inf), value[0]


def test_the_bellman_solution_has_the_independent_values():
    solution = system().bellman()
    assert (solution.threshold, solution.value) == pytest.approx(
        (0.7388781197, 4.341836667), rel=1e-8
    )
    assert solution.static_values[1] == pytest.approx(6.300760657, rel=1e-8)
    assert solution.cheaper_class == 1


@pytest.mark.parametrize(
    ("reneging", "holding"),
    [((2, 0.4), (3, 1)), ((0.5, 3), (1, 2)), ((0.5, 3), (3, 1)), ((1, 1), (1, 2))],
)
def test_the_bellman_solution_matches_policy_iteration(reneging, holding):
    """Server 1 is twice as fast on class 1, and the laws are not exponential."""
    model = system(
        arrivals=[gs.Erlang(shape=2, mean=1 / 1.5), gs.Exponential(rate=1)],
        services=[gs.Deterministic(value=1), UNIT, gs.Gamma(shape=4, mean=0.5)],
        reneging_rates=reneging,
        holding_costs=holding,
        reneging_costs=[0, 0],
    )
    variance = 1.5 / 2 + 0 + 0.5 + 0.5**2 * (1 + 1 / 4)
    threshold, value = policy_iteration((holding[0], holding[1] / 0.5), reneging, variance, 0.5)
    assert model.bellman().threshold == pytest.approx(threshold, abs=0.005)
    assert model.bellman().value == pytest.approx(value, rel=1e-4)


def chain_cost(model, serves_class_0, size=70):
    """The truncated Markov chain. `serves_class_0` says what server 1 would like to do."""
    first, second = np.indices((size, size)).reshape(2, -1)
    helps = serves_class_0(first, second) & (first >= 2)
    own, other = first >= 1, ~helps & (second >= 1)
    rates, slowing = [1 / law.mean for law in (*model.arrivals, *model.services)], model.scale**2
    reneging = np.array(model.reneging_rates) / slowing
    moves = {
        size: rates[0] * (first < size - 1),
        1: rates[1] * (second < size - 1),
        -size: rates[2] * own + rates[3] * helps + reneging[0] * (first - own - 1 * helps),
        -1: rates[4] * other + reneging[1] * (second - other),
    }
    matrix = sparse.diags(sum(moves.values()) + model.discount_rate / slowing)
    for jump, rate in moves.items():
        matrix -= sparse.diags(rate[:-jump] if jump > 0 else rate[-jump:], jump)
    costs = np.add(model.holding_costs, np.multiply(model.reneging_costs, model.reneging_rates))
    return spsolve(matrix.tocsc(), costs[0] * first + costs[1] * second)[0] / model.scale**3


@pytest.mark.thorough
@pytest.mark.parametrize("service", [UNIT, gs.Gamma(shape=1, mean=1)], ids=["chain", "clocks"])
@pytest.mark.parametrize(
    ("keywords", "cost"),
    [
        ({"safety_stock": 4}, 5.419140586),
        (SECOND | {"safety_stock": 11}, 5.19652708),
        (SECOND | {"safety_stock": 0}, 6.557282541),  # Definition 5.3 as printed.
    ],
)
def test_the_costs_have_the_independent_values(service, keywords, cost):
    model = system(services=[service] * 3, scale=10, **keywords)
    assert model._rule()["threshold"] == 7
    assert_estimate(gs.estimate(model, replications=20_000, seed=1)["cost"], cost)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "stock", "cost"),
    [
        (20, 0, 10.16625087),
        (20, 14, 4.833101993),
        (40, 0, 19.07562535),
        (40, 18, 4.627202475),
        (80, 0, 37.41813069),
        (80, 21, 4.511270301),
    ],
)
def test_only_the_corrected_policy_approaches_the_limit(scale, stock, cost):
    model = system(**SECOND, scale=scale, safety_stock=stock)
    assert_estimate(gs.estimate(model, replications=10_000, seed=2)["cost"], cost)


@pytest.mark.parametrize(
    ("keywords", "rule"),
    [
        ({"holding_costs": [9, 1], "safety_stock": 3}, lambda first, second: first > 3),
        ({"holding_costs": [1, 9], "reneging_rates": [1, 1]}, lambda first, second: second == 0),
        ({"policy": "class_0_first"}, lambda first, second: first >= 0),
        ({"policy": "class_1_first"}, lambda first, second: second == 0),
        (
            {
                "threshold": 4.2,
                "safety_stock": 2,
                "holding_costs": [5, 0.1],
                "reneging_costs": [0, 0],
            },
            lambda first, second: np.where(first + second / 2 > 4.2, second == 0, first > 2),
        ),
    ],
    ids=["cheap class 1", "cheap class 0", "static 0", "static 1", "own threshold"],
)
def test_every_policy_matches_its_markov_chain(keywords, rule):
    common = {
        "arrivals": [gs.Exponential(rate=1.5), UNIT],
        "reneging_rates": [0.3, 0.4],
        "scale": 3,
    }
    model = system(**common | keywords, services=[UNIT, UNIT, gs.Exponential(rate=2)])
    truth = chain_cost(model, rule)
    assert_estimate(gs.estimate(model, replications=200_000, seed=3)["cost"], truth)


def test_deterministic_laws_give_the_cost_by_hand():
    """Class 0 is there from 2k to 2k + 1 for k >= 1, and class 1 from 3k to 3k + 2."""
    gaps, services = ([gs.Deterministic(value=x) for x in each] for each in ((2, 3), (1, 1, 2)))
    model = system(arrivals=gaps, services=services, reneging_costs=[0, 0], policy="class_1_first")
    truth = [
        -math.expm1(-0.5 * stay) / 0.5 / math.expm1(0.5 * gap) for gap, stay in ((2, 1), (3, 2))
    ]
    assert_estimate(gs.estimate(model, ["cost_by_class"], seed=4)["cost_by_class"], truth)


def test_a_threshold_needs_heavy_traffic():
    light = {"arrivals": [gs.Exponential(rate=1.3), gs.Exponential(rate=0.4)]}
    with pytest.raises(gs.ModelError, match=r"heavy traffic.*it is 0\.7.*class_0_first"):
        system(**light)
    with pytest.raises(gs.ModelError, match="must overload server 0"):
        system(arrivals=[gs.Exponential(rate=0.9), UNIT])
    assert system(**light, threshold=3)._rule()["threshold"] == 3
