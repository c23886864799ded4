"""Loss systems and networks, against Erlang, Takács, product form and a chain of phases."""

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from tests.assertions import assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles import laws, losses

UNIT = gs.Exponential(rate=1)
SIZES = pytest.mark.parametrize("size", [3000, pytest.param(60_000, marks=pytest.mark.slow)])
UNIT_MEANS = [
    UNIT,
    gs.Deterministic(value=1),
    gs.LogNormal(mean=1, sd=1),
    gs.Pareto(shape=4, scale=0.75),
    gs.HyperExponential(probabilities=[0.8, 0.2], rates=[2, 1 / 3]),
    gs.Empirical(values=[0, 0.5, 16], weights=[5, 14, 13 / 15]),
]


def one_link(arrivals, service, servers):
    route = gs.Route(links=[0], arrivals=arrivals, service=service)
    return gs.LossNetwork(capacities=[servers], routes=[route])


@SIZES
@pytest.mark.parametrize("service", UNIT_MEANS, ids=repr)
def test_erlang_b_holds_for_any_service(service, size):
    system = gs.LossSystem(arrivals=gs.Exponential(rate=4), service=service, servers=5)
    pmf = losses.erlang_b(4 * service.mean, 5)
    draws = gs.sample(system, size, seed=1)
    assert_pmf(draws["in_system"], pmf)
    assert_pmf(draws["in_system_at_arrival"], pmf)
    result = gs.estimate(system, replications=size // 15, stretch=1000, seed=1)
    assert_estimate(result["blocking"], pmf[-1])
    assert_estimate(result["p_full"], pmf[-1])
    assert_estimate(result["in_system"], pmf @ np.arange(6))


def test_residuals_are_equilibrium_services():
    system = gs.LossSystem(
        arrivals=gs.Exponential(rate=3), service=gs.Deterministic(value=1), servers=3
    )
    for model in (system, one_link(system.arrivals, system.service, 3)):
        draws = gs.sample(model, 5000, seed=2)
        assert list(map(len, draws["residual"])) == draws["in_system"].ravel().tolist()
        assert_cdf(np.concatenate(draws["residual"]), stats.uniform.cdf)


GAPS = {
    "erlang": (gs.Erlang(shape=2, mean=0.3), laws.continuous(stats.gamma(2, scale=0.15))),
    "deterministic": (gs.Deterministic(value=0.3), laws.discrete([0.3])),
    "batches": (gs.Empirical(values=[0, 0, 1]), laws.discrete([0, 0, 1])),
    "lomax": (gs.Lomax(shape=1.7, scale=0.25), laws.continuous(stats.lomax(1.7, scale=0.25))),
}


@SIZES
@pytest.mark.parametrize("name", GAPS)
def test_renewal_arrivals_follow_takacs(name, size):
    gaps, law = GAPS[name]
    at_arrival, in_time = losses.takacs(
        lambda s: law.weights @ np.exp(-s * law.nodes), gaps.mean, 4
    )
    assert abs(at_arrival[-1] - in_time[-1]) > 0.03
    system = gs.LossSystem(arrivals=gaps, service=UNIT, servers=4)
    draws = gs.sample(system, size, seed=3)
    assert_pmf(draws["in_system_at_arrival"], at_arrival)
    assert_pmf(draws["in_system"], in_time)
    assert_mean(draws["in_system"] ** 2, in_time @ np.arange(5) ** 2)
    result = gs.estimate(system, replications=size // 15, stretch=1000, seed=3)
    assert_estimate(result["blocking"], at_arrival[-1])
    assert_estimate(result["p_full"], in_time[-1])

    network = one_link(gaps, UNIT, 4)
    draws = gs.sample(network, size, seed=3)
    assert_pmf(draws["in_system"][:, 0], in_time)
    assert_mean(draws["blocking"], at_arrival[-1])
    assert_estimate(
        gs.estimate(network, replications=size // 15, stretch=1000, seed=3)["blocking"],
        at_arrival[-1],
    )


@pytest.mark.parametrize(
    ("offered", "servers"),
    [(95, 100), pytest.param(115, 100, marks=pytest.mark.slow), (20, 10), (30, 1)],
)
def test_large_and_overloaded_systems_follow_erlang_b(offered, servers):
    system = gs.LossSystem(arrivals=gs.Exponential(rate=offered), service=UNIT, servers=servers)
    result = gs.estimate(system, "blocking", replications=150, stretch=10_000, seed=4)
    assert_estimate(result["blocking"], losses.erlang_b(offered, servers)[-1])


@pytest.mark.slow
def test_draws_of_an_overloaded_system_follow_erlang_b():
    system = gs.LossSystem(arrivals=gs.Exponential(rate=14), service=UNIT_MEANS[2], servers=7)
    assert_pmf(gs.sample(system, 20_000, seed=4)["in_system"], losses.erlang_b(14, 7))


def test_a_departure_goes_before_an_arrival_at_the_same_time():
    gaps, service = gs.Deterministic(value=0.1), gs.Deterministic(value=0.3)
    for model in (
        gs.LossSystem(arrivals=gaps, service=service, servers=3),
        one_link(gaps, service, 3),
    ):
        assert not gs.sample(model, 50, seed=5)["blocking"].any()
        with pytest.warns(gs.GpusimWarning, match="was 0 in all"):
            assert not np.any(gs.estimate(model, replications=50, seed=5)["blocking"].mean)


CAPACITIES, ROUTES = [3, 2, 4], [[0], [0, 1], [1, 2], [2]]


def assert_states(calls, states, chances):
    """The joint law of the calls on every route."""
    weights = 5 ** np.arange(len(ROUTES))
    assert_pmf(calls @ weights, np.bincount(states @ weights, chances))


@SIZES
def test_poisson_routes_have_product_form(size):
    rates = [1.5, 0.7, 0.8, 2]
    routes = [
        gs.Route(links=links, arrivals=gs.Exponential(rate=rate), service=service)
        for links, rate, service in zip(ROUTES, rates, UNIT_MEANS, strict=False)
    ]
    network = gs.LossNetwork(capacities=CAPACITIES, routes=routes)
    states, chances = losses.product_form(CAPACITIES, ROUTES, rates)
    draws = gs.sample(network, size, seed=6)
    assert_states(draws["in_system"], states, chances)
    blocking = 1 - chances @ states / rates
    assert_mean(draws["blocking"], blocking)
    result = gs.estimate(network, replications=size // 15, stretch=1000, seed=6)
    assert_estimate(result["blocking"], blocking)
    assert_estimate(result["in_system"], chances @ states)


@SIZES
def test_erlang_routes_follow_a_chain_of_phases(size):
    phases, arrival_rates, service_rates = [2, 3, 1, 2], [2, 0.1, 0.8, 4], [1, 0.2, 1, 2]
    routes = [
        gs.Route(
            links=links, arrivals=gs.Erlang(shape=k, mean=1 / rate), service=gs.Exponential(rate=mu)
        )
        for links, k, rate, mu in zip(ROUTES, phases, arrival_rates, service_rates, strict=True)
    ]
    network = gs.LossNetwork(capacities=CAPACITIES, routes=routes)
    states, chances, blocking = losses.phased_network(
        CAPACITIES, ROUTES, phases, arrival_rates, service_rates
    )
    draws = gs.sample(network, size, seed=7)
    assert_states(draws["in_system"], states, chances)
    assert_mean(draws["blocking"], blocking)
    result = gs.estimate(network, replications=size // 15, stretch=1000, seed=7)
    assert_estimate(result["blocking"], blocking)
    assert_estimate(result["in_system"], chances @ states)


def test_a_link_with_no_circuits_loses_every_call():
    routes = [gs.Route(links=links, arrivals=UNIT, service=UNIT) for links in ([0, 1], [1])]
    draws = gs.sample(gs.LossNetwork(capacities=[0, 1], routes=routes), 4000, seed=8)
    assert_mean(draws["blocking"], [1, 0.5])


def route(*links):
    return {"links": list(links), "arrivals": UNIT, "service": UNIT}


@pytest.mark.parametrize(
    ("capacities", "routes", "message"),
    [
        ([2, 2], [route(0), route(1, 2)], "Route 1 goes through link 2, which does not exist"),
        ([2, -1], [route(0)], "capacities: each must be a whole number.*item 1 is -1"),
        ([2.5], [route(0)], "whole number"),
        ([2], [route(-1)], "route 0: links: each must be a whole number"),
        ([2], [route(0, 0)], "link 0 more than once"),
        ([2], [route()], "one or more"),
        ([2], [], "list of 1 to"),
        ([2], [[0]], "must each be a Route"),
        ([2], [route(0) | {"service": gs.Pareto(shape=1, scale=1)}], "infinite mean"),
    ],
)
def test_bad_networks_are_explained(capacities, routes, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.LossNetwork(capacities=capacities, routes=routes)


@pytest.mark.parametrize("make", [gs.LossSystem, one_link])
def test_infinite_variance_warns_and_infinite_mean_is_refused(make):
    with pytest.warns(gs.GpusimWarning, match="expected work of a draw is infinite"):
        gs.sample(make(arrivals=UNIT, service=gs.Pareto(shape=2, scale=1), servers=3), 5, seed=9)
    with pytest.raises(gs.ModelError, match="infinite mean"):
        make(arrivals=UNIT, service=gs.Lomax(shape=0.9, scale=1), servers=3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (gs.LossSystem, "load of 1500 on 1,000 servers"),
        pytest.param(one_link, "link 0, .* load of 1500 on 1,000 circuits", marks=pytest.mark.slow),
    ],
)
def test_a_large_overloaded_system_is_refused_with_the_reason(make, cause):
    with pytest.raises(gs.ModelError, match=f"had not met.*{cause}"):
        gs.sample(make(arrivals=gs.Exponential(rate=1500), service=UNIT, servers=1000), 1)
