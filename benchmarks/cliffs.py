"""CPU seconds to 1% on thirty questions about one queue, beside the loop.

Seconds are scaled so that one is 30 million customers of the M/M/10 loop, timed between the rows.
Give it the folder of the public logs to include the rows that need them, and then any words that
the names of the wanted rows must contain. The word "staff" staffs two of the logs instead.
"""

import math
import statistics
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

import gpusim as gs
from benchmarks import logs
from benchmarks.baselines import run_loop
from benchmarks.cases import MM10, timed

SEEDS = range(1, 6)
LONGEST_RUN = 40  # A row with a greater target is run to a looser tolerance, and projected.
LOOP_SECONDS = 1.5


class Row(NamedTuple):
    name: str
    queue: gs.Queue
    quantity: str
    target: float


def law(name, mean, recorded):
    if name in recorded:
        return gs.Empirical(values=recorded[name] * (mean / recorded[name].mean()))
    return {
        "M": lambda: gs.Exponential(mean=mean),
        "LN": lambda: gs.LogNormal(mean=mean, sd=mean),
        "LN3": lambda: gs.LogNormal(mean=mean, sd=3 * mean),
        "G2": lambda: gs.Gamma(shape=2, mean=mean),
        "G½": lambda: gs.Gamma(shape=0.5, mean=mean),
        "Lomax": lambda: gs.Lomax(shape=2.5, scale=1.5 * mean),
    }[name]()


MAP = """
M/M/1 0.8 wait 0.03; M/LN/10 0.8 wait 0.1; M/bank/20 0.85 service_level 0.1; M/LN/4 0.3 wait 0.1;
M/LN/10 0.99 wait 0.3; M/LN/10 0.999 wait 1; G2/G½/1 0.999 wait 1; G2/LN/4 0.995 wait 0.3;
G2/LN/100 0.95 wait 1.5; M/LN/100 0.9 wait 0.3; M/LN/1000 0.97 wait 1; G2/LN/2000 0.95 wait 400;
M/LN/10000 0.99 p_wait 6; M/M/10 0.3 p_wait 0.1; M/LN/50 0.5 p_wait 0.1; M/LN/100 0.52 p_wait 0.1;
G2/LN/100 0.65 p_wait 10; M/LN/10000 0.945 p_wait 1; M/LN/10 0.8 wait_p99 0.4;
M/LN/10 0.8 wait_p99.9 1.5; M/LN/100 0.9 wait_p99.9 15; M/LN3/10 0.8 wait 0.7;
M/Lomax/4 0.6 wait 0.3; Azure/Azure/20 0.23 wait 1.5; LCG/LCG/420 0.91 wait 1000;
M/LCG/420 0.91 wait 15; M/LN/50+M 0.95 p_abandon 0.2; M/LN/100+M 0.7 p_abandon 1;
M/LN/1000+M 1.0 p_abandon 2; M/LN/100+M 1.3 wait 0.4
"""


def rows(folder):
    gaps, services = logs.recorded(folder) if folder else ({}, {})
    for name, load, quantity, target in map(str.split, MAP.split(";")):
        arrivals, service, servers = name.split("/")
        if service in ("bank", "Azure", "LCG") and not folder:
            continue
        servers, impatient = int(servers.removesuffix("+M")), name.endswith("+M")
        queue = gs.Queue(
            arrivals=law(arrivals, 1 / (servers * float(load)), gaps),
            service=law(service, 1, services),
            servers=servers,
            patience=gs.Exponential(mean=1) if impatient else None,
            wait_limit=20 / 172.5 if quantity == "service_level" else None,
        )
        yield Row(f"{name}, {load}, {quantity}", queue, quantity, float(target))


def gpusim_seconds(row):
    """The median over the seeds, and the last result."""
    rtol, times = 0.01 * math.sqrt(max(row.target / LONGEST_RUN, 1)), []
    for seed in SEEDS[: 5 if row.target <= 2 else 3 if row.target <= 10 else 1]:
        result, seconds = timed(gs.estimate, row.queue, [row.quantity], rtol=rtol, seed=seed)
        assert result.tolerance_met, result
        times.append(seconds * (rtol / 0.01) ** 2)
    return statistics.median(times), result


@numba.njit
def serve(workload, gaps, services, patiences, waits):
    """The Kiefer-Wolfowitz recursion. One who gives up has the negative of the time waited."""
    for n in range(len(gaps)):
        stays = workload[0] <= patiences[n]
        waits[n] = workload[0] if stays else -patiences[n]
        finish, gap = workload[0] + services[n] * stays, gaps[n]
        for i in range(len(workload) - 1):
            workload[i] = max(min(max(workload[i], finish), workload[i + 1]) - gap, 0.0)


def draws(law, generator, size):
    match law:
        case None:
            return np.full(size, np.inf)
        case gs.Empirical():
            return generator.choice(law.values, size)
        case gs.LogNormal():
            return generator.lognormal(law.log_mean, law.log_sd, size)
        case gs.Lomax():
            return law.scale * generator.pareto(law.shape, size)
    return generator.gamma(law.shape, 1 / law.rate, size)


def loop_seconds(row, truth):
    """At the least: batch means that are too short make the variance too low, and it is never
    taken to be below that of independent customers."""
    queue, generator, size = row.queue, np.random.default_rng(1), 2**14
    workload, waits, means, seconds = (
        np.append(np.zeros(queue.servers), np.inf),
        np.empty(size),
        [],
        0,
    )
    serve(workload, *np.ones((3, 1)), waits)
    score = {"wait": np.abs, "p_wait": np.sign, "p_abandon": lambda w: w < 0}.get(
        row.quantity, lambda w: w > truth
    )
    while seconds < LOOP_SECONDS or len(means) < 60:
        began = time.process_time()
        serve(
            workload,
            *(draws(x, generator, size) for x in (queue.arrivals, queue.service, queue.patience)),
            waits,
        )
        seconds += time.process_time() - began
        means.append(score(waits).mean())
    batches = np.array([each.mean() for each in np.array_split(means[len(means) // 10 :], 20)])
    variance = batches.var(ddof=1) * 0.9 * len(means) * size / 20
    allowed = 0.01 * truth
    if row.quantity.startswith("wait_p"):  # The tail is taken to be exponential.
        chance = 1 - float(row.quantity[6:]) / 100
        allowed = (
            0.01 * chance * math.log(gs.estimate(queue, ["p_wait"], seed=1)["p_wait"].mean / chance)
        )
    elif row.quantity != "wait":
        variance = max(variance, truth * (1 - truth))
    return variance * (1.96 / allowed) ** 2 * seconds / (len(means) * size)


def staffing(folder):
    """Each trace at its own rate, with its own service times."""
    gaps, services = logs.recorded(folder)
    cases = {
        "Azure": (gs.Empirical(values=gaps["Azure"]), 1, 0.95),
        "LCG": (gs.Exponential(mean=gaps["LCG"].mean()), 60, 0.8),
    }
    for name, (arrivals, limit, level) in cases.items():
        service = gs.Empirical(values=services[name])
        queue = gs.Queue(arrivals=arrivals, service=service, servers=1000, wait_limit=limit)
        found, seconds = timed(gs.staff, queue, service_level=level, seed=1)
        print(f"{name}, {level:.0%} within {limit} s: {found.servers} servers in {seconds:.2g} s")


def main():
    warnings.simplefilter("error", gs.GpusimWarning)
    arguments = sys.argv[1:]
    folder = Path(arguments.pop(0)) if arguments and Path(arguments[0]).is_dir() else None
    if arguments == ["staff"]:
        staffing(folder)
        return
    chosen = [row for row in rows(folder) if not arguments or any(x in row.name for x in arguments)]
    gs.estimate(
        chosen[0].queue._replace(service=gs.Gamma(shape=2, mean=0.01)), rtol=0.5
    )  # Imports.
    print(
        "| Queue, load, quantity | Value | Estimator | gpusim | Target | The loop |",
        "|---|--:|---|--:|--:|--:|",
        sep="\n",
    )
    within, quick, speed = 0, 0, run_loop(MM10, 4_000_000).customers_per_second
    for row in chosen:
        seconds, result = gpusim_seconds(row)
        before, speed = speed, run_loop(MM10, 4_000_000).customers_per_second
        scale, value = (before + speed) / 2 / 30e6, result[row.quantity].mean
        loop = f"{loop_seconds(row, value) * scale:.2g}" if seconds * scale > 0.3 else ""
        within, quick = (
            within + (seconds * scale <= 1.5 * row.target),
            quick + (seconds * scale <= 1),
        )
        cells = (
            row.name,
            f"{value:.3g}",
            result.estimator,
            f"{seconds * scale:.2g}",
            f"{row.target:g}",
            loop,
        )
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"Of {len(chosen)} rows, {within} are within 1.5 targets, and {quick} within a second.")


if __name__ == "__main__":
    main()
