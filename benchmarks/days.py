"""Whole days, and the log's own error: speed, rosters and coverage, on one thread.

python -m benchmarks.days [speed] [rosters] [periodic] [inputs] [day_inputs]
"""

import sys
import warnings

import numba
import numpy as np

import gpusim as gs
from benchmarks.cases import clocked
from gpusim.stats.survival import Survival
from tests.oracles.days import EXACT

QUIET = {"workers": 1, "backend": "cpu", "progress": False}
CALLS = {
    "service": gs.LogNormal(mean="3 min", sd="4 min"),
    "patience": gs.Exponential(mean="5 min"),
    "wait_limit": "20 s",
}
HOURS = np.array([50, 90, 125, 120, 85, 80, 110, 65])
QUARTERS = 1.5 * (1 + 0.6 * np.sin(2 * np.pi * ((np.arange(96) + 0.5) / 4 - 8) / 24))
WARD = {"service": gs.LogNormal(mean="3 h", sd="1.5 h"), "wait_limit": "15 min"}


@numba.njit
def day_loop(random, days, length, arrivals, servers, log_mean, log_sd, patience, limit):
    """The waits and misses of each interval. `ends` holds the latest departures, in order."""
    most, count = servers.max(), len(servers)
    totals = np.zeros((2, count))
    for _ in range(days):
        ends, shift = np.zeros(most), 0
        for k in range(count):
            gap = length / arrivals[k]
            now = k * length + random.exponential(gap)
            while now < (k + 1) * length:
                shift = max(shift, k)
                start = max(now, shift * length, ends[most - servers[shift]])
                while shift + 1 < count and start >= (shift + 1) * length:
                    shift += 1
                    start = max(shift * length, ends[most - servers[shift]])
                stays = random.exponential(patience) if patience else np.inf
                totals[0, k] += min(start - now, stays)
                totals[1, k] += start - now > min(limit, stays)
                if start - now <= stays:
                    end, at = start + random.lognormal(log_mean, log_sd), most - servers[shift]
                    while at + 1 < most and ends[at + 1] < end:
                        ends[at] = ends[at + 1]
                        at += 1
                    ends[at] = end
                now += random.exponential(gap)
    return totals / days


def speed():
    ward = QUARTERS.reshape(24, 4).sum(axis=1)
    days = {
        "calls, 9 servers": gs.Day(
            interval="1 h", arrivals=HOURS, servers=[4, 7, 9, 8, 6, 6, 8, 4], **CALLS
        ),
        "calls, 200 servers": gs.Day(
            interval="1 h", arrivals=32 * HOURS, servers=1.6 * HOURS, **CALLS
        ),
        "department": gs.Day(interval="1 h", arrivals=ward, servers=(3.5 * ward).round(), **WARD),
    }
    print("day                  ns a customer: gpusim  Numba  ratio   service levels")
    for name, day in days.items():
        count, law = round(2e7 / day.arrivals.sum()), day.service
        laws = law.log_mean, law.log_sd, day.patience.mean if day.patience else 0.0
        rest = 3600.0, day.arrivals, np.array(day.servers), *map(float, laws), float(day.wait_limit)
        asked = ["wait_by_interval", "service_level_by_interval", "service_level"]
        day_loop(np.random.default_rng(1), 1, *rest)
        gs.estimate(day, asked, replications=9, **QUIET)
        ours, loops = [], []
        for seed in range(3):
            result, seconds = clocked(
                gs.estimate, day, asked, replications=count, seed=seed, **QUIET
            )
            totals, loop_seconds = clocked(day_loop, np.random.default_rng(seed), count, *rest)
            ours.append(50 * seconds), loops.append(50 * loop_seconds)
        levels = result["service_level"].mean, 1 - totals[1].sum() / day.arrivals.sum()
        print(
            f"{name:36}{min(ours):6.1f} {min(loops):6.1f} {min(loops) / min(ours):6.2f}   "
            f"{levels[0]:.3f} {levels[1]:.3f}"
        )


def rosters():
    """Each roster is judged under rates that change by the quarter hour."""
    ward = gs.Day(interval="15 min", arrivals=QUARTERS, repeats=True, **WARD)
    peak = gs.Day(interval="15 min", arrivals=np.where(np.arange(32) == 8, 200, 50), **CALLS)
    print("day         quarters in a step  server-hours  worst step on fresh days  CPU s")
    for name, day, step in (("department", ward, 4), ("peak", peak, 1)):
        counts = day.arrivals.reshape(-1, step)
        steps = day._replace(interval=f"{15 * step} min", arrivals=counts.sum(axis=1))
        for seed in (1, 2, 3):
            found, seconds = clocked(gs.staff, steps, service_level=0.8, seed=seed, **QUIET)
            staffed = day._replace(servers=np.repeat(found.servers, step))
            asked = "service_level_by_interval"
            levels = gs.estimate(staffed, asked, atol=0.004, seed=9, **QUIET)[asked].mean
            worst = np.average(levels.reshape(counts.shape), 1, counts).min()
            hours = sum(found.servers) * step / 4
            print(f"{name:12}{step:18}{hours:14}{worst:26.1%}{seconds:7.1f}", flush=True)


def periodic(runs=400):
    print("repeating day                 coverage of: the day's means  those by interval")
    for name in ("emergency-periodic", "overload-periodic-patience"):
        day, truths = gs.Day(**EXACT[name]["day"]), EXACT[name]["truths"]
        names = [x + y for x in ("wait", "service_level") for y in ("", "_by_interval")]
        covered = {each: [] for each in names}
        for seed in range(runs):
            for each, estimate in gs.estimate(day, names, rtol=0.2, seed=seed, **QUIET).items():
                low, high = estimate.confidence_interval()
                covered[each].append(np.mean((low <= truths[each]) & (truths[each] <= high)))
        print(f"{name:30}", *(f"{x} {np.mean(y):.1%}" for x, y in covered.items()), flush=True)


@numba.njit
def steady_loop(gaps, services, patiences, servers):
    """Each customer's wait, and whether they were served."""
    free, waits, now = np.zeros(servers), np.empty(len(gaps)), 0.0
    for i in range(len(gaps)):
        now += gaps[i]
        first = free.argmin()
        waits[i] = max(free[first] - now, 0.0)
        if waits[i] <= patiences[i]:
            free[first] = now + waits[i] + services[i]
    return np.minimum(waits, patiences), waits <= patiences


def logged(random, rows, is_patient):
    """The gaps, services, waits and outcomes of a queue of 8 servers at load 0.77."""
    law, count = gs.LogNormal(mean=185, sd=172), rows + 500
    gaps, services = (
        random.exponential(30, count),
        random.lognormal(law.log_mean, law.log_sd, count),
    )
    patiences = np.full(count, np.inf) if is_patient else random.exponential(240, count)
    waits, served = (x[500:] for x in steady_loop(gaps, services, patiences, 8))
    return gaps[500:], services[500:], waits, served


def queue_of(log, is_patient):
    """The model, and the observations behind each of its laws."""
    gaps, services, waits, served = log
    laws = {"arrivals": gs.Empirical(values=gaps), "service": gs.Empirical(values=services[served])}
    sizes = {name: len(law.values) for name, law in laws.items()}
    if not is_patient:
        survival = Survival.of(waits, served)
        values, chances = survival.atoms()
        laws["patience"] = gs.Empirical(values=values, weights=chances)
        sizes["patience"] = survival.observations
    return gs.Queue(**laws, servers=8, wait_limit=20), sizes


def means_of(waits, served):
    return waits.mean(), (served & (waits <= 20)).mean(), 1 - served.mean()


def bootstrap_widths(log, is_patient, random, resamples=119, customers=40_000):
    """Percentile intervals from resampled rows, by a loop on common random numbers."""
    uniforms, found = random.random((3, customers)), []
    order = uniforms.argsort(axis=1)

    def draws(stream, values, chances=None):
        chances = np.full(len(values), 1 / len(values)) if chances is None else chances
        at = np.cumsum(chances).searchsorted(uniforms[stream, order[stream]])
        drawn = np.empty(customers)
        drawn[order[stream]] = np.sort(values)[at.clip(max=len(values) - 1)]
        return drawn

    while len(found) < resamples:
        rows = random.integers(len(log[0]), size=len(log[0]))
        gaps, services, waits, served = (each[rows] for each in log)
        if is_patient and services.mean() >= 8 * gaps.mean():
            found.append((np.inf, 0, 0))
            continue
        is_endless = served.all()
        patiences = (
            np.full(customers, np.inf)
            if is_endless
            else draws(2, *Survival.of(waits, served).atoms())
        )
        found.append(
            means_of(*steady_loop(draws(0, gaps), draws(1, services[served]), patiences, 8))
        )
    return np.ptp(np.sort(found, axis=0)[[2, -3]], axis=0)


def inputs(logs=400, bootstrapped=40, kinds=(True, False), sizes=(200, 2000)):
    print(
        "queue       rows  quantity       coverage  width against bootstrap  cost against the run"
    )
    for is_patient in kinds:
        names = ["wait", "service_level", "p_abandon"][: 3 - is_patient]
        truths = means_of(*logged(np.random.default_rng(0), 20_000_000, is_patient)[2:])
        for rows in sizes:
            random, covered, ratios, costs = np.random.default_rng(rows), [], [], []
            while len(covered) < logs:
                log, seed = logged(random, rows, is_patient), len(covered)
                if log[1].mean() > 0.99 * 8 * log[0].mean() if is_patient else log[3].all():
                    continue  # A log that is itself unstable, or shows no hang-up, gives no model.
                queue, counts = queue_of(log, is_patient)
                run = {"seed": seed, "rtol": 0.01 if seed < bootstrapped else 0.05, **QUIET}
                result, seconds = clocked(gs.estimate, queue, names, input_error=counts, **run)
                low, high = np.transpose([each.input_interval() for each in result.values()])
                covered.append((low <= truths[: len(low)]) & (truths[: len(low)] <= high))
                if seed < bootstrapped:
                    costs.append(seconds / clocked(gs.estimate, queue, names, **run)[1])
                    widths = bootstrap_widths(log, is_patient, np.random.default_rng(seed))
                    ratios.append([high - low, widths[: len(low)]])
            (ours, theirs), cost = np.median(ratios, axis=0), np.median(costs)
            for name, share, ratio in zip(names, np.mean(covered, 0), ours / theirs, strict=True):
                kind = "patient" if is_patient else "impatient"
                print(
                    f"{kind:10}{rows:6}  {name:15}{share:8.1%}{ratio:25.2f}{cost:22.1f}",
                    flush=True,
                )


def day_inputs(logs=200):
    """The bootstrap, for a morning whose volume varies by 15% from day to day, or not at all."""
    truth = gs.Day(interval="1 h", arrivals=HOURS[:3], servers=[4, 7, 9], **CALLS)
    names = ["wait", "service_level", "p_abandon", "service_level_by_interval"]
    for days, spread in ((2, 0.0), (10, 0.15)):
        day, random, covered = truth._replace(busyness_cv=spread), np.random.default_rng(days), []
        truths = gs.estimate(day, names, replications=10**5, seed=1, **QUIET)
        for seed in range(logs):
            sizes = random.gamma(spread**-2, spread**2, (days, 1)) if spread else np.ones((days, 1))
            counts, law = random.poisson(sizes * day.arrivals), day.service
            talks = random.lognormal(law.log_mean, law.log_sd, counts.sum())
            logged = day._replace(arrivals=counts, service=gs.Empirical(values=talks, unit="s"))
            run = {"replications": 2000, "input_error": True, "seed": seed, **QUIET}
            ends = {k: x.input_interval() for k, x in gs.estimate(logged, names, **run).items()}
            covered.append(
                [
                    np.mean((x.low <= truths[k].mean) & (truths[k].mean <= x.high))
                    for k, x in ends.items()
                ]
            )
        shares = zip(names, np.mean(covered, axis=0), strict=True)
        print(f"{days} days:", *(f"{name} {share:.1%}" for name, share in shares), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GpusimWarning)
    for part in (speed, rosters, periodic, inputs, day_inputs):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
