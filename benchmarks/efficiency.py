"""CPU seconds times variance against the loop: one core, pilot included, runs of a second."""

import statistics
from dataclasses import replace

import gpusim as gs
from benchmarks.baselines import run_loop
from benchmarks.cases import GL100, ML10, MM2, MM10, as_queue, timed

QUANTITIES = ("wait", "service_level")
SEEDS = (1, 2, 3)
# How many times better gpusim must be, for each quantity.
FLOORS = {
    MM2: (25, 6),
    MM10: (30, 8),
    ML10: (10, 6),
    GL100: (10, 8),
    replace(MM2, name="M/M/2, load 0.5", load=0.5): (1, 1),
    replace(MM10, name="M/M/10, load 0.5", load=0.5): (1, 1),
    replace(ML10, name="M/lognormal/10, load 0.5", load=0.5): (1, 1),
}


def tolerance_for_a_second(queue, quantity):
    rtol = 0.05
    while True:
        result, seconds = timed(gs.estimate, queue, [quantity], rtol=rtol, seed=0)
        reached = 2 * result[quantity].standard_error / result[quantity].mean
        rtol = min(rtol, reached) * min(seconds, 1) ** 0.5
        if seconds > 0.5:
            return rtol


def gain(case, quantity):
    """The loop runs between gpusim's runs, so that both meet the same state of the machine."""
    queue = as_queue(case)
    rtol = tolerance_for_a_second(queue, quantity)
    ours, theirs, durations = [], [], []
    for seed in SEEDS:
        result, seconds = timed(gs.estimate, queue, [quantity], rtol=rtol, seed=seed)
        ours.append(seconds * result[quantity].standard_error ** 2)
        durations.append(seconds)
        theirs.append(run_loop(case, 10_000_000, seed).seconds_times_variance(quantity))
    return statistics.mean(theirs) / statistics.mean(ours), statistics.mean(durations)


if __name__ == "__main__":
    for case, floors in FLOORS.items():
        for quantity, floor in zip(QUANTITIES, floors, strict=True):
            times, seconds = gain(case, quantity)
            print(
                f"{case.name:32}{quantity:15}{times:6.1f} times better (floor {floor}), "
                f"in runs of {seconds:.1f} s"
            )
