"""How often the default 95% interval for the mean wait covers the truth, beside a warm-up recipe.

The number of seeds is the argument; 1,500 take about twenty CPU minutes.
"""

import math
import sys

import numpy as np

import gpusim as gs
from benchmarks.baselines import Case, Law, warm_up_interval
from benchmarks.cases import as_queue
from tests.oracles.laws import discrete
from tests.oracles.queues import erlang_c, gi_m_c, pollaczek_khinchine

TRUTHS = {
    Case("M/M/1, load 0.95", 1, 0.95, 1): erlang_c(0.95, 1, 1).mean_wait,
    Case("M/M/10, load 0.95", 10, 0.95, 1): erlang_c(9.5, 1, 10).mean_wait,
    Case(
        "M/lognormal/1, load 0.8", 1, 0.8, 1, service=Law("lognormal", math.sqrt(math.e - 1))
    ): pollaczek_khinchine(0.8, [1, math.e])[0],
    Case("D/M/5, load 0.8", 5, 0.8, 1, Law("deterministic")): gi_m_c(
        discrete([0.25]), 1, 5
    ).mean_wait,
}


def covered(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


def study(case, truth, rtol, seeds):
    queue = as_queue(case)._replace(wait_limit=None)
    results = [gs.estimate(queue, ["wait"], rtol=rtol, seed=seed, workers=1) for seed in seeds]
    errors = np.array([result["wait"].mean / truth - 1 for result in results])
    coverage = covered((result["wait"].confidence_interval() for result in results), truth)
    return (
        f"rtol {rtol:.0%}: covers {coverage:.1%}, mean error {errors.mean():+.1e} ± "
        f"{errors.std(ddof=1) / math.sqrt(len(errors)):.1e}, "
        f"extended {np.mean([result.extended for result in results]):.1%}"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1500
    for case, truth in TRUTHS.items():
        print(case.name)
        for block, rtol in enumerate((0.05, 0.01)):
            print(" ", study(case, truth, rtol, range(block * count, (block + 1) * count)))
        for replications in (20, 100):
            intervals = (warm_up_interval(case, replications, seed) for seed in range(count))
            print(
                f"  {replications} runs from empty that drop 100 customers and keep 1,000: "
                f"covers {covered(intervals, truth):.1%}"
            )
