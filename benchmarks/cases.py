"""The benchmark queues, and how gpusim is timed on them."""

import time

import gpusim as gs
from benchmarks.baselines import Case, Law
from gpusim.estimators.choosing import choose, plain_estimator
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target

LOGNORMAL = Law("lognormal")

MM2 = Case("M/M/2, load 0.75", 2, 0.75, 1.5)
MM10 = Case("M/M/10, load 0.9", 10, 0.9, 0.33)
ML10 = Case("M/lognormal/10, load 0.8", 10, 0.8, 0.33, service=LOGNORMAL)
GL100 = Case("gamma/lognormal/100, load 0.95", 100, 0.95, 0.1, Law("gamma", 2**0.5), LOGNORMAL)


def as_queue(case):
    def law(shape, mean):
        return {
            "exponential": lambda: gs.Exponential(mean=mean),
            "gamma": lambda: gs.Gamma(shape=shape.cv**-2, mean=mean),
            "deterministic": lambda: gs.Deterministic(value=mean),
            "lognormal": lambda: gs.LogNormal(mean=mean, sd=mean * shape.cv),
        }[shape.family]()

    return gs.Queue(
        arrivals=law(case.gap, case.mean_gap),
        service=law(case.service, 1),
        servers=case.servers,
        wait_limit=case.wait_limit,
    )


def planned(case, **target):
    """The plan for the mean wait."""
    queue, settings, target = as_queue(case), Settings(seed=1, backend="cpu"), Target(**target)
    with Farm(settings) as farm:
        (plan,) = choose(queue, plain_estimator(queue, ["wait"], settings, target), target, farm)
    return plan


def clocked(function, *arguments, **keywords):
    """The function's value, and the CPU seconds that it took."""
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def timed(verb, *arguments, **keywords):
    """The same for one of gpusim's verbs, on one core."""
    return clocked(verb, *arguments, workers=1, backend="cpu", progress=False, **keywords)
