"""GI/GI/c by one long forward simulation, for laws that have no formula."""

from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

BATCHES = 200


class Estimate(NamedTuple):
    mean: float
    standard_error: float


@dataclass(frozen=True)
class Run:
    """What consecutive customers met, after the warm-up."""

    wait: np.ndarray
    in_system_at_arrival: np.ndarray


def simulate(draw_gaps, draw_services, servers, customers, seed):
    """Samplers are called as `draw(generator, size)`. The warm-up is a further tenth."""
    generator, warm_up = np.random.default_rng(seed), customers // 10
    gaps = np.asarray(draw_gaps(generator, warm_up + customers), dtype=float)
    services = np.asarray(draw_services(generator, warm_up + customers), dtype=float)
    wait, found = _serve(np.cumsum(gaps), services, servers)
    return Run(wait[warm_up:], found[warm_up:])


def batch_means(series):
    """The mean of a correlated series. Each batch must span many relaxation times."""
    means = np.array([batch.mean() for batch in np.array_split(series, BATCHES)])
    return Estimate(means.mean(), means.std(ddof=1) / np.sqrt(BATCHES))


@numba.njit
def _serve(arrivals, services, servers):
    free_at = np.zeros(servers)
    starts = np.empty(len(arrivals))
    found = np.empty(len(arrivals), np.int32)
    first_queued = 0
    for n in range(len(arrivals)):
        while first_queued < n and starts[first_queued] <= arrivals[n]:
            first_queued += 1
        busy = chosen = 0
        for server in range(servers):
            busy += free_at[server] > arrivals[n]
            if free_at[server] < free_at[chosen]:
                chosen = server
        found[n] = busy + n - first_queued
        starts[n] = max(arrivals[n], free_at[chosen])
        free_at[chosen] = starts[n] + services[n]
    return starts - arrivals, found
