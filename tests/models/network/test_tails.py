"""Intervals allow for long services that a run is too short to draw."""

import gpusim as gs
from tests.models.network.cases import mean


def visits(station, rate, service):
    return gs.Customers(arrivals=mean(1 / rate), steps={station: gs.Step(service=service)})


def upper_limit(stations, **classes):
    network = gs.Network(stations={name: gs.Station() for name in stations}, classes=classes)
    result = gs.estimate(network, "wait[a]", replications=20, seed=1)
    return result["wait[a]"].confidence_interval().high


# Each truth is Pollaczek and Khinchine's. Without the long services it would be 1.


def test_a_rare_class_of_long_jobs():
    usual, rare = visits("a", 0.5, mean(1)), visits("a", 1e-6, mean(300))
    assert upper_limit("a", usual=usual, rare=rare) > (0.5 + 1e-6 * 300**2) / (0.5 - 3e-4)


def test_a_stuck_call_among_more_variable_laws():
    stuck = gs.HyperExponential(probabilities=[1 - 2e-6, 2e-6], rates=[1, 1 / 300])
    others = {
        f"at_{name}": visits(name, 0.1, gs.LogNormal(mean=1, sd=1.2 + at / 100))
        for at, name in enumerate("bcde")
    }
    truth = 0.25 * (stuck.variance + stuck.mean**2) / (1 - 0.5 * stuck.mean)
    assert upper_limit("abcde", calls=visits("a", 0.5, stuck), **others) > truth
