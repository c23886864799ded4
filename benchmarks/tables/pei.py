"""Pei, "Exact simulation techniques in applied probability and stochastic optimization".

Every table is of the cost of a coupling, and ours couple by other rules.
"""

import numpy as np

import gpusim as gs
from benchmarks.tables.rows import Row, estimates


def costs(rate, service_rate, servers, **keywords):
    laws = {"arrivals": gs.Exponential(rate=rate), "service": gs.Exponential(rate=service_rate)}
    queue = gs.Queue(**laws, servers=round(servers), **keywords)
    return estimates(queue, ["coalescence_time", "work"], replications=1000)


def coalescence(published, servers):
    for scale, value in zip((100, 500, 1000), published, strict=True):
        ours = costs(scale, 1, servers(scale))["coalescence_time"]
        yield Row(f"s = {scale}", value, *ours, explained=True)


def complexity():
    for rate, renewals, index in (
        (5, 225.6670, 11.7780),
        (6, 377.0050, 14.7780),
        (7, 764.3714, 21.9800),
        (8, 2181.3452, 44.2320),
        (9, 12162.6158, 161.0840),
    ):
        ours = costs(rate, 5, 2)
        arrivals = np.multiply(rate, ours["coalescence_time"])
        yield Row(f"rate {rate}, renewals (our work)", renewals, *ours["work"], explained=True)
        yield Row(f"rate {rate}, arrivals since the start", index, *arrivals, explained=True)


def two_bounds():
    for rate, by_assignment, by_vacations in (
        (5, 54.8194, 146.5618),
        (6, 86.5394, 308.4448),
        (7, 152.6552, 730.1130),
        (8, 337.9544, 2201.8254),
        (9, 1521.3502, 12277.8686),
    ):
        ours = costs(rate, 5, 2, method="sandwich")["work"]
        yield Row(f"rate {rate}, random assignment", by_assignment, *ours, explained=True)
        yield Row(
            f"rate {rate}, vacations", by_vacations, *costs(rate, 5, 2)["work"], explained=True
        )


TABLES = {
    "Table 3.1: coalescence times with 1.2 s servers": lambda: coalescence(
        (6.4212, 7.0641, 7.7465), lambda s: 1.2 * s
    ),
    "Table 3.2: with s + 2 sqrt(s)": lambda: coalescence(
        (6.5074, 8.5896, 9.4723), lambda s: s + 2 * s**0.5
    ),
    "Table 3.3: the cost for M/M/2": complexity,
    "Table 4.1: arrivals drawn backwards, against our work": two_bounds,
}
LEFT_OUT = {"Table 3.3, its last column": "it is the renewals times (1 - load)^2."}
