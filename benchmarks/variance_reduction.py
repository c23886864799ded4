"""CPU seconds times variance against raw estimators in Numba, and the memory of a huge quantile."""

import math
import multiprocessing
import resource
import time

import numba
import numpy as np

import gpusim as gs
from benchmarks.cases import timed
from gpusim import unbiased
from gpusim.backends.base import StopFlag
from gpusim.unbiased.replications import generator
from tests.models.test_tournament import THESIS

RUNS = 5_000_000
BEATS = np.array(THESIS, dtype=float)


@numba.njit
def knock_out(random):
    """Table 1.2 of Ghamami's thesis."""
    x, barrier, left = math.log(30), math.log(45), 1.0
    while True:
        time = min(random.exponential(1.0), left)
        y = x + 0.06 * time + 0.2 * math.sqrt(time) * random.standard_normal()
        if y >= barrier or random.random() < math.exp(-50 * (barrier - x) * (barrier - y) / time):
            return 0.0
        if time == left:
            return math.exp(-0.08) * max(math.exp(y) - 34, 0.0)
        x, left = y + math.log(0.5 + random.random()), left - time
        if x >= barrier:
            return 0.0


@numba.njit
def bridge(random):
    a, b, c = random.random() < 0.9, random.random() < 0.9, random.random() < 0.9
    d, e = random.random() < 0.9, random.random() < 0.9
    return 1.0 * (a & d | b & e | a & c & e | b & c & d)


def averaging(run):
    @numba.njit
    def variance(random, runs):
        total = squares = 0.0
        for _ in range(runs):
            value = run(random)
            total += value
            squares += value * value
        return squares / runs - (total / runs) ** 2

    return variance


@numba.njit
def tournament_variances(random, runs):
    wins, field = np.zeros(8), np.arange(8)
    for _ in range(runs):
        for i in range(8):
            j = int(random.random() * (i + 1))
            field[i] = field[j]
            field[j] = i
        for left in (4, 2, 1):
            for i in range(left):
                a, b = field[2 * i], field[2 * i + 1]
                field[i] = a if random.random() < BEATS[a, b] else b
        wins[field[0]] += 1
    return wins / runs * (1 - wins / runs)


OPTION = gs.BarrierOption(
    spot=30,
    strike=34,
    barrier=45,
    maturity=1,
    rate=0.08,
    volatility=0.2,
    jump_rate=1,
    jump=gs.Uniform(low=0.5, high=1.5),
)
NETWORK = gs.Reliability(paths=[[0, 3], [1, 4], [0, 2, 4], [1, 2, 3]], components=[0.9] * 5)
# The model, the quantity, a tolerance that takes about a second, the raw estimator and the floor.
CASES = {
    "knock-out": (OPTION, "knock_out", 6e-4, averaging(knock_out), 5),
    "8 players": (gs.Tournament(win_probabilities=THESIS), "win", 5e-4, tournament_variances, 3),
    "bridge": (NETWORK, "reliability", 2.5e-5, averaging(bridge), 5),
}


def gain(model, quantity, rtol, raw):
    """From the best of three rounds. For a vector, that of the worst entry."""
    random, ours, theirs = np.random.default_rng(1), [], []
    raw(random, 1)
    for seed in range(3):
        result, seconds = timed(gs.estimate, model, [quantity], rtol=rtol, seed=seed)
        ours.append(seconds * result[quantity].standard_error ** 2)
        start = time.process_time()
        theirs.append(raw(random, RUNS) / RUNS * (time.process_time() - start))
    return np.min(np.min(theirs, axis=0) / np.min(ours, axis=0))


def huge_quantile():
    """Peak megabytes for the median of 2^28 samples, which would fill 2 GB."""
    model = unbiased.Quantile(source=lambda random, size: random.random(size), level=0.5)
    model._plug_in(model._samples(generator(1, 0), 2**28, StopFlag()))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(f"quantile of 2^28 samples: {pool.apply(huge_quantile):.0f} MB (most 1,000)")
    for name, (*case, floor) in CASES.items():
        print(f"{name:12}{gain(*case):6.1f} times better (floor {floor})")
