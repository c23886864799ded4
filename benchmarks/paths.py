"""Certified paths, multilevel estimators and stationary reflected Brownian motion, on one core.

Run as `python -m benchmarks.paths`. Times are CPU seconds.
"""

import time
import tracemalloc
from functools import partial

import numpy as np

from benchmarks import cases
from gpusim import ModelError, estimate, sample
from gpusim.backends.cpu import CpuBackend
from gpusim.estimators.choosing import plain_estimator
from gpusim.farm.settings import Settings
from gpusim.models.paths import SDE, BrownianMotion, ReflectedBrownianMotion
from tests.oracles.paths import symmetric

timed = partial(cases.timed, seed=1)


def numpy_seconds(count):
    random, block = np.random.default_rng(1), np.empty(2**14)
    began = time.process_time()
    for _ in range(count // len(block)):
        random.standard_normal(out=block)
    return time.process_time() - began


def certified_paths():
    print("A certified Brownian path (target: at most twice NumPy's time for its normals)")
    print("tolerance  level  ms/path  against NumPy  peak kB")
    for tolerance in 0.05, 0.01, 0.002:
        model = BrownianMotion(tolerance=tolerance, steps=1)
        level = model._level(tolerance)
        count = 2 ** (24 - level) if level < 24 else 1
        pairs = [(timed(sample, model, count)[1], numpy_seconds(count << level)) for _ in range(3)]
        ours, theirs = np.min(pairs, axis=0)
        tracemalloc.start()
        timed(sample, model, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        each = 1e3 * ours / count
        print(f"{tolerance:9}  {level:5}  {each:7.2f}  {ours / theirs:13.2f}  {peak / 1e3:7.0f}")


def certified_scalar_sde():
    model = SDE(drift="-x", diffusion="1 + 0.3*cos(x)", start=0, tolerance=0.1)
    print(
        f"\nA scalar SDE certified to 0.1: {timed(sample, model, 100)[1] * 10:.1f} ms (most 1,000)"
    )


def multilevel():
    """A short run is mostly set-up, so the cost of its terms is shown apart too."""
    print("\nSeconds for a mean at precision and tolerance e (target: about e^-2)")
    cases = {
        "Brownian maximum": lambda e: (BrownianMotion(tolerance=e, steps=1), "maximum"),
        "as a functional": lambda e: (
            BrownianMotion(tolerance=e, steps=1, functional="maximum"),
            "functional",
        ),
        "SDE expectation": lambda e: (
            SDE(drift=[0, 0], diffusion=[1, "x0"], start=0, payoff="x1^2"),
            "expectation",
        ),
    }
    precisions = np.array([0.04, 0.02, 0.01, 0.005])
    print(f"{'e':34}{''.join(f'{e:9}' for e in precisions)}  exponent")
    for name, case in cases.items():
        runs = [timed(estimate, *case(e), atol=e)[1] for e in precisions]
        terms = [seconds_of_terms(*case(e), e) for e in precisions]
        for label, seconds in (name, runs), ("  its terms alone", terms):
            slope = np.polyfit(np.log(precisions), np.log(seconds), 1)[0]
            print(f"{label:34}{''.join(f'{each:9.2g}' for each in seconds)}  {slope:8.2f}")


def seconds_of_terms(model, name, precision):
    """Their time and variance, scaled to the number that the precision needs."""
    statistics = plain_estimator(model, name, Settings()).statistics
    kernel, began = model._stretch(statistics).kernel(500), time.process_time()
    means = CpuBackend().run(kernel, 1, range(1000)).columns()[name]
    return (time.process_time() - began) * means.var() / 1000 * (1.96 / precision) ** 2


def stationary_means():
    print("\nStationary means in 8 dimensions (target: within 0.005, bias included, in 30 s)")
    print("correlation  seconds  half-width + 2 |bias|  largest true error")
    for correlation, time_step, atol in (-0.1, 6e-4, 0.003), (0, 6e-4, 0.003), (0.9, None, 0.0045):
        keywords, truth = symmetric(8, 0.1, correlation)
        model = ReflectedBrownianMotion(**keywords, time_step=time_step)
        result, seconds = timed(estimate, model, ["position", "bias"], atol=atol)
        position = result["position"]
        half = position.confidence_interval().high - position.mean
        stated, true = half + 2 * np.abs(result["bias"].mean), np.abs(position.mean - truth)
        print(f"{correlation:11}  {seconds:7.1f}  {stated.max():21.4f}  {true.max():18.4f}")


def certified_stationary_draws():
    print("\nMilliseconds for a certified stationary draw (drift -1, pushes of -0.2 in all)")
    tolerances = 0.2, 0.1, 0.05, 0.02, 0.01
    print(f"dimension{''.join(f'{each:9}' for each in tolerances)}")
    for size in 1, 2, 4, 8, 16:
        keywords, _ = symmetric(size, 0.2 / max(size - 1, 1), 0)
        cells = []
        for tolerance in tolerances:
            try:
                model = ReflectedBrownianMotion(**keywords, tolerance=tolerance)
            except ModelError:
                cells.append("refused")
                continue
            count = max(int(4e6 / model._sampler().expected_work), 3)
            cells.append(f"{1e3 * timed(sample, model, count)[1] / count:.3g}")
        print(f"{size:9}{''.join(f'{cell:>9}' for cell in cells)}")


if __name__ == "__main__":
    certified_paths()
    certified_scalar_sde()
    multilevel()
    stationary_means()
    certified_stationary_draws()
