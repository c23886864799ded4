"""The slowdown queue and the N-system on one core, and a rare overflow on all of them."""

import math
import time

import numba
import numpy as np
from scipy import stats

import gpusim as gs
from benchmarks.cases import timed

HORIZON = 5000.0
SLOWING = gs.Slowdown(base=1, floor=0.6, sensitivity=1)


@numba.njit
def n_system_loop(random, runs):
    """Definition 5.2 of Ghamami's thesis at the scale 10, as a Markov chain in continuous time."""
    total = 0.0
    for _ in range(runs):
        first = second = 0
        life = random.exponential(200.0)
        while life > 0:
            helps = first >= 2 and (second == 0 if first + second > 7 else first > 4)
            own, other = first >= 1, second >= 1 and not helps
            leaving = own + helps + 0.02 * (first - own - helps)
            rate = 2 + leaving + other + 0.002 * (second - other)
            stay, u = random.exponential(1 / rate), rate * random.random()
            total += (3 * first + 2 * second) * min(stay, life)
            life -= stay
            first += (u < 1.3) - (2 <= u < 2 + leaving)
            second += (1.3 <= u < 2) - (u >= 2 + leaving)
    return total / runs / 1000


@numba.njit
def agent_loop(random, horizon, lag=5.0, size=2**13):
    times, integrals, lengths = np.zeros(size), np.zeros(size), np.zeros(size)
    now, present, oldest, newest, presence = 0.0, 200, 0, 0, 0.0
    while now < horizon:
        busy = min(present, 214)
        others = 200 + 0.3 * (present - busy)
        stay = random.exponential(1 / (others + busy))
        now += stay
        presence += present * stay
        while oldest < newest and times[(oldest + 1) % size] <= now - lag:
            oldest += 1
        new, old = newest % size, oldest % size
        integral = integrals[new] + lengths[new] * (now - times[new])
        u = (others + busy) * random.random()
        if u < others:
            present += 1 if u < 200 else -1
        else:
            window = integral - integrals[old] - lengths[old] * (now - lag - times[old])
            present -= u < others + busy * (0.6 + 0.4 * math.exp(-window / (lag * 214)))
        if present >= 214:
            newest += 1
            new = newest % size
            times[new], integrals[new], lengths[new] = now, integral, present - 214
    return presence / horizon


@numba.njit
def customer_loop(random, horizon):
    """With a sorted vector of the times at which the servers are free."""
    free_at, now, presence = np.append(np.zeros(214), np.inf), 0.0, 0.0
    while now < horizon:
        now += random.exponential(1 / 200)
        wait = max(free_at[0] - now, 0.0)
        stay = random.exponential(1 / 0.3) if wait > 0 else math.inf
        if stay >= wait:
            stay = wait + random.exponential(1 / (0.6 + 0.4 * math.exp(-wait)))
            for i in range(214):
                free_at[i] = min(max(free_at[i], now + stay), free_at[i + 1])
        presence += stay
    return presence / horizon


def best_seconds(function, *arguments):
    def seconds():
        start = time.process_time()
        function(*arguments)
        return time.process_time() - start

    return min(seconds() for _ in range(4))


def compare(name, model, replications, loop, amount):
    """Both simulate the same span of the same model."""
    ours = min(timed(gs.sample, model, replications, seed=seed)[1] for seed in range(4))
    theirs = best_seconds(loop, np.random.default_rng(1), amount)
    print(f"{name:28}{theirs / ours:.1f} times the speed of a Numba loop (floor 1)")


if __name__ == "__main__":
    system = gs.NSystem(
        arrivals=[gs.Exponential(rate=1.3), gs.Exponential(rate=0.7)],
        services=[gs.Exponential(rate=1)] * 3,
        reneging_rates=[2, 0.2],
        holding_costs=[1, 1],
        reneging_costs=[1, 5],
        discount_rate=0.5,
        scale=10,
        safety_stock=4,
    )
    compare("N-system", system, 10_000, n_system_loop, 10_000)
    queue = gs.SlowdownQueue(arrival_rate=200, servers=214, service_rate=SLOWING, patience_rate=0.3)
    agent = queue._replace(driver="agent", lag=5, horizon=HORIZON)
    compare("agent-driven slowdown", agent, 1, agent_loop, 2 * HORIZON)
    customer = queue._replace(driver="customer", horizon=HORIZON)
    compare("customer-driven slowdown", customer, 1, customer_loop, 2 * HORIZON)

    seconds = best_seconds(lambda: queue._replace(arrival_rate=99_700, servers=100_000).exact())
    print(f"slowdown law for 100,000 servers: {seconds:.2f} s (most 1)")

    for rate, level in ((10, 28), (100, 108)):
        laws = {"arrivals": gs.Exponential(rate=rate), "service": gs.Uniform(low=0, high=1)}
        model = gs.InfiniteServerOverflow(**laws, level=level, horizon=1)
        start = time.perf_counter()
        result = gs.estimate(model, ["probability_at_horizon"], rtol=0.01, seed=1, backend="cpu")
        seconds = time.perf_counter() - start
        (estimate,), truth = result.values(), stats.poisson.sf(level - 1, rate / 2)
        print(f"overflow at {level}: {estimate.mean:.4g} against {truth:.4g}", end=", ")
        print(f"to 1% in {seconds:.2f} s (most 1)")
