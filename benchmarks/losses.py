"""Infinite-server queues, loss systems and abandonment, against compiled forward loops."""

import warnings
from dataclasses import replace

import numba
import numpy as np

import gpusim as gs
from benchmarks.cases import clocked, timed
from gpusim import backends

BATCHES, ARRIVALS = 200, 25_000


@numba.njit(inline="always")
def replace_earliest(heap, size, time):
    at, child = 0, 1
    while child < size:
        child += heap[child + 1] < heap[child]
        if heap[child] >= time:
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = time


@numba.njit
def infinite_server_loop(generator, load, log_mean, log_sd, arrivals):
    """Erlang-2 gaps. Returns the mean number found."""
    heap, size, now, found = np.full(4 * int(load) + 100, np.inf), 0, 0.0, 0
    for _ in range(arrivals):
        now += (generator.standard_exponential() + generator.standard_exponential()) / (2 * load)
        while heap[0] <= now:
            size -= 1
            last, heap[size] = heap[size], np.inf
            if size:
                replace_earliest(heap, size, last)
        found += size
        at, departure = size, now + generator.lognormal(log_mean, log_sd)
        while at and heap[(at - 1) // 2] > departure:
            heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
        heap[at], size = departure, size + 1
    return found / arrivals


def losing_loops(servers, rate, mean_patience):
    """Markovian loops that return the share lost, with the servers sorted and in a heap."""

    @numba.njit
    def in_order(generator, free):
        lost = 0
        for _ in range(ARRIVALS):
            finish = free[0]
            if finish > 0 and (not mean_patience or finish > generator.exponential(mean_patience)):
                lost += 1
            else:
                finish += generator.standard_exponential()
            gap = generator.exponential(1 / rate)
            for i in range(servers):
                free[i] = max(min(max(free[i], finish), free[i + 1]) - gap, 0.0)
        return lost / ARRIVALS

    @numba.njit
    def in_heap(generator, free):
        lost, now = 0, 0.0
        for _ in range(ARRIVALS):
            wait = free[0] - now
            if wait > 0 and (not mean_patience or wait > generator.exponential(mean_patience)):
                lost += 1
            else:
                replace_earliest(free, servers, max(free[0], now) + generator.exponential(1.0))
            now += generator.exponential(1 / rate)
        free -= now
        return lost / ARRIVALS

    return in_order, in_heap


def best_loop(servers, rate, mean_patience):
    """CPU seconds times variance, for the faster loop."""
    seconds, means = [], []
    for seed, loop in enumerate(losing_loops(servers, rate, mean_patience)):
        generator, free = np.random.default_rng(seed), np.append(np.zeros(servers), np.inf)
        loop(generator, free)
        runs = [clocked(loop, generator, free) for _ in range(BATCHES)]
        seconds.append(np.mean([spent for _, spent in runs]))
        means += [mean for mean, _ in runs]
    return min(seconds) * np.var(means, ddof=1)


def seconds_times_variance(model, quantity):
    timed(gs.estimate, model, quantity, rtol=0.1, seed=1)
    result, seconds = timed(gs.estimate, model, quantity, rtol=0.001, seed=1)
    return seconds * result[quantity].standard_error ** 2


def seconds_per_draw(model, draws):
    timed(gs.sample, model, 1, seed=1)
    return timed(gs.sample, model, draws, outputs=["in_system"], seed=1)[1] / draws


def infinite_server_rows():
    for log_sd in (0.5, 0.8326):  # That of Dong's thesis, and a coefficient of variation of 1.
        service = gs.LogNormal(log_mean=-(log_sd**2) / 2, log_sd=log_sd)
        loop = np.random.default_rng(1), 100.0, service.log_mean, log_sd
        infinite_server_loop(*loop, 10)
        arrival = clocked(infinite_server_loop, *loop, 5_000_000)[1] / 5_000_000
        small, large = (
            seconds_per_draw(
                gs.InfiniteServerQueue(arrivals=gs.Erlang(shape=2, mean=1 / load), service=service),
                10**6 // load,
            )
            for load in (100, 10_000)
        )
        name = f"Erlang-2/lognormal/inf, log sd {log_sd:.2f}"
        yield f"{name}: loop arrivals in a draw at load 100", small / arrival, "at most 2,500"
        yield f"{name}: load 10,000 over load 100", large / small, "at most 200"


def estimator_rows():
    unit = gs.Exponential(rate=1)
    system = gs.LossSystem(arrivals=gs.Exponential(rate=95), service=unit, servers=100)
    gain = best_loop(100, 95, 0.0) / seconds_times_variance(system, "blocking")
    yield "blocking, 100 servers, load 95: gain in seconds x variance", gain, "at least 3"
    queue = gs.Queue(arrivals=gs.Exponential(rate=47.5), service=unit, servers=50, patience=unit)
    gain = best_loop(50, 47.5, 1.0) / seconds_times_variance(queue, "p_abandon")
    yield "p_abandon, 50 servers, load 0.95: gain in seconds x variance", gain, "at least 5"


def network(links, routes, offered, circuits):
    """Each route takes one to three links at random. Every link is sized for its own load."""
    generator = np.random.default_rng(1)
    paths = [generator.choice(links, 1 + route % 3, replace=False) for route in range(routes)]
    loads = offered * np.bincount(np.concatenate(paths), minlength=links)
    arrivals, service = gs.Erlang(shape=2, mean=1 / offered), gs.LogNormal(mean=1, sd=1)
    return gs.LossNetwork(
        capacities=np.ceil(loads + circuits * np.sqrt(loads)),
        routes=[gs.Route(links=path, arrivals=arrivals, service=service) for path in paths],
    )


def network_rows():
    for offered, spare in ((3, 1.1), (3, 0.7), (12, 0.7), (3, 0)):
        model = network(50, 200, offered, spare)
        name = f"50 links, 200 routes, {np.mean(model.capacities):.0f} circuits a link"
        try:
            draws, seconds = timed(gs.sample, model, 10, seed=1)
        except gs.ModelError:
            yield f"{name}: refused", np.nan, ""
            continue
        blocking = draws["blocking"].mean()
        yield f"{name}, blocking {blocking:.1%}: ms a draw", 1000 * seconds / 10, "works"


def memory_rows():
    for servers in (100, 10_000):
        system = gs.LossSystem(
            arrivals=gs.Exponential(rate=0.95 * servers),
            service=gs.Exponential(rate=1),
            servers=servers,
        )
        kernel, sizes = system._sampler(), []
        backend = backends.select("cpu")
        steps = backend.run(kernel, 1, range(1)).work[0]
        launch = backend.launch
        backend.launch = lambda each: sizes.append(each.scratch_size) or launch(each)  # noqa: B023
        backend.run(replace(kernel, scratch=64), 1, range(1))
        del backend.launch
        yield f"loss system, {servers:,} servers: scratch bytes a step", sizes[-1] / steps, "flat"


def overload_rows():
    system = gs.LossSystem(
        arrivals=gs.Exponential(rate=1500), service=gs.Exponential(rate=1), servers=1000
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.GpusimWarning)
        result, seconds = timed(gs.estimate, system, seed=1)
    guarantee = result["blocking"].guarantee
    yield f"load 1,500 on 1,000 servers: seconds to an answer ({guarantee})", seconds, "at most 10"


def main():
    for rows in (infinite_server_rows, estimator_rows, network_rows, memory_rows, overload_rows):
        for name, figure, target in rows():
            print(f"{name:<78}{figure:>10,.1f}   {target}", flush=True)


if __name__ == "__main__":
    main()
