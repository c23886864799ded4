"""Fluid networks, fork-join and random assignment: the cost of a draw, and a stretch's gain."""

import numpy as np

import gpusim as gs
from benchmarks.baselines import run_loop
from benchmarks.cases import MM10, timed

JOB = gs.Exponential(mean=1)
HEAVY = gs.LogNormal(mean=1, sd=1)
SIZES = (2, 10, 30, 100)
SECONDS = 0.15  # The least that is timed.


def tandem(stations, job=JOB):
    """With ten stations, this is Chen's Table 4.1."""
    return gs.FluidNetwork(
        sources=[gs.Source(rate=1, jobs={0: job})],
        speeds=np.linspace(1.55, 1.1, stations),
        routing=np.eye(stations, k=1),
    )


def all_fed(stations):
    """Each has its own input and a load of 0.5, and 40% of its output comes back."""
    return gs.FluidNetwork(
        sources=[gs.Source(rate=0.3, jobs={i: JOB}) for i in range(stations)],
        speeds=np.ones(stations),
        routing=0.4 * (1 - np.eye(stations)) / (stations - 1),
    )


def fork_join(nodes, task=JOB):
    return gs.ForkJoin(arrivals=gs.Exponential(rate=0.5), services=task, nodes=nodes)


def at_random(servers):
    arrivals = gs.Exponential(rate=servers / 2)
    return gs.RandomAssignment(arrivals=arrivals, service=HEAVY, servers=servers)


def queue(servers, method):
    arrivals = gs.Exponential(rate=servers / 2)
    return gs.Queue(arrivals=arrivals, service=JOB, servers=servers, method=method)


def cases():
    """Each name, model, and the most customers that a draw may cost."""
    for n in SIZES:
        yield f"tandem of {n}", tandem(n), 500 if n == 10 else None
    for n in (2, 5, 10):
        yield f"feedback, {n} fed", all_fed(n), None
    for n in SIZES:
        yield f"fork-join of {n}", fork_join(n), 50 if n == 2 else None
    for n in SIZES:
        yield f"lognormal fork-join of {n}", fork_join(n, HEAVY), None
        yield f"lognormal random assignment to {n}", at_random(n), None
    yield "lognormal tandem of 10", tandem(10, HEAVY), None
    for method, servers in (("sandwich", 2), ("sandwich", 100), ("until_empty", 10)):
        yield f"M/M/{servers}, {method}", queue(servers, method), None


def seconds_per_draw(model):
    """Without the set-up, which a run pays once."""

    def best(size):
        return min(timed(gs.sample, model, size, seed=seed)[1] for seed in (1, 2))

    size, set_up = 16, best(1)
    while (seconds := best(size) - set_up) < max(SECONDS, set_up):
        size *= 4
    return seconds / (size - 1)


def gain(model, name, rtol):
    """Seconds times variance of single draws, over that of the default estimator."""
    costs = []
    for settings in ({"stretch": 0, "replications": 50_000}, {"rtol": rtol}):
        result, seconds = timed(gs.estimate, model, [name], seed=1, **settings)
        costs.append(seconds * result[name].standard_error ** 2)
    return costs[0] / costs[1]


if __name__ == "__main__":
    rate = max(run_loop(MM10, 10_000_000, seed).customers_per_second for seed in range(3))
    for name, model, most in cases():
        seconds = seconds_per_draw(model)
        target = f" (most {most})" if most else ""
        print(f"{name:36}{1e6 * seconds:9.2f} µs,{seconds * rate:9,.0f} customers{target}")
    print(
        f"A stretch gains {gain(tandem(10), 'total_content', 0.01):.1f} times on the tandem of 10,"
    )
    print(f"and {gain(fork_join(10), 'sojourn', 0.001):.1f} times on the fork-join of 10")
