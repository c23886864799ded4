"""Ghamami, "Stochastic models: simulation and heavy traffic analysis"."""

import math
from functools import cache, partial

import gpusim as gs
from benchmarks.tables.rows import RUN, Row, estimates
from tests.models.test_tournament import CLASSIC, SINGLY, THESIS

RUNS = 100_000  # Behind each published figure. Variances here are for one run.

# The barrier, the vanilla price, and each method's price and variance.
OPTIONS = {
    "1.2": (
        45,
        3.4774,
        {"raw": (0.7367, 4.27), "knock_out": (0.7355, 0.52), "knock_in": (0.7269, 13.6)},
    ),
    "1.3": (
        60,
        3.4822,
        {"raw": (2.3461, 26.303), "knock_out": (2.3369, 8.7939), "knock_in": (2.321, 18.541)},
    ),
    "1.4": (
        90,
        3.4435,
        {"raw": (3.3302, 43.425), "knock_out": (3.3269, 23.838), "knock_in": (3.3188, 11.243)},
    ),
    "1.5": (75, 7.1299, {"knock_out": (4.4374, 32.4), "knock_in": (4.4482, 190.0)}),
    "1.6": (100, 7.1316, {"knock_out": (2.5478, 72.93), "knock_in": (2.5614, 160.0)}),
    "1.7": (150, 7.0964, {"knock_out": (0.7623, 120.0), "knock_in": (0.7574, 66.1)}),
}
WINS = {
    SINGLY: {
        "raw": [0.1097, 0.2129, 0.1132, 0.1388, 0.1195, 0.0481, 0.1208, 0.1369],
        "survival": [0.1112, 0.2112, 0.1141, 0.1394, 0.1184, 0.0483, 0.1207, 0.1365],
        "conditional": [0.1113, 0.2098, 0.1131, 0.1394, 0.1183, 0.0483, 0.1194, 0.137],
    },
    CLASSIC: {
        "raw": [0.1083, 0.2249, 0.1107, 0.1422, 0.1183, 0.0367, 0.1209, 0.138],
        "survival": [0.1078, 0.2245, 0.1123, 0.1439, 0.1174, 0.0363, 0.1188, 0.1384],
        "conditional": [0.1082, 0.2244, 0.1124, 0.1437, 0.118, 0.0366, 0.1192, 0.1385],
        "bracket": [0.108, 0.2241, 0.1122, 0.1437, 0.1176, 0.0365, 0.1193, 0.1387],
    },
}
VARIANCES = {
    SINGLY: {
        "raw": [0.0977, 0.1676, 0.1004, 0.1195, 0.1052, 0.0458, 0.1062, 0.1182],
        "survival": [0.044845, 0.01222, 0.01821, 0.020843, 0.0104, 0.006567, 0.013008, 0.005231],
        "conditional": [0.0059, 0.0111, 0.0063, 0.0084, 0.0055, 0.0021, 0.0068, 0.0062],
    },
    CLASSIC: {
        "raw": [0.0966, 0.1743, 0.0985, 0.122, 0.1043, 0.0353, 0.1063, 0.1189],
        "survival": [0.0107, 0.0081, 0.0114, 0.013, 0.0078, 0.0038, 0.0117, 0.0042],
        "conditional": [0.0051, 0.006, 0.0068, 0.0092, 0.004, 0.001, 0.0051, 0.0021],
        "bracket": [0.0014, 0.0023, 0.0022, 0.0031, 0.0013, 0.0003, 0.0016, 0.0009],
    },
}


def measured(model, name):
    """The mean, its half-width, and the variance of one run."""
    stretch = 0 if model.method == "raw" else 500
    count = 10**6 // (stretch or 1)
    found = gs.estimate(model, name, replications=count, stretch=stretch, **RUN)[name]
    return found.mean, 1.96 * found.standard_error, 10**6 * found.standard_error**2


def option(table):
    barrier, vanilla, methods = OPTIONS[table]
    name, jump_rate, volatility = ("knock_out", 1, 0.2) if table < "1.5" else ("knock_in", 2, 0.5)
    model = gs.BarrierOption(
        spot=30,
        strike=34,
        barrier=barrier,
        maturity=1,
        rate=0.08,
        volatility=volatility,
        jump_rate=jump_rate,
        jump=gs.Uniform(low=0.5, high=1.5),
    )
    ours = estimates(model, "vanilla", atol=0.005)["vanilla"]
    yield Row("vanilla", vanilla, *ours, 0.01, explained=table in ("1.4", "1.5", "1.6"))
    for method, (price, variance) in methods.items():
        *ours, own_variance = measured(model._replace(method=method), name)
        slack = 1.96 * math.sqrt(variance / RUNS)
        yield Row(f"{name}, method {method}", price, *ours, slack, table in ("1.3", "1.6"))
        departs = method != "raw" or table != "1.4"
        yield Row("  its variance", variance, own_variance, math.nan, 0.02 * variance, departs)


@cache
def tournament(schedule, method):
    model = gs.Tournament(win_probabilities=THESIS, matches_per_round=schedule, method=method)
    return measured(model, "win")


def wins(schedule):
    for method, published in WINS[schedule].items():
        means, halves, variances = tournament(schedule, method)
        for i, value in enumerate(published):
            slack = 1.96 * math.sqrt(variances[i] / RUNS) + 5e-5
            departs = (schedule, method) == (SINGLY, "conditional") and i + 1 in (2, 3, 7)
            yield Row(f"{method}, player {i + 1}", value, means[i], halves[i], slack, departs)


def variances(schedule):
    for method, published in VARIANCES[schedule].items():
        departs = method == "survival" or (schedule, method) == (SINGLY, "conditional")
        for i, ours in enumerate(tournament(schedule, method)[2]):
            half = 1.96 * ours * math.sqrt(2 / 2000)  # From 2,000 replications or more.
            yield Row(f"{method}, player {i + 1}", published[i], ours, half, 5e-5, departs)


TABLES = {f"Table {table}: a barrier option": partial(option, table) for table in OPTIONS} | {
    "Table 2.1: chances of winning, with one match in each round": partial(wins, SINGLY),
    "Table 2.2: their variances": partial(variances, SINGLY),
    "Table 2.4: chances of winning the classical tournament": partial(wins, CLASSIC),
    "Table 2.5: their variances": partial(variances, CLASSIC),
}
LEFT_OUT = {
    "Table 1.1": "it shares runs among strata, which a pilot does here for a different estimator.",
    "Tables 2.3 and 2.6, and the last columns of 1.2 to 1.7": "they hold running times.",
    "Table 5.1": "it states a policy, and has no figures.",
}
