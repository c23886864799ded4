"""Models of Ciw's documentation, restated, against long runs of Ciw itself.

Where a page's model is at a load of 1 or more, because it is run only briefly, it is slowed here.
"""

import numpy as np
import pytest

import gpusim as gs
from tests.assertions import assert_estimate
from tests.oracles.networks import BATCHES, mean_and_error

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")]
ciw = pytest.importorskip("ciw")


def rate(value):
    return gs.Exponential(rate=value)


def fixed(value):
    return gs.Deterministic(value=value)


def in_ciw(law):
    match law:
        case gs.Exponential():
            return ciw.dists.Exponential(float(law.rate))
        case gs.Uniform():
            return ciw.dists.Uniform(float(law.low), float(law.high))
        case gs.Deterministic():
            return ciw.dists.Deterministic(float(law.value))
        case list():
            return list(map(in_ciw, law))
        case dict():
            return {name: in_ciw(each) for name, each in law.items()}
    return None


def both(stations, classes, arrivals, services, **keywords):
    """Ciw's node k is the station named k."""
    named = {str(k): gs.Station(**each) for k, each in enumerate(stations, 1)}
    theirs = ciw.create_network(
        arrival_distributions=in_ciw(arrivals),
        service_distributions=in_ciw(services),
        number_of_servers=[
            each.servers if each.discipline != "sharing" else float("inf")
            for each in named.values()
        ],
        **keywords,
    )
    return gs.Network(stations=named, classes=classes), theirs


def one_class(arrivals, services, thens, start=None, **first):
    steps = {
        str(k): gs.Step(service=law, then=then, **first if k == 1 else {})
        for k, (law, then) in enumerate(zip(services, thens, strict=True), 1)
    }
    return gs.Customers(arrivals=arrivals, steps=steps, start=start)


def bank():
    customers = one_class(rate(0.2), [rate(0.1)], [None])
    return both([{"servers": 3}], {"all": customers}, [rate(0.2)], [rate(0.1)])


def cafe():
    services = [rate(1), rate(0.4), rate(0.5)]
    customers = one_class(
        rate(0.5), services, [{"2": 0.3, "3": 0.7}, "3", None], {"1": 0.6, "2": 0.4}
    )
    routing = [[0.0, 0.3, 0.7], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]]
    stations = [{"servers": count} for count in (1, 2, 2)]
    return both(
        stations, {"all": customers}, [rate(0.3), rate(0.2), None], services, routing=routing
    )


def stool_line():
    services = [gs.Uniform(low=3, high=5)] * 3
    return both(
        [{"waiting_room": 3, "when_full": "block"}] * 3,
        {"all": one_class(fixed(4), services, ["2", "3", None])},
        [fixed(4), None, None],
        services,
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        queue_capacities=[3, 3, 3],
    )


def paediatric_clinic():
    def patients(arrivals, desk, ward, stay):
        steps = {"1": gs.Step(service=rate(desk), then=ward), ward: gs.Step(service=rate(stay))}
        return gs.Customers(arrivals=rate(arrivals), steps=steps)

    def routing(ward):
        return [[float(to == ward) for to in (1, 2, 3)], [0.0] * 3, [0.0] * 3]

    return both(
        [{"servers": count} for count in (1, 2, 3)],
        {"baby": patients(1, 4, "2", 1), "child": patients(2, 6, "3", 1)},
        {"baby": [rate(1), None, None], "child": [rate(2), None, None]},
        {"baby": [rate(4), rate(1), fixed(0)], "child": [rate(6), fixed(0), rate(1)]},
        routing={"baby": routing(2), "child": routing(3)},
    )


def reneging():
    customers = one_class(rate(5), [rate(2)], [None], patience=fixed(6))
    return both(
        [{}],
        {"all": customers},
        [rate(5)],
        [rate(2)],
        reneging_time_distributions=in_ciw([fixed(6)]),
    )


def priorities(discipline="fifo", preemption=False):
    arrivals, services = (
        {"a": [rate(4)], "b": [rate(4)]},
        {"a": [rate(10)], "b": [gs.Uniform(low=0, high=0.2)]},
    )
    classes = {
        name: one_class(*arrivals[name], services[name], [None], priority=at)
        for at, name in enumerate("ab")
    }
    order = {"a": 0, "b": 1}, [preemption]
    return both([{"discipline": discipline}], classes, arrivals, services, priority_classes=order)


def preemption():
    return priorities("preemptive", "resume")


def queue_capacities():
    services = [rate(5), rate(4)]
    return both(
        [{}, {"waiting_room": 10, "when_full": "block"}],
        {"all": one_class(rate(3), services, ["2", None])},
        [rate(3), None],
        services,
        routing=[[0.0, 1.0], [0.0, 0.0]],
        queue_capacities=[float("inf"), 10],
    )


def transition_matrix():
    services, thens = [rate(2), rate(2), rate(2)], [{"2": 0.3, "3": 0.7}, "3", {"1": 0.2}]
    routing = [[0.0, 0.3, 0.7], [0.0, 0.0, 1.0], [0.2, 0.0, 0.0]]
    customers = one_class(rate(1), services, thens)
    return both([{}] * 3, {"all": customers}, [rate(1), None, None], services, routing=routing)


def three_visits():
    steps = {
        a: gs.Step(at="1", service=rate(4), then=b)
        for a, b in zip("xyz", ["y", "z", None], strict=True)
    }
    routing = ciw.routing.ProcessBased(lambda individual, simulation: [1, 1])
    customers = gs.Customers(arrivals=rate(1), steps=steps)
    return both([{}], {"all": customers}, [rate(1)], [rate(4)], routing=routing)


def shortest_queue():
    """Ciw counts only those in line in `JoinShortestQueue`, and all present in `LoadBalancing`."""
    services = [rate(10), *[rate(1.5)] * 3]
    thens = [gs.Shortest(of=["2", "3", "4"]), None, None, None]
    routers = [ciw.routing.LoadBalancing(destinations=[2, 3, 4], tie_break="random")]
    routing = ciw.routing.NetworkRouting(routers=routers + [ciw.routing.Leave() for _ in range(3)])
    customers = one_class(rate(3.5), services, thens)
    return both(
        [{}] * 4, {"all": customers}, [rate(3.5), None, None, None], services, routing=routing
    )


def processor_sharing():
    customers = one_class(rate(3.5), [rate(5)], [None])
    return both([{"discipline": "sharing"}], {"all": customers}, [rate(3.5)], [rate(5)])


@pytest.mark.parametrize(
    "model",
    [
        *(bank, cafe, stool_line, paediatric_clinic, reneging, priorities, preemption),
        *(queue_capacities, transition_matrix, three_visits, shortest_queue, processor_sharing),
    ],
)
def test_times_at_each_station_agree_with_ciw(model):
    network, theirs = model()
    time = 40_000 / sum(1 / each.arrivals.mean for each in network.classes.values())
    ciw.seed(1)
    is_shared = network.stations["1"].discipline == "sharing"
    simulation = ciw.Simulation(theirs, **{"node_class": ciw.PSNode} if is_shared else {})
    simulation.simulate_until_max_time(1.1 * time)
    records = simulation.get_all_records(only=["service", "renege"])

    stays = {}
    for each in records:
        if 0 <= (batch := int(np.floor((each.arrival_date / time - 0.05) * BATCHES))) < BATCHES:
            part = f"{each.customer_class}.{each.node}" if len(network.classes) > 1 else each.node
            own = stays.setdefault(f"sojourn[{part}]", [[] for _ in range(BATCHES)])
            own[batch].append(each.exit_date - each.arrival_date)
    result = gs.estimate(network, [*stays, *(f"{name}_p90" for name in stays)], seed=1, workers=1)
    for name, values in stays.items():
        mean, error = mean_and_error(values)
        assert error < 0.06 * mean
        assert_estimate(result[name], mean, 1.2 * error)  # Student's t has 39 degrees.
        low, high = result[f"{name}_p90"].confidence_interval(0.999)
        below, error = mean_and_error(values, lambda x: x < low)  # noqa: B023
        assert below < 0.9 + 5.4 * error
        within, error = mean_and_error(values, lambda x: x <= high)  # noqa: B023
        assert within > 0.9 - 5.4 * error
