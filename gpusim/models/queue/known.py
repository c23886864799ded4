"""Queues with answers in closed form."""

import math
from collections.abc import Iterator
from typing import Any

from gpusim.distributions import Deterministic, Empirical, Exponential, LogNormal


def cases() -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    # Erlang C at offered load 3/2: P(wait) = 9/14, and the wait is then exponential with rate 1.
    delayed = 9 / 14
    yield (
        "M/M/2, Erlang C",
        {"arrivals": Exponential(rate=3), "service": Exponential(rate=2), "servers": 2}
        | {"wait_limit": 1},
        {
            "wait": delayed,
            "p_wait": delayed,
            "service_level": 1 - delayed / math.e,
            "in_system": 3 * delayed + 1.5,
            "in_system_at_arrival": 3 * delayed + 1.5,
        },
    )
    # The mean wait is rate * E S^2 / (2 (1 - load)).
    yield (
        "M/lognormal/1, Pollaczek-Khinchine",
        {"arrivals": Exponential(rate=0.5), "service": LogNormal(mean=1, sd=1)},
        {"wait": 0.5 * 2 / (2 * 0.5), "p_wait": 0.5},
    )
    # The wait is a walk that steps up with chance 1/4 and down with 3/4: geometric with ratio 1/3.
    yield (
        "D/lattice/1, a simple walk",
        {"arrivals": Deterministic(value=0.2)}
        | {"service": Empirical(values=[0.1, 0.3], weights=[3, 1])},
        {"wait": 0.1 * (1 / 3) / (2 / 3), "p_wait": 1 / 3},
    )
    # An arrival of GI/M/1 waits with the chance s that solves s = E exp(-(1 - s) gap).
    root = 0.0
    for _ in range(20):
        root = math.exp(-5 * (1 - root))
    yield (
        "D/M/1, rare waits",
        {"arrivals": Deterministic(value=5), "service": Exponential(rate=1)},
        {"p_wait": root, "wait": root / (1 - root)},
    )
    # When patience and service have one rate, everyone present leaves at that rate, so the count is
    # Poisson with mean 2. The line then holds E(N - 1)+, and each in it abandons at rate 1.
    line = 1 + math.exp(-2)
    yield (
        "M/M/1+M, Erlang A",
        {"arrivals": Exponential(rate=2), "service": Exponential(rate=1), "wait_limit": 0}
        | {"patience": Exponential(rate=1)},
        {
            "wait": line / 2,
            "p_abandon": line / 2,
            "service_level": math.exp(-2),
            "in_system_at_arrival": 2,
        },
    )
    # A fifth have no patience and the rest all they need, so the count is a birth-death chain that
    # rises at rate 1/2 from 0 and at 2/5 from above. It is 0 with chance 6/11.
    yield (
        "M/M/1, no patience or very long",
        {"arrivals": Exponential(rate=0.5), "service": Exponential(rate=1)}
        | {"patience": Empirical(values=[0, 1e9], weights=[1, 4])},
        {"p_wait": 5 / 11, "p_abandon": 1 / 11},
    )
    # Under LIFO a delayed arrival waits a busy period of M/M/1 with rates 1 and 2. That has
    # 2n + 1 events, at rate 3, in a Catalan number of ways.
    busy = sum(
        math.comb(2 * n, n) / (n + 1) * 2 ** (n + 1) / 3 ** (2 * n + 1) * _erlang(2 * n + 1, 1.5)
        for n in range(12)
    )
    yield (
        "M/M/2 LIFO, by random assignment",
        {"arrivals": Exponential(rate=1), "service": Exponential(rate=1), "servers": 2}
        | {"wait_limit": 0.5, "discipline": "lifo", "method": "sandwich"},
        {"wait": 1 / 3, "service_level": 2 / 3 + busy / 3, "in_system": 4 / 3},
    )


def _erlang(phases: int, x: float) -> float:
    """The chance that so many standard exponentials sum to less than x."""
    return 1 - math.exp(-x) * sum(x**k / math.factorial(k) for k in range(phases))
