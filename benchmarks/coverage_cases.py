"""Questions with known answers: ordinary ones, and those that turn on a rare event."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

import gpusim as gs
from benchmarks.baselines import Case, Law
from benchmarks.cases import as_queue
from gpusim import unbiased
from tests.oracles import delays
from tests.oracles.laws import discrete
from tests.oracles.losses import erlang_b
from tests.oracles.queues import erlang_c, gi_m_c


@dataclass(frozen=True)
class Row:
    model: Any
    quantity: Any
    truth: float
    settings: dict = field(default_factory=dict)
    entry: int = 0  # Of a vector.


UNIT = gs.Exponential(rate=1)


def poisson(rate):
    return gs.Exponential(rate=rate)


def markovian(rate, servers, **more):
    return gs.Queue(arrivals=poisson(rate), service=UNIT, servers=servers, **more)


def mean_wait(rate, servers):
    return erlang_c(rate, 1, servers).mean_wait


def single_wait(rate, service):
    """Pollaczek and Khinchine."""
    return rate * (service.variance + service.mean**2) / (2 * (1 - rate * service.mean))


def single_server(load, service, **settings):
    rate = load / service.mean
    queue = gs.Queue(arrivals=poisson(rate), service=service)
    return Row(queue, "wait", single_wait(rate, service), settings)


def loss(offered, servers, **settings):
    model = gs.LossSystem(arrivals=poisson(offered), service=UNIT, servers=servers)
    return Row(model, "blocking", erlang_b(offered, servers)[-1], settings)


def call(spot, strike, volatility):
    """Black and Scholes, for a year without interest."""
    high = math.log(spot / strike) / volatility + volatility / 2
    return spot * stats.norm.cdf(high) - strike * stats.norm.cdf(high - volatility)


def jumping_call(strike, rate, jump):
    """Merton's sum, for a spot of 1 and a volatility of 0.2."""
    spots = (math.exp(-rate * (jump - 1)) * jump**k for k in range(8))
    return sum(stats.poisson.pmf(k, rate) * call(x, strike, 0.2) for k, x in enumerate(spots))


def underdog(chance):
    """Of four players, the last beats any other with this chance."""
    chances = np.full((4, 4), 0.5)
    chances[3], chances[:, 3] = chance, 1 - chance
    model = gs.Tournament(win_probabilities=chances, method="raw")
    return Row(model, "win", chance**2, {"atol": 0.02}, entry=3)


RECIPE_QUEUES = {
    Case("M/M/1, load 0.95", 1, 0.95, 1): mean_wait(0.95, 1),
    Case("M/M/10, load 0.95", 10, 0.95, 1): mean_wait(9.5, 10),
    Case("M/lognormal/1, load 0.8", 1, 0.8, 1, service=Law("lognormal", math.sqrt(math.e - 1))): 2
    * math.e,
    Case("D/M/5, load 0.8", 5, 0.8, 1, Law("deterministic")): gi_m_c(
        discrete([0.25]), 1, 5
    ).mean_wait,
}

ORDINARY = {
    **{
        f"{case.name}, `wait`": Row(as_queue(case)._replace(wait_limit=None), "wait", truth)
        for case, truth in RECIPE_QUEUES.items()
    },
    "M/M/2, load 0.75, `wait_p95`": Row(markovian(1.5, 2), "wait_p95", 2 * math.log(9 / 14 / 0.05)),
    "M/M/1, load 0.5, `wait` from single draws, `rtol` 5%": Row(
        markovian(0.5, 1), {"wait": lambda draws: draws["wait"]}, 1, {"rtol": 0.05}
    ),
    "Loss system, 8 erlangs on 10, `blocking`": loss(8, 10),
}

LOOSE, IMPATIENT = {"rtol": 0.05}, delays.erlang_a(100, 70, 1)["p_abandon"]
ERLANG_GAPS = gs.Queue(arrivals=gs.Gamma(shape=2, mean=0.1), service=UNIT, servers=25)
ESTIMATORS = {
    "Coupled: M/M/10, load 0.99, `wait`": Row(markovian(9.9, 10), "wait", mean_wait(9.9, 10)),
    "Coupled: M/H2/1, load 0.94, `wait_p95`": Row(
        gs.Queue(
            arrivals=poisson(0.94 / 0.95),
            service=gs.HyperExponential(probabilities=[0.9, 0.1], rates=[2, 0.2]),
        ),
        "wait_p95",
        delays.hyperexponential_quantile(0.94 / 0.95, [0.9, 0.1], [2, 0.2], 0.95),
        {"estimator": "coupled"},
    ),
    "Coupled: M/M/100+M, load 1.3, `p_abandon`": Row(
        markovian(130, 100, patience=UNIT), "p_abandon", delays.erlang_a(100, 130, 1)["p_abandon"]
    ),
    "Coupled: M/M/1200+M, load 1, `p_abandon`, `rtol` 5%": Row(
        markovian(1200, 1200, patience=UNIT),
        "p_abandon",
        delays.erlang_a(1200, 1200, 1)["p_abandon"],
        LOOSE,
    ),
    "Anchor: M/M/100, load 0.52, `p_wait` of 2e-9": Row(
        markovian(52, 100), "p_wait", delays.erlang_c(100, 52)
    ),
    "Anchor: M/M/2000, load 0.95, `wait`, `rtol` 5%": Row(
        markovian(1900, 2000), "wait", delays.erlang_c(2000, 1900) / 100, LOOSE
    ),
    "Paired anchor: M/M/100+M, load 0.7, `p_abandon`, `rtol` 5%": Row(
        markovian(70, 100, patience=UNIT), "p_abandon", IMPATIENT, LOOSE
    ),
    "Tilt: gamma/M/25, load 0.4, `p_wait`, `rtol` 5%": Row(
        ERLANG_GAPS, "p_wait", delays.takacs(lambda s: (1 + s / 20) ** -2, 25)[0], LOOSE
    ),
}

FRAGILE = gs.Reliability(paths=[[0, 1], [0, 2], [0, 3]], components=[0.99999, 0.99, 0.99, 0.9])
STUCK = gs.HyperExponential(probabilities=[1 - 2e-6, 2e-6], rates=[1, 0.01])
SLOW_BRANCH = gs.HyperExponential(probabilities=[1 - 1e-4, 1e-4], rates=[1, 0.03])
HUNG = gs.HyperExponential(probabilities=[1 - 1e-4, 1e-4], rates=[1, 1e-3])
PARETO, SKEWED = gs.Pareto(shape=3.5, scale=1), gs.LogNormal(mean=1, sd=3)
JUMPING = gs.BarrierOption(
    spot=1,
    strike=2,
    barrier=10,
    maturity=1,
    rate=0,
    volatility=0.2,
    jump_rate=1e-4,
    jump=gs.Deterministic(value=3),
)
LIGHT_ROUTES = [gs.Route(links=[0], arrivals=poisson(rate), service=UNIT) for rate in (3, 1)]
LUMPS = [gs.Source(rate=1, jobs={0: UNIT}), gs.Source(rate=1e-5, jobs={0: poisson(0.01)})]


STUCK_DESK = gs.Network(
    stations={"desk": gs.Station()},
    classes={"all": gs.Customers(arrivals=poisson(0.5), steps={"desk": gs.Step(service=STUCK)})},
)

HARD = {
    "Reliability with one near-perfect component, `reliability`": Row(
        FRAGILE, "reliability", 0.99999**2
    ),
    "The same, `failure`, `atol` 1e-5": Row(FRAGILE, "failure", 1 - 0.99999**2, {"atol": 1e-5}),
    "M/M/21, rate 8, `in_system`": Row(markovian(8, 21), "in_system", 8 + 8 * mean_wait(8, 21)),
    "M/M/200, rate 140, `in_system`": Row(
        markovian(140, 200), "in_system", 140 + 140 * mean_wait(140, 200)
    ),
    "M/M/10, rate 7, `service_level` within 2.6": Row(
        markovian(7, 10, wait_limit=2.6), "service_level", 1 - 3 * mean_wait(7, 10) * math.exp(-7.8)
    ),
    # By the matrix-geometric solution.
    "Two servers with a stuck call in 500,000, `wait`, at most 600 replications": Row(
        gs.Queue(arrivals=poisson(1.5), service=STUCK, servers=2),
        "wait",
        1.30703,
        {"max_replications": 600},
    ),
    "M/Pareto(3.2)/1, load 0.5, `wait`": single_server(0.5, gs.Pareto(shape=3.2, scale=1)),
    "M/lognormal(sd 5)/1, load 0.3, `wait`, `rtol` 5%, at most 600 replications": single_server(
        0.3, gs.LogNormal(mean=1, sd=5), rtol=0.05, max_replications=600
    ),
    "Loss system, 8 erlangs on 21, `blocking`, `atol` 1e-3": loss(8, 21, atol=1e-3),
    "The same by exact starts": loss(8, 21, atol=1e-3, estimator="exact"),
    # When patience and service have one rate, the number present is Poisson.
    "M/M/12+M, rate 4, `p_wait`, `atol` 1e-3": Row(
        markovian(4, 12, patience=UNIT), "p_wait", stats.poisson.sf(11, 4), {"atol": 1e-3}
    ),
    "Loss network, 4 erlangs on 14, `blocking`, `atol` 1e-3": Row(
        gs.LossNetwork(capacities=[14], routes=LIGHT_ROUTES),
        "blocking",
        erlang_b(4, 14)[-1],
        {"atol": 1e-3},
        entry=1,
    ),
    "`Network` with a stuck call in 500,000, `wait`, 40 replications": Row(
        STUCK_DESK, "wait[desk]", single_wait(0.5, STUCK), {"replications": 40}
    ),
    "Infinite servers, lognormal(sd 3), `mean_residual`, `rtol` 20%": Row(
        gs.InfiniteServerQueue(arrivals=poisson(2), service=SKEWED),
        "mean_residual",
        5 * -math.expm1(-2),
        {"rtol": 0.2},
    ),
    "Fork-join, Pareto(3.5), a node's `wait`, 200 stretches of 1,000": Row(
        gs.ForkJoin(arrivals=poisson(0.3), services=PARETO, nodes=2),
        "wait",
        single_wait(0.3, PARETO),
        {"replications": 200, "stretch": 1000},
    ),
    "Random assignment with a slow branch, `wait`, 200 stretches of 200": Row(
        gs.RandomAssignment(arrivals=poisson(0.6), service=SLOW_BRANCH, servers=2),
        "wait",
        single_wait(0.3, SLOW_BRANCH),
        {"replications": 200, "stretch": 200},
    ),
    # With servers to spare, a stay is a service.
    "Day with a hung call in 10,000, `sojourn`, 100 days of 40 calls": Row(
        gs.Day(interval=1, arrivals=[10, 20, 10], service=HUNG, servers=100),
        "sojourn",
        HUNG.mean,
        {"replications": 100},
    ),
    "Replay of 50 arrivals with the same law, `sojourn`, 100 replications": Row(
        gs.Replay(arrivals=np.arange(50), service=HUNG, servers=50),
        "sojourn",
        HUNG.mean,
        {"replications": 100},
    ),
    "Random walk, `ruin` of 5e-5, `atol` 1e-3": Row(
        gs.RandomWalk(table=[[2], [0], [0], [0]], down=gs.Deterministic(value=1), level=8),
        "ruin",
        3.0**-9,
        {"atol": 1e-3},
    ),
    "Fluid with a rare source of huge jobs, `total_content`, `rtol` 30%": Row(
        gs.FluidNetwork(sources=LUMPS, speeds=[3]),
        "total_content",
        (1 + 1e-5 * 100**2) / (3 - 1 - 1e-5 * 100),
        {"rtol": 0.3},
    ),
    "Marked renewal process, a `count` of 0.002, 2,000 replications": Row(
        gs.MarkedRenewalProcess(arrivals=UNIT, marks=poisson(500)),
        "count",
        0.002,
        {"replications": 2000},
    ),
    "Call that pays mostly after a rare jump, `vanilla`, 100 stretches of 4": Row(
        JUMPING, "vanilla", jumping_call(2, 1e-4, 3), {"replications": 100, "stretch": 4}
    ),
    "Tournament, raw, an underdog's `win` of 4e-4, `atol` 0.02": underdog(0.02),
    "Slowdown queue, `p_wait` of 0.001, `atol` 0.002": Row(
        gs.SlowdownQueue(arrival_rate=4, servers=12, service_rate=1, patience_rate=1),
        "p_wait",
        stats.poisson.sf(11, 4),
        {"atol": 0.002},
    ),
    # Every job leaves at the rate 1, so a class costs its rate / (discount (discount + 1)).
    "N-system with a rare, costly class, `cost`, `rtol` 20%": Row(
        gs.NSystem(
            arrivals=(UNIT, poisson(5e-4)),
            services=(UNIT, UNIT, UNIT),
            reneging_rates=(1, 1),
            holding_costs=(1, 500),
            discount_rate=1,
            policy="class_0_first",
        ),
        "cost",
        (1 + 500 * 5e-4) / 2,
        {"rtol": 0.2},
    ),
    "Overflow, a `probability_at_horizon` of 1e-11, 30 stretches of 1": Row(
        gs.InfiniteServerOverflow(
            arrivals=poisson(6), service=gs.Uniform(low=0, high=1), level=21, horizon=1
        ),
        "probability_at_horizon",
        stats.poisson.sf(20, 3),
        {"replications": 30, "stretch": 1},
    ),
    "Insurance ruin, a `probability` of 1e-11, `rtol` 20%": Row(
        gs.InsuranceRuin(
            arrivals=poisson(6),
            lifetime=gs.Uniform(low=0, high=1),
            benefit=2,
            premium_rate=0,
            level=41,
            horizon=1,
        ),
        "probability",
        stats.poisson.sf(20, 3),
        {"rtol": 0.2},
    ),
    "Order book, the spread's excess over 1.5, 2,000 replications": Row(
        gs.OrderBook(drift=2, variance=1),
        {"excess": lambda draws: np.maximum(draws["spread"] - 1.5, 0)},
        0.25 * math.exp(-6),
        {"replications": 2000},
    ),
    "Price `increment` that seldom moves, 5,000 replications": Row(
        gs.PriceIncrement(placement=[0.98, 0.02], lowest_tick=-1, patience_ratio=2),
        "increment",
        -1 + 0.02**2,
        {"replications": 5000},
    ),
    "Brownian motion, a payoff beyond 3 sd, `atol` 0.002": Row(
        gs.BrownianMotion(tolerance=0.4, functional="max(terminal - 3, 0)"),
        "functional",
        stats.norm.pdf(3) - 3 * stats.norm.sf(3),
        {"atol": 0.002},
    ),
    "Lévy process with a rare crash, `terminal`, `atol` 0.05": Row(
        gs.LevyProcess(volatility=0.5, drop_rate=1e-3, drop=poisson(0.02), tolerance=0.5),
        "terminal",
        -0.05,
        {"atol": 0.05},
    ),
    "Reflected Brownian motion, squared `position`, 40 replications": Row(
        gs.ReflectedBrownianMotion(drift=-1, time_step=0.04),
        {"square": lambda draws: draws["position"] ** 2},
        0.5,
        {"replications": 40},
    ),
    "SDE, geometric with volatility 1.5, `expectation`, `rtol` 20%": Row(
        gs.SDE(drift=0, diffusion="1.5 * x", start=1), "expectation", 1, {"rtol": 0.2}
    ),
    "`ConvexProgram` with its optimum on a bound, `solution`, 20 replications": Row(
        unbiased.ConvexProgram(
            source=lambda random, size: random.exponential(size=size),
            loss=lambda x, rows: (x[0] - rows) ** 2,
            gradient=lambda x, rows: 2 * (x[0] - rows),
            start=[0],
            bounds=[(0, 1)],
        ),
        "solution",
        1,
        {"replications": 20},
    ),
}
