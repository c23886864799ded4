"""What a careful user would write instead of gpusim: a compiled Kiefer–Wolfowitz loop."""

import math
import time
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numba
import numpy as np
from scipy import stats

BATCHES = 200


@dataclass(frozen=True)
class Law:
    """A law up to its scale. Only gamma and lognormal read `cv`, the sd over the mean."""

    family: Literal["exponential", "gamma", "deterministic", "lognormal"] = "exponential"
    cv: float = 1.0

    def parameters(self, mean):
        """The arguments of the NumPy sampler of this family."""
        if self.family == "gamma":
            return self.cv**-2, mean * self.cv**2
        if self.family == "lognormal":
            log_variance = math.log1p(self.cv**2)
            return math.log(mean) - log_variance / 2, math.sqrt(log_variance)
        return (mean,)


@dataclass(frozen=True)
class Case:
    """A FIFO queue whose mean service time is 1."""

    name: str
    servers: int
    load: float
    wait_limit: float
    gap: Law = Law()
    service: Law = Law()

    @property
    def mean_gap(self):
        return 1 / (self.load * self.servers)


@dataclass(frozen=True)
class LoopResult:
    """Both dictionaries have the keys "wait" and "service_level".

    An average over n customers has variance `variance_per_customer` / n.
    """

    customers_per_second: float
    mean: dict[str, float]
    variance_per_customer: dict[str, float]

    def seconds_times_variance(self, quantity):
        return self.variance_per_customer[quantity] / self.customers_per_second


def run_loop(case, customers=20_000_000, seed=1):
    """One long run with batch means, in CPU seconds, without compilation and warm-up.

    The variances have a relative error of about 10%, and are too low unless a batch, which is
    1/200 of the run, spans many relaxation times.
    """
    serve, generator = _compile_loop(case), np.random.default_rng(seed)
    workload, batch_size = _empty_workload(case), customers // BATCHES
    serve(generator, workload, 5 * batch_size)

    start = time.process_time()
    batches = [serve(generator, workload, batch_size) for _ in range(BATCHES)]
    seconds = time.process_time() - start

    series = dict(zip(("wait", "service_level"), np.transpose(batches), strict=True))
    return LoopResult(
        customers_per_second=BATCHES * batch_size / seconds,
        mean={name: float(means.mean()) for name, means in series.items()},
        variance_per_customer={
            name: float(batch_size * means.var(ddof=1)) for name, means in series.items()
        },
    )


def warm_up_interval(case, replications, seed, drop=100, keep=1000, confidence_level=0.95):
    """The textbook interval for the mean wait: start empty, drop a warm-up, and replicate."""
    serve, generator = _compile_loop(case), np.random.default_rng(seed)
    waits = np.empty(replications)
    for replication in range(replications):
        workload = _empty_workload(case)
        if drop:
            serve(generator, workload, drop)
        waits[replication], _ = serve(generator, workload, keep)
    quantile = stats.t.ppf((1 + confidence_level) / 2, replications - 1)
    half_width = quantile * waits.std(ddof=1) / math.sqrt(replications)
    return float(waits.mean() - half_width), float(waits.mean() + half_width)


def _empty_workload(case):
    """The infinite last entry spares the insert a special case."""
    return np.append(np.zeros(case.servers), np.inf)


@cache
def _compile_loop(case):
    """Numba takes the case's numbers as constants, so it can unroll and vectorize the insert."""
    servers, wait_limit = case.servers, case.wait_limit
    draw_gap = _compile_sampler(case.gap, case.mean_gap)
    draw_service = _compile_sampler(case.service, 1.0)

    @numba.njit
    def serve(generator, workload, customers):
        total_wait, in_time = 0.0, 0
        for _ in range(customers):
            wait = workload[0]
            total_wait += wait
            in_time += wait <= wait_limit
            finish, gap = wait + draw_service(generator), draw_gap(generator)
            # Drop the smallest entry, insert `finish` in order and let the gap pass, all at once.
            for i in range(servers):
                workload[i] = max(min(max(workload[i], finish), workload[i + 1]) - gap, 0.0)
        return total_wait / customers, in_time / customers

    return serve


def _compile_sampler(law, mean):
    p = law.parameters(mean)
    samplers = {
        "exponential": lambda generator: generator.exponential(p[0]),
        "gamma": lambda generator: generator.gamma(p[0], p[1]),
        "deterministic": lambda generator: p[0],
        "lognormal": lambda generator: generator.lognormal(p[0], p[1]),
    }
    return numba.njit(inline="always")(samplers[law.family])
