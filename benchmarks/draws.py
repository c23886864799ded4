"""The cost of one exact draw in customers of the loop, and how two threads compare with one."""

import time

import numpy as np

import gpusim as gs
from benchmarks.baselines import run_loop
from benchmarks.cases import ML10, MM2, MM10, as_queue, timed

# The most customers that a draw may cost, and the draws to time.
CEILINGS = {MM2: (400, 100_000), MM10: (3000, 10_000), ML10: (3500, 8000)}
ROUNDS = 5


def customers_per_draw(case, draws):
    """From the best round of each, taken in turns."""
    ours, theirs = [], []
    for seed in range(ROUNDS):
        ours.append(timed(gs.sample, as_queue(case), draws, seed=seed)[1] / draws)
        theirs.append(1 / run_loop(case, 10_000_000, seed).customers_per_second)
    return min(ours) / min(theirs), min(ours)


def wall_and_cpu_seconds(workers):
    wall, cpu = time.perf_counter(), time.process_time()
    gs.sample(as_queue(MM10), 40_000, seed=1, workers=workers, backend="cpu", progress=False)
    return time.perf_counter() - wall, time.process_time() - cpu


if __name__ == "__main__":
    for case, (ceiling, draws) in CEILINGS.items():
        customers, seconds = customers_per_draw(case, draws)
        print(
            f"{case.name:28}{1e6 * seconds:6.1f} µs,{customers:6,.0f} customers (most {ceiling:,})"
        )
    rounds = np.array([[wall_and_cpu_seconds(1), wall_and_cpu_seconds(2)] for _ in range(ROUNDS)])
    (one, _), (two, two_cpu) = rounds.sum(axis=0)
    each = rounds[:, 0, 0] / rounds[:, 1, 0]
    print(f"Two threads give {one / two:.2f} times one (floor 1.8)")
    print(
        f"Rounds give {each.min():.2f} to {each.max():.2f}, and {two_cpu / two:.2f} cores are busy"
    )
