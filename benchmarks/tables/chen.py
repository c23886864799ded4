"""Chen, "Perfect simulation, sample-path large deviations, and multiscale modeling..."."""

import numpy as np

import gpusim as gs
from benchmarks.tables.rows import RUN, Row, estimates, mean_of
from tests.oracles.paths import symmetric, ten_in_series


def paths_of_book(u, imbalance, largest_move, move_chance, order_rate, jump_rate):
    """The spread and twice the mid price, at steps of 0.1."""
    book = gs.OrderBook(
        order_rate=order_rate,
        imbalance=imbalance,
        move=gs.Uniform(low=0, high=largest_move),
        move_chance=move_chance,
        jump_rate=jump_rate,
        jump=gs.Lomax(shape=u - 1, scale=0.02),
        horizon=10_000,
        steps=100_000,
    )
    draws = gs.sample(book, 16, **RUN)
    return draws["spread_path"], 2 * draws["mid_price_path"]


def spreads():
    for case, parameters, mean, deviation in (
        ("a", (2.8, 0.25, 0.02, 0.25, 9, 6.75), 0.1704, 0.2068),
        ("b", (2.3, 0.25, 0.02, 0.25, 9, 6.75), 0.1812, 0.2273),
        ("c", (2.8, 0.5, 0.025, 0.25, 9, 6.75), 0.0957, 0.1056),
        ("d", (2.8, 0.25, 0.02, 0.5, 9, 4.5), 0.1576, 0.1663),
    ):
        spread, _ = paths_of_book(*parameters)
        yield Row(f"({case}) mean", mean, *mean_of(spread.mean(axis=1)), explained=True)
        yield Row(f"({case}) deviation", deviation, *mean_of(spread.std(axis=1)), explained=True)


def volatilities():
    for row, (parameters, mean, volatility) in enumerate(
        [
            ((2.8, 0.25, 0.08, 0.25, 12, 9), 0.1704, 0.0822),
            ((2.8, 0.25, 0.4, 0.25, 12, 9), 0.7934, 0.4074),
            ((2.8, 0.25, 0.8, 0.25, 12, 9), 1.5862, 0.8169),
            ((2.3, 0.25, 0.08, 0.25, 12, 9), 0.1812, 0.0885),
            ((2.3, 0.25, 0.08, 0.5, 6, 3), 0.1696, 0.0848),
            ((2.3, 0.25, 0.08, 0.75, 4, 1), 0.1559, 0.0812),
        ],
        start=1,
    ):
        spread, price = paths_of_book(*parameters)
        ours = mean_of(np.sqrt((np.diff(price) ** 2).mean(axis=1) / 0.1))
        yield Row(f"row {row}, mean", mean, *mean_of(spread.mean(axis=1)), explained=True)
        yield Row(f"row {row}, volatility", volatility, *ours, explained=True)


# For each moment: the simulated values, their half-widths, and the values called true.
TANDEM = {
    1: (
        [1.7919, 0.1761, 0.2171, 0.2706, 0.3516, 0.4737, 0.6632, 1.0033, 1.6497, 3.3200],
        [0.0521, 0.0068, 0.0083, 0.0102, 0.0131, 0.0171, 0.0233, 0.0345, 0.0542, 0.1040],
        [1.8182, 0.1818, 0.2222, 0.2778, 0.3571, 0.4762, 0.6667, 1.0000, 1.6667, 3.3333],
    ),
    2: (
        [10.2755, 0.1511, 0.2242, 0.3462, 0.5717, 0.9840, 1.8472, 4.1004, 10.3734, 39.2015],
        [0.5289, 0.0170, 0.0224, 0.0339, 0.0590, 0.0871, 0.1513, 0.3377, 0.7823, 2.9950],
        [10.2479, 0.1642, 0.2382, 0.3610, 0.5778, 0.9921, 1.8715, 4.0300, 10.6065, 39.3631],
    ),
}


def fluid_tandem():
    network = gs.FluidNetwork(
        sources=[gs.Source(rate=1, jobs={0: gs.Exponential(mean=1)})],
        speeds=np.linspace(1.55, 1.1, 10),
        routing=np.eye(10, k=1),
    )
    moments = {"1": "content", "2": lambda draws: draws["content"] ** 2}
    found = estimates(network, moments, replications=10**6)
    for order, columns in TANDEM.items():
        for i, (simulated, half, true, *ours) in enumerate(
            zip(*columns, *found[str(order)], strict=True)
        ):
            label = f"station {i + 1}, moment {order}"
            yield Row(f"{label}, simulated", simulated, *ours, half)
            yield Row(f'{label}, "true"', true, *ours, 5e-5, explained=order == 2 and i > 0)


def stationary_means(keywords, **goal):
    return estimates(gs.ReflectedBrownianMotion(**keywords), "position", **goal)["position"]


def eight_dimensions():
    for correlation, simulated, deviation, true in (
        (0, 0.179, 0.044, 0.182),
        (0.2, 0.241, 0.061, 0.245),
        (0.9, 0.470, 0.042, 0.468),
        (-0.05, 0.167, 0.043, 0.166),
        (-0.1, 0.146, 0.040, 0.150),
    ):
        means, halves = stationary_means(symmetric(8, 0.1, correlation)[0], atol=0.008)
        label = f"correlation {correlation}"
        yield Row(f"{label}, simulated", simulated, means[0], halves[0], 1.96 * deviation)
        yield Row(f"{label}, true", true, means[0], halves[0], 5e-4)


def ten_stations():
    keywords, services = ten_in_series()
    waits = np.multiply(stationary_means(keywords, rtol=0.03), services)
    published = 31.92, 2.72, 1.19, 0.96, 0.84, 0.78, 0.73, 0.70, 0.68, 16.19
    for i, (value, *ours) in enumerate(zip(published, *waits, strict=True)):
        yield Row(f"station {i + 1}", value, *ours, 0.005, explained=0 < i < 9)


def two_dimensions():
    model = gs.ReflectedBrownianMotion(**symmetric(2, 0.2, 0)[0], tolerance=0.1)
    means, halves = estimates(model, "position", replications=2000)["position"]
    for i, (value, half) in enumerate([(0.4164, 0.0137), (0.4201, 0.0131)]):
        yield Row(f"station {i + 1}", value, means[i], halves[i], half)


TABLES = {
    "Table 3.3: the spread, averaged over paths of length 10,000": spreads,
    "Table 3.4: the spread and the volatility, likewise": volatilities,
    "Table 4.1: a fluid tandem": fluid_tandem,
    "Table 5.1: reflected Brownian motion in 8 dimensions": eight_dimensions,
    "Table 5.2: waits at ten stations in series": ten_stations,
    "Table 5.3: certified draws, ours to 0.1 in place of 0.01": two_dimensions,
}
LEFT_OUT = {
    "Tables 3.1 and 3.2": "they describe market data.",
    "Table 5.2, its first two rows": "they quote other authors' methods.",
}
