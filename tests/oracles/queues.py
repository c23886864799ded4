"""The classical FIFO queues: M/M/c, GI/M/c, M/D/c and M/G/1."""

import numpy as np
from scipy import optimize, special, stats

from tests.oracles.chains import NEGLIGIBLE, SteadyState, mean_excess, stationary


def erlang_c(arrival_rate, service_rate, servers):
    """M/M/c as a birth-death chain, in logarithms so that thousands of servers do not overflow."""
    load = arrival_rate / (servers * service_rate)
    busy = np.minimum(np.arange(1, _levels(servers, load)), servers)
    pmf = special.softmax(np.append(0, np.cumsum(np.log(arrival_rate / (service_rate * busy)))))
    return _with_exponential_wait(servers, pmf, pmf, servers * service_rate - arrival_rate)


def gi_m_c(gap, service_rate, servers):
    """GI/M/c from the chain of the number found by arrivals. `gap` is a `Law`."""
    full_rate = servers * service_rate

    def excess(x):
        return gap.weights @ np.exp(-full_rate * (1 - x) * gap.nodes) - x

    # Beyond `servers`, the number found is geometric with this ratio.
    ratio = optimize.brentq(excess, 0, 1 - 1e-6, xtol=1e-15)
    levels = _levels(servers, ratio)
    busy = np.minimum(np.arange(levels), servers)

    # Uniformization: a Poisson clock ticks at the full rate, and a tick is a departure with
    # probability busy / servers. A gap with more ticks than are counted empties the system.
    state = np.eye(levels)[np.minimum(np.arange(levels) + 1, levels - 1)]
    moves = np.zeros((levels, levels))
    for probability in gap.poisson_counts(full_rate, levels + 40 * servers):
        moves += probability * state
        leaving = state * (busy / servers)
        state += np.roll(leaving, -1, axis=1) - leaving
    moves[:, 0] += 1 - moves.sum(axis=1)
    at_arrival = stationary(moves)

    # Each level is crossed as often upwards as downwards.
    occupied = at_arrival[:-1] / (gap.mean * service_rate * busy[1:])
    in_time = np.append(1 - occupied.sum(), occupied)
    return _with_exponential_wait(servers, at_arrival, in_time, full_rate * (1 - ratio))


def m_d_c(arrival_rate, service_time, servers):
    """M/D/c from Crommelin's chain, N(t + D) = (N(t) − c)⁺ + Poisson(λD)."""
    offered = arrival_rate * service_time
    # The tail is lighter than that of M/M/c, except in light traffic.
    number = np.arange(_levels(servers, offered / servers) + 20)
    queued = np.maximum(number - servers, 0)
    pmf = stationary(stats.poisson.pmf(number - queued[:, None], offered))
    queue_pmf = np.bincount(queued, pmf)

    def wait_cdf(t):
        # Franx's formula: for (k − 1)D <= t < kD, the wait is at most t with the probability
        # that the queue, plus the arrivals of a further kD − t, is below kc.
        rounds = np.floor(np.asarray(t) / service_time) + 1
        room = (rounds * servers - 1)[..., None] - np.arange(len(queue_pmf))
        arrivals = arrival_rate * (rounds * service_time - t)
        return special.pdtr(room.clip(0), arrivals[..., None]) * (room >= 0) @ queue_pmf

    return SteadyState(servers, pmf, pmf, mean_excess(pmf, servers) / arrival_rate, wait_cdf)


def pollaczek_khinchine(arrival_rate, service_moments):
    """E W, E W², … in M/G/1 from E S, E S², E S³, …, by Takács's recursion."""
    scale = arrival_rate / (1 - arrival_rate * service_moments[0])
    moments = [1.0]
    for k in range(1, len(service_moments)):
        terms = (
            special.comb(k, j) * service_moments[j] / (j + 1) * moments[k - j]
            for j in range(1, k + 1)
        )
        moments.append(scale * sum(terms))
    return moments[1:]


def m_g_1(arrival_rate, service, levels=500):
    """M/G/1, where `service` is a `Law`. The pmfs omit the mass beyond `levels`."""
    counts = service.poisson_counts(arrival_rate, levels)
    more_than = np.maximum(1 - np.cumsum(counts), 0)
    pmf = np.zeros(levels)
    pmf[0] = 1 - arrival_rate * service.mean
    for n in range(1, levels):
        # The chain of the number left by departures crosses each level equally often both ways.
        upwards = pmf[0] * more_than[n - 1] + pmf[1:n] @ more_than[n - 1 : 0 : -1]
        pmf[n] = upwards / counts[0]
    (mean_wait,) = pollaczek_khinchine(arrival_rate, [service.mean, service.moment(2)])
    wait_cdf = _geometric_sum_cdf(arrival_rate, service, horizon=200 * mean_wait)
    return SteadyState(1, pmf, pmf, mean_wait, wait_cdf)


def _geometric_sum_cdf(arrival_rate, service, horizon, points=2**18):
    """The M/G/1 wait is a geometric sum of residual services: round them to a grid, and FFT."""
    idle, step = 1 - arrival_rate * service.mean, horizon / points
    # Cell k collects the residuals nearest to k·step; the first is half as wide.
    ladder = arrival_rate * step * service.survival(step * np.append(0.25, np.arange(1, points)))
    ladder[0] /= 2
    # Damping stops the mass beyond the horizon from wrapping around.
    damping = np.exp(-15 * np.arange(points) / points)
    pmf = np.fft.irfft(idle / (1 - np.fft.rfft(ladder * damping))) / damping
    edges = step * np.append(0, np.arange(points) + 0.5)
    cdf = np.append(idle, np.cumsum(pmf))
    return lambda t: np.interp(t, edges, cdf, left=0)


def _levels(servers, tail_ratio):
    return servers + 2 + int(np.log(NEGLIGIBLE) / np.log(tail_ratio))


def _with_exponential_wait(servers, at_arrival, in_time, decay):
    p_wait = at_arrival[servers:].sum()

    def wait_cdf(t):
        return np.where(np.less(t, 0), 0, 1 - p_wait * np.exp(-decay * np.asarray(t)))

    return SteadyState(servers, at_arrival, in_time, p_wait / decay, wait_cdf)
