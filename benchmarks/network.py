"""Networks, against Ciw and Cimba: services a second, and CPU seconds to a mean sojourn.

With the word "coverage" and a number of seeds, how often the 95% interval holds the truth instead.
Further words choose its rows.
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace
from unittest import mock

import numpy as np

import gpusim as gs
from benchmarks import network_peers
from benchmarks.cases import clocked
from benchmarks.coverage import measure
from gpusim.backends.cpu import CpuBackend
from gpusim.estimators.choosing import plain_estimator
from gpusim.farm.settings import Settings, Target
from gpusim.models.alternatives import Lag
from gpusim.models.network.simulation import Simulation
from tests.models.network.cases import EXACT, exact_network, exact_truths, mean, ring

# The model, its quantity, and the time in one of Cimba's runs: some 50 relaxation times.
CASES = {
    "3 stations": (ring(3), "sojourn[jobs]", 15_000),
    "10 stations": (ring(10), "sojourn[jobs]", 12_000),
    "priority, 10 servers": (exact_network("priority10"), "sojourn[j]", 2000),
}
_SEEDS = {0.01: range(5), 0.001: range(1)}


def services_a_second(network, quantity):
    """Of one copy, with its controls."""
    statistics = plain_estimator(network, [quantity, "throughput"], Settings(), Target()).statistics
    coupling = network._alternatives()[0].build(statistics)
    lag = Lag(10**6 // coupling.unit_steps, coupling.unit_steps, coupled=0)
    batch, seconds = clocked(CpuBackend().run, coupling.kernel(lag), 1, range(8))
    return (
        batch.columns()["throughput"].sum() * lag.length * network._simulation.scales.unit / seconds
    )


def seconds_to(network, quantity, rtol):
    runs = [
        clocked(gs.estimate, network, quantity, rtol=rtol, seed=seed, workers=1)
        for seed in _SEEDS[rtol]
    ]
    assert all(result.tolerance_met for result, _ in runs)
    return runs[0][0][quantity].mean, np.mean([seconds for _, seconds in runs])


def compare():
    print("| Network | Services a second | Ciw's | Cimba's | To 1% | Ciw | To 0.1% | Ciw |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    gs.estimate(ring(3), "sojourn", rtol=0.1, seed=1)  # Imports are not charged to anyone.
    for name, (network, quantity, length) in CASES.items():
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            cimba, sojourns, services = pool.submit(
                network_peers.run_cimba, network, length
            ).result()
        ciw, own = network_peers.ciw_rate(network), services_a_second(network, quantity)
        row = f"| {name} | {own / 1e6:.1f} million | {own / ciw:.0f}× | {own / cimba:.1f}× |"
        for rtol in _SEEDS:
            answer, seconds = seconds_to(network, quantity, rtol)
            needed = services * (1.96 * sojourns.std(ddof=1) / answer / rtol) ** 2
            row += f" {seconds:.2g} s | {needed / ciw / seconds:,.0f}× |"
        assert abs(sojourns.mean() - answer) < 4.5 * sojourns.std() / len(sojourns) ** 0.5
        print(row, flush=True)
    small, large = (services_a_second(ring(size), "sojourn[jobs]") for size in (10, 100))
    print(f"An event costs {small / large:.2f} times as much with 100 stations as with 10.")


def coverage_rows():
    """The number present at the most crowded step. Some are also run as if copies did not meet."""
    for name in EXACT:
        truths = {k: x for k, x in exact_truths(name).items() if k.startswith("in_system")}
        quantity = max(truths, key=lambda k: truths[k] * ("think]" not in k))
        yield name, exact_network(name), quantity, truths[quantity]
    for name in ("room", "skills-n", "priority1-logn"):
        quantity = [k for k in exact_truths(name) if k.startswith("wait")][-1]
        yield f"fallback, {name}", exact_network(name), quantity, exact_truths(name)[quantity]
    log = gs.Empirical(values=np.random.default_rng(1).lognormal(-1, 1, 1000))
    steps = {"think": gs.Step(service=log, then="work"), "work": gs.Step(service=log)}
    closed = gs.Network(
        stations={
            "think": gs.Station(servers="infinite"),
            "work": gs.Station(discipline="sharing"),
        },
        classes={"users": gs.Customers(population=3, steps=steps)},
    )
    yield "closed, from a log (fallback)", closed, "in_system[work]", 33 / 16
    loss = gs.Queue(arrivals=mean(1 / 3), service=mean(0.5), servers=2, waiting_room=4)
    chances = np.cumprod([1, 1.5, *[0.75] * 5])
    yield "M/M/2/6, the wait", loss, "wait", chances[3:] @ np.arange(1, 5) / 3 / chances[:6].sum()


def coverage(seeds, words):
    print("| Case | Covers | Mean error, in standard errors |\n|---|--:|--:|")
    for name, model, quantity, truth in coverage_rows():
        if words and name not in words:
            continue
        row = SimpleNamespace(
            model=model, quantity=quantity, truth=truth, entry=0, settings={"rtol": 0.05}
        )
        ways = property(lambda _: ()) if name.startswith("fallback") else Simulation._ways
        with mock.patch.object(Simulation, "_ways", ways):
            print(
                "| {} | {covers:.1%} | {bias:+.1f} |".format(name, **measure(row, seeds)),
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GpusimWarning)
    if sys.argv[1:2] == ["coverage"]:
        coverage(range(int(sys.argv[2])), sys.argv[3:])
    else:
        compare()
