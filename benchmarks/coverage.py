"""How often the 95% interval of `estimate` holds the truth, stopping rule and all.

The arguments are the number of seeds, and words that choose rows. All rows at 400 seeds take over
a CPU hour. The word "recipe" runs the usual warm-up on four queues instead.
"""

import math
import sys
import warnings

import numpy as np

import gpusim as gs
from benchmarks.baselines import warm_up_interval
from benchmarks.coverage_cases import ESTIMATORS, HARD, ORDINARY, RECIPE_QUEUES


def measure(row, seeds):
    """A warning never counts as cover."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.GpusimWarning)
        results = [
            gs.estimate(row.model, row.quantity, seed=seed, workers=1, **row.settings)
            for seed in seeds
        ]
    estimates = [next(iter(result.values())) for result in results]
    means, lows, highs = (
        np.array([np.ravel(each)[row.entry] for each in column])
        for column in zip(*((e.mean, *e.confidence_interval()) for e in estimates), strict=True)
    )
    errors = means - row.truth
    spread = max(errors.std(ddof=1), 1e-12 * abs(row.truth))  # An identity has only rounding.
    return {
        "covers": np.mean((lows <= row.truth) & (row.truth <= highs)),
        "bias": errors.mean() / spread * math.sqrt(len(errors)),
        "met": np.mean([result.tolerance_met is not False for result in results]),
        "warned": np.mean([bool(result.warnings) for result in results]),
    }


def compare_with_recipe(seeds):
    for case, truth in RECIPE_QUEUES.items():
        for replications in (20, 100):
            intervals = (warm_up_interval(case, replications, seed) for seed in seeds)
            covers = np.mean([low <= truth <= high for low, high in intervals])
            print(f"{case.name}, {replications} runs from empty: covers {covers:.1%}")


def print_table(seeds, words):
    print(
        "| Case | Covers | Mean error, in standard errors | Met | Warned |\n|---|--:|--:|--:|--:|"
    )
    for name, row in (ORDINARY | ESTIMATORS | HARD).items():
        if not words or any(word in name for word in words):
            line = "| {} | {covers:.1%} | {bias:+.1f} | {met:.1%} | {warned:.1%} |"
            print(line.format(name, **measure(row, seeds)), flush=True)


if __name__ == "__main__":
    seeds, words = range(int(sys.argv[1]) if sys.argv[1:] else 400), sys.argv[2:]
    if words == ["recipe"]:
        compare_with_recipe(seeds)
    else:
        print_table(seeds, words)
