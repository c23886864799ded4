"""Queues and runs that the tests of the estimators share."""

import gpusim as gs
from gpusim import backends
from tests.assertions import assert_estimate
from tests.registry import bits

M = gs.Exponential(mean=1)
LAWS = [
    M,
    gs.Gamma(shape=0.3, mean=1),
    gs.Erlang(shape=40, mean=1),
    gs.LogNormal(mean=1, sd=2),
    gs.Weibull(shape=0.7, scale=0.79),
    gs.Weibull(shape=3, scale=1.1),
    gs.Pareto(shape=5, scale=0.8),
    gs.Lomax(shape=6, scale=5),
    gs.Uniform(low=0.5, high=1.5),
    gs.HyperExponential(probabilities=[0.9, 0.1], rates=[2, 0.2]),
    gs.Deterministic(value=1),
    gs.Empirical(values=[0, 0.25, 0.25, 3.5]),
]


def queue(servers, offered, service=M, **keywords):
    arrivals = keywords.pop("arrivals", None) or gs.Exponential(rate=offered / service.mean)
    return gs.Queue(arrivals=arrivals, service=service, servers=servers, **keywords)


def run(model, quantities, estimator="auto", **keywords):
    keywords = keywords or {"rtol": 0.02}
    return gs.estimate(model, list(quantities), estimator=estimator, seed=1, **keywords)


def assert_finds(result, truths):
    for name, truth in truths.items():
        assert_estimate(result[name], truth)


def run_on_gpu(kernel):
    return bits(backends.select("cuda").run(kernel, 3, range(4)))
