"""Seeded random networks, with every feature mixed, against a plain forward simulator."""

import math
import random

import pytest

import gpusim as gs
from tests.assertions import assert_estimate
from tests.oracles.networks import Forward, batches, mean_and_error

pytestmark = pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")


def any_law(rng, mean):
    mean *= rng.uniform(0.6, 1.4)
    return rng.choice(
        [
            gs.Exponential(mean=mean),
            gs.Gamma(shape=rng.choice([0.6, 3]), mean=mean),
            gs.LogNormal(mean=mean, sd=mean),
            gs.Uniform(low=mean / 2, high=1.5 * mean),
            gs.Weibull(shape=1.7, scale=mean),
            gs.Deterministic(value=mean),
            gs.Empirical(values=[mean * rng.expovariate(1) for _ in range(9)]),
        ]
    )


def any_station(rng):
    if rng.random() < 0.15:
        return gs.Station(servers="infinite")
    return gs.Station(
        servers=rng.choice([1, 1, 2, 3]),
        waiting_room=rng.choice([None, None, 0, 1, 3]),
        when_full=rng.choice(["lose", "block"]),
        discipline=rng.choice(
            ["fifo", "fifo", "lifo", "random", "preemptive", "preemptive", "sharing"]
        ),
    )


def any_route(rng, names):
    some = rng.sample(names, min(len(names), 2))
    return rng.choice([None, some[0], dict.fromkeys(some, 0.3), gs.Shortest(of=some)])


def any_class(rng, stations):
    names = list("abc"[: rng.randint(1, 3)])
    steps = {}
    for name in names:
        at = rng.sample(list(stations), rng.choice([1, 1, 2]))
        patience = any_law(rng, 1) if rng.random() < 0.3 else None
        steps[name] = gs.Step(
            service={each: any_law(rng, 0.8) for each in at},
            then=any_route(rng, names),
            patience=patience,
            if_impatient=patience and rng.choice([None, *names]),
            if_full=rng.choice([None, None, None, *names]),
            waiting_room=rng.choice([None] * 5 + [1]),
            wait_limit=0.3,
            priority=rng.randint(0, 2),
        )
    if rng.random() < 0.25:
        return gs.Customers(population=rng.randint(1, 4), steps=steps)
    return gs.Customers(arrivals=any_law(rng, 1.5), steps=steps, start=any_route(rng, names))


def is_calm(network, seed):
    system = Forward(network, seed)
    for time in range(1, 200):
        system.run_until(time)
        if len(system.jobs) > 12 or any(job.entered < time - 40 for job in system.jobs):
            return False
    someone_waits = any(any(times) for name, times in system.times.items() if "p_wait" in name)
    return someone_waits and all(
        len(system.times[f"sojourn[{name}]"]) > 30 for name in network.classes
    )


def any_network(seed):
    """The first that is valid and far from saturation, so that a short forward run will do."""
    rng = random.Random(seed)
    while True:
        stations = {name: any_station(rng) for name in "PQR"[: rng.randint(2, 3)]}
        try:
            classes = {name: any_class(rng, stations) for name in "xy"}
            network = gs.Network(stations=stations, classes=classes)
        except gs.ModelError:
            continue
        if is_calm(network, seed):
            return network


def assert_agrees(network, time, seed):
    seen = batches(network, time, seed)
    offered = network._outputs()
    # Batch means need an event to be seen often, on both of its sides.
    names = [
        name
        for name, values in seen.items()
        if name in offered and sum(len(set(each)) > 1 or len(each) == 1 for each in values) > 30
    ]
    spread = [
        name
        for name in names
        if name.startswith(("wait", "sojourn")) and sum(map(len, seen[name])) > 2000
    ]
    result = gs.estimate(
        network, names + [f"{name}_p80" for name in spread[:3]], atol=1e100, seed=seed, workers=1
    )
    assert len(names) > 8
    for name in names:
        mean, error = mean_and_error(seen[name])
        try:
            assert_estimate(result[name], mean, 1.2 * error + 1e-7)  # Student's t has 39 degrees.
        except AssertionError as failure:
            raise AssertionError(f"{name}: {failure}\n{network._to_data()}") from None
    for name in spread[:3]:
        each = result[f"{name}_p80"]
        low, high = (each.mean + sign * (4.5 * each.standard_error + 1e-6) for sign in (-1, 1))
        assert math.isfinite(high)
        below, error = mean_and_error(seen[name], lambda x: x < low)  # noqa: B023
        assert below < 0.8 + 5.4 * error, name
        within, error = mean_and_error(seen[name], lambda x: x <= high)  # noqa: B023
        assert within > 0.8 - 5.4 * error, name


def test_a_random_network_agrees_with_a_forward_run():
    assert_agrees(any_network(1), 2500, 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 42))
def test_many_more_agree_with_longer_runs(seed):
    assert_agrees(any_network(seed), 6000, seed)
