"""Systems that lose customers, at once or when their patience ends."""

import itertools
import math
from dataclasses import dataclass

import numba
import numpy as np
from scipy import special, stats

from tests.oracles.chains import explore


def erlang_b(offered, servers):
    """The pmf of the number busy: a Poisson law, cut off."""
    logs = stats.poisson.logpmf(np.arange(servers + 1), offered)
    return special.softmax(logs)


def takacs(transform, mean_gap, servers):
    """The pmfs of GI/M/c/c at arrivals and in time, for service rate 1, from binomial moments.

    `transform(s)` is E exp(-s gap). Takács, "Introduction to the theory of queues", chapter 4.
    """
    phis = [transform(i) for i in range(1, servers + 1)]
    products = np.cumprod([1] + [phi / (1 - phi) for phi in phis])
    counts = np.arange(servers + 1)
    terms = special.comb(servers, counts) / products
    moments = products * terms[::-1].cumsum()[::-1] / terms.sum()
    signs = (-1.0) ** (counts[None, :] - counts[:, None])
    at_arrival = (signs * special.comb(counts[None, :], counts[:, None])) @ moments
    busy = at_arrival[:-1] / (mean_gap * counts[1:])
    return at_arrival, np.append(1 - busy.sum(), busy)


def erlang_a(arrival_rate, servers, patience_rate, levels=400):
    """The pmf of the number present, for service rate 1."""
    counts = np.arange(1, levels)
    deaths = np.minimum(counts, servers) + patience_rate * np.maximum(counts - servers, 0)
    return special.softmax(np.append(0, np.log(arrival_rate / deaths).cumsum()))


@dataclass(frozen=True)
class OfferedWait:
    """The wait of a customer with endless patience: an atom at 0, and weights on a grid."""

    times: np.ndarray
    weights: np.ndarray

    def cdf(self, x):
        return np.interp(x, self.times, self.weights.cumsum(), left=0)


def offered_wait(arrival_rate, servers, patience_survival, horizon=60, points=600_000):
    """M/M/c with any patience, for service rate 1, by Baccelli and Hébuterne's density."""
    step = horizon / points
    times = (np.arange(points) + 0.5) * step
    stays = patience_survival(times) * step
    density = arrival_rate * np.exp(arrival_rate * (stays.cumsum() - stays / 2) - servers * times)
    weights = np.append(1 / erlang_b(arrival_rate, servers - 1)[-1], density * step)
    return OfferedWait(np.append(0, times), weights / weights.sum())


def product_form(capacities, routes, offered):
    """The states of a loss network with Poisson arrivals, and their chances."""
    ranges = [range(min(capacities[link] for link in links) + 1) for links in routes]
    states = [s for s in itertools.product(*ranges) if _fits(capacities, routes, s)]
    weights = [math.prod(map(stats.poisson.pmf, state, offered)) for state in states]
    return np.array(states), np.array(weights) / sum(weights)


def phased_network(capacities, routes, phases, arrival_rates, service_rates):
    """Erlang gaps and exponential service: the calls in each state, its chance, and blocking."""
    count = len(routes)

    def admits(calls, route):
        return _fits(capacities, routes, _add(calls, route, 1))

    def moves(state):
        calls = state[:count]
        for r in range(count):
            if calls[r]:
                yield _add(state, r, -1), calls[r] * service_rates[r]
            if state[count + r] + 1 < phases[r]:
                yield _add(state, count + r, 1), phases[r] * arrival_rates[r]
            else:
                arrived = _add(state, count + r, 1 - phases[r])
                yield _add(arrived, r, admits(calls, r)), phases[r] * arrival_rates[r]

    states, chances = explore((0,) * 2 * count, moves)
    blocking = []
    for r in range(count):
        due = chances * (states[:, count + r] == phases[r] - 1)
        blocking.append(due @ [not admits(tuple(s[:count]), r) for s in states] / due.sum())
    return states[:, :count], chances, np.array(blocking)


def _fits(capacities, routes, calls):
    return all(
        sum(n for n, links in zip(calls, routes, strict=True) if link in links) <= capacity
        for link, capacity in enumerate(capacities)
    )


def _add(state, at, change):
    return (*state[:at], state[at] + change, *state[at + 1 :])


def simulate(gaps, services, patiences, servers):
    """One forward run, less its first tenth: each customer's wait, fate and count found."""
    arrivals = np.cumsum(gaps)
    waits, served = _serve(arrivals, services, patiences, servers)
    # Whoever left by an arrival came before it, unless that is a customer who leaves at once.
    stays = waits + served * services
    gone = np.sort((arrivals + stays)[stays > 0]).searchsorted(arrivals, side="right")
    found = np.cumsum(stays > 0) - (stays > 0) - gone
    return tuple(series[len(gaps) // 10 :] for series in (waits, served, found))


@numba.njit
def _serve(arrivals, services, patiences, servers):
    free_at = np.zeros(servers)
    waits, served = patiences.copy(), np.zeros(len(arrivals), np.bool_)
    for n in range(len(arrivals)):
        server = free_at.argmin()
        wait = max(free_at[server] - arrivals[n], 0.0)
        if wait <= patiences[n]:
            waits[n], served[n] = wait, True
            free_at[server] = arrivals[n] + wait + services[n]
    return waits, served
