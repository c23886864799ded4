"""Dong, "Studies in stochastic networks: efficient Monte-Carlo methods, modeling..."."""

import numpy as np

import gpusim as gs
from benchmarks.tables.rows import RUN, Row, estimates, mean_of

SERVICE = gs.LogNormal(log_mean=-0.25, log_sd=0.5)
POISSON = gs.InfiniteServerQueue(arrivals=gs.Exponential(rate=100), service=SERVICE)


def time_averages(arrivals, starts):
    """Of the number present up to the last arrival, in a run from each list of residual times."""
    random, averages = np.random.default_rng(arrivals), []
    for residuals in starts:
        times = random.exponential(0.01, arrivals).cumsum()
        stays = np.minimum(random.lognormal(-0.25, 0.5, arrivals), times[-1] - times)
        averages.append((stays.sum() + np.minimum(residuals, times[-1]).sum()) / times[-1])
    return np.array(averages)


def initial_bias():
    for arrivals, bias in (600, 0.1026), (1000, 0.0571), (5000, 0.0117):
        ours = mean_of(1 - time_averages(arrivals, [[]] * 10_000) / (100 * SERVICE.mean))
        # The thesis has as many runs, and so as wide an interval.
        yield Row(f"{arrivals:,} arrivals", bias, *ours, ours[1], explained=arrivals == 600)


def two_starts():
    exact = gs.sample(POISSON, 40, outputs="residual", **RUN)["residual"]
    for count, empty, empty_error, stationary, stationary_error in (
        (10_000, 86.1274, 1.0104, 88.1713, 0.6018),
        (50_000, 89.0893, 0.4587, 88.2956, 0.3770),
        (100_000, 88.5151, 0.3531, 88.1270, 0.2976),
        (500_000, 88.3022, 0.1481, 88.3581, 0.1402),
    ):
        ours = mean_of(time_averages(count, [[]] * len(exact)))
        yield Row(f"{count:,} arrivals, from empty", empty, *ours, 1.96 * empty_error)
        ours = mean_of(time_averages(count - 600, exact))
        yield Row(f"{count:,} arrivals, exact start", stationary, *ours, 1.96 * stationary_error)


def sensitivities():
    names = [
        f"d_{of}_residual_d_{by}_rate" for of in ("mean", "max") for by in ("arrival", "service")
    ]
    # The thesis speeds the services up by a factor, where ours is by their rate.
    units = 1, 1 / SERVICE.mean, 1, 1 / SERVICE.mean
    for rate, *published in (
        (80, 7.0741e-3, -1.1320, 6.1022e-3, -2.8389),
        (100, 5.6470e-3, -1.1316, 4.9379e-3, -2.9495),
        (120, 4.7236e-3, -1.1337, 4.2337e-3, -3.0684),
    ):
        queue = POISSON._replace(arrivals=gs.Erlang(shape=2, mean=1 / rate))
        found = estimates(queue, names, replications=10_000)
        for name, unit, value in zip(names, units, published, strict=True):
            mean, half = np.multiply(found[name], unit)
            yield Row(f"{rate}: {name}", value, mean, half, half, explained="mean" in name)


def coalescence(published, servers):
    service = gs.LogNormal(log_mean=-0.5, log_sd=0.5**0.5)
    for scale, value in zip((100, 500, 1000), published, strict=True):
        laws = {"arrivals": gs.Erlang(shape=2, mean=1 / scale), "service": service}
        for label, model in (
            ("the oldest call", gs.InfiniteServerQueue(**laws)),
            ("our coupling", gs.LossSystem(**laws, servers=round(servers(scale)))),
        ):
            ours = estimates(model, "coalescence_time", replications=1000)["coalescence_time"]
            yield Row(f"s = {scale}, {label}", value, *ours, explained=True)


# For each sensitivity: P(wait) and P(abandon) in the four parts of the table, then the servers of
# policy A, the threshold of B and C, the chance of being above it under B, and C's blocking.
SLOWDOWN = {
    1.25: (
        [0.983, 0.4102, 0.2408, 0.4873],
        [0.2021, 0.0234, 0.0043, 0.009],
        520,
        579,
        0.026,
        0.0057,
    ),
    1.75: ([1, 0.0295, 0.2712, 0.3426], [0.3199, 0.0003, 0.0069, 0.0031], 546, 541, 0.0399, 0.0107),
    2.25: ([1, 0.0016, 0.3098, 0.2583], [0.3562, 0, 0.0109, 0.0016], 569, 530, 0.0591, 0.0135),
    2.75: ([1, 0.0001, 0.3577, 0.2056], [0.3718, 0, 0.017, 0.001], 588, 525, 0.0849, 0.0151),
}


def slowdown():
    for b, (waits, abandons, servers, threshold, above, blocking) in SLOWDOWN.items():
        rate = gs.Slowdown(base=1, floor=0.6, sensitivity=b)
        queue = gs.SlowdownQueue(
            arrival_rate=500, servers=511, service_rate=rate, patience_rate=0.3
        )
        ours = dict(zip("abcd", queue.policies().to_dict("records"), strict=True))
        cure = {name: ours["c"][name] for name in ("threshold", "raised_patience_rate")}
        law = queue._replace(**cure).stationary_law()
        ours["c"]["above it"] = law[int(cure["threshold"]) + 1 :].sum()
        published = {
            part: {"p_wait": wait, "p_abandon": abandon}
            for part, wait, abandon in zip("abcd", waits, abandons, strict=True)
        }
        published["b"]["servers"] = servers
        published["c"] |= {"threshold": threshold, "above it": above}
        published["d"]["blocking"] = blocking
        for part, figures in published.items():
            for name, value in figures.items():
                departs = (part == "c" and name != "threshold") or (part, name) == ("d", "p_wait")
                yield Row(f"b = {b} ({part}) {name}", value, ours[part][name], 0, 1e-4, departs)


TABLES = {
    "Table 2.1: the relative bias of an empty start": initial_bias,
    "Table 2.2: the mean number present, ours over 40 runs": two_starts,
    "Table 2.3: sensitivities": sensitivities,
    "Table 3.1: coalescence times with 1.2 s servers": lambda: coalescence(
        (22.6297, 15.6162, 15.8816), lambda s: 1.2 * s
    ),
    "Table 3.2: with s + 2 sqrt(s)": lambda: coalescence(
        (22.6297, 37.0449, 42.0704), lambda s: s + 2 * s**0.5
    ),
    "Table 6.1: policies against slowdown": slowdown,
}
LEFT_OUT = {"Table 2.1, its last column": "it holds running times."}
