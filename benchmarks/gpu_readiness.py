"""Warp occupancy modelled from real step counts, and the speed of a real GPU if there is one.

The model: the 32 threads of a warp advance in lockstep, so a warp is held for as long as its
longest replication. It ignores divergence within a step, and memory. It is not a measurement.
"""

import time

import numpy as np

import gpusim as gs
from benchmarks.cases import GL100, ML10, MM2, MM10, as_queue
from gpusim import backends
from gpusim.backends.cuda import _FIRST_BUDGET
from gpusim.estimators.choosing import plain_estimator
from gpusim.estimators.planning import make_plan
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.models.queue import stretch

WARP = 32
RTOL = 0.0005  # A job large enough to want a GPU.


def warp_steps(work, kernel):
    """Steps for which threads are held. Those over a launch's budget rerun together."""
    held, budget = 0, int(_FIRST_BUDGET * kernel.expected_work)
    while work.size:
        spent = np.pad(np.minimum(work, budget), (0, -work.size % WARP))
        held += WARP * spent.reshape(-1, WARP).max(axis=1).sum()
        work, budget = work[work > budget], 8 * budget
    return held


def occupancy(queue):
    """For single draws, and for a draw followed by the stretch that `estimate` plans."""
    kernel = queue._sampler()
    count = WARP * max(16, int(3e7 / kernel.expected_work / WARP))
    work = backends.select("cpu").run(kernel, 1, range(count)).work
    useful, held = work.sum(), warp_steps(work, kernel)
    stretches = count * planned_length(queue) * stretch.stationary_run(queue._station, []).step_cost
    return useful / held, (useful + stretches) / (held + stretches)


def planned_length(queue):
    settings = Settings(seed=1, backend="cpu")
    with Farm(settings) as farm:
        draws = plain_estimator(queue, ["wait"], settings)
        return make_plan(queue, draws, Target(rtol=RTOL), farm).estimator.length


def seconds(queue, backend):
    gs.estimate(queue, ["wait"], rtol=0.1, seed=1, backend=backend)  # Compiles.
    start = time.perf_counter()
    gs.estimate(queue, ["wait"], rtol=RTOL, seed=1, backend=backend, max_replications=10**9)
    return time.perf_counter() - start


if __name__ == "__main__":
    backend = backends.select("auto")
    for case in (MM2, MM10, ML10, GL100):
        queue = as_queue(case)
        print(case.name)
        print("  modelled warp occupancy: sample {:.0%}, estimate {:.0%}".format(*occupancy(queue)))
        if backend.name == "cuda":
            gpu, cpu = seconds(queue, "cuda"), seconds(queue, "cpu")
            print(f"  measured: {backend.device} {gpu:.2f} s, CPU {cpu:.2f} s")
    if backend.name != "cuda":
        print("There is no GPU here, so nothing was timed.")
