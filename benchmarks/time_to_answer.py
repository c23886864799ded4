"""CPU seconds to the mean wait within 1% at 95% confidence, and the README's chart.

gpusim is run to that tolerance, pilot included. The others make one long run, so their time is
their measured speed times the customers that 1% takes, from the loop's variance. They are charged
nothing for warm-up, compilation, or finding out how long to run.
"""

import statistics
from pathlib import Path

import gpusim as gs
from benchmarks.baselines import Case, run_loop
from benchmarks.cases import GL100, ML10, MM2, MM10, as_queue, timed
from benchmarks.peers import PEERS

CHART = Path(__file__).parents[1] / "docs" / "time_to_answer.png"
LOADS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
SERVERS = (1, 3, 10, 30, 100, 500, 2000)
COLOURS = {"gpusim": "#0b6e4f", "Numba loop": "#e08e0b"}
GREYS = ("#555555", "#999999", "#cccccc")


def gpusim_seconds(case, seeds):
    queue = as_queue(case)
    runs = [timed(gs.estimate, queue, ["wait"], seed=seed) for seed in range(seeds)]
    assert all(result.tolerance_met for result, _ in runs), case.name
    return statistics.median(seconds for _, seconds in runs)


def loop(case):
    """The customers that 1% takes, and the loop's seconds for them."""
    relaxation = case.servers + 1 / (1 - case.load) ** 2
    run = run_loop(case, int(min(max(2e7, 1e4 * relaxation), 1e8)))
    customers = run.variance_per_customer["wait"] * (1.96 / 0.01 / run.mean["wait"]) ** 2
    return customers, customers / run.customers_per_second


def against_peers(case):
    customers, seconds = loop(case)
    peers = {name: customers / run(case).customers_per_second for name, run in PEERS.items()}
    return {"gpusim": gpusim_seconds(case, 3), "Numba loop": seconds} | peers


def against_loop(case):
    return {"gpusim": gpusim_seconds(case, 1), "Numba loop": loop(case)[1]}


def table(measure, cases):
    rows = {}
    for key, case in cases.items():
        rows[key] = measure(case)
        print(f"{case.name:32}", *(f"{name} {value:.3g} s," for name, value in rows[key].items()))
    return rows


def draw_chart(peers, by_load, by_servers):
    import matplotlib.pyplot as plt
    import pandas as pd

    figure, axes = plt.subplots(1, 3, figsize=(12, 4), width_ratios=(2, 1, 1), layout="constrained")
    bars = pd.DataFrame(peers).T.rename(index=lambda name: name.replace(", ", "\n"))
    bars = bars.rename(index=lambda name: name.replace("lognormal", "LN"))
    bars = bars[bars.sum().sort_values().index]
    bars.plot.bar(ax=axes[0], logy=True, rot=0, width=0.85, color=[*COLOURS.values(), *GREYS])
    axes[0].set(ylabel="CPU seconds", title="Time to the mean wait within 1%, one core")
    axes[0].legend(ncols=3, frameon=False, loc="upper left")
    axes[0].margins(y=0.25)
    for panel, rows in zip(axes[1:], (by_load, by_servers), strict=True):
        pd.DataFrame(rows).T.plot(ax=panel, logy=True, marker="o", color=COLOURS, legend=False)
    axes[1].set(xscale="logit", xlabel="load", title="M/M/10")
    axes[2].set(xscale="log", xlabel="servers", title="M/M/c, load 0.95")
    for panel, ticks in zip(axes[1:], ((0.5, 0.8, 0.95, 0.99), SERVERS[::2]), strict=True):
        panel.set_xticks(ticks, map(str, ticks))
        panel.set_xticks([], minor=True)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(CHART, dpi=110)


if __name__ == "__main__":
    timed(gs.estimate, as_queue(GL100), ["sojourn"], replications=2)  # Imports are not timed.
    draw_chart(
        table(against_peers, {case.name: case for case in (MM2, MM10, ML10, GL100)}),
        table(against_loop, {load: Case(f"M/M/10, load {load}", 10, load, 1) for load in LOADS}),
        table(against_loop, {c: Case(f"M/M/{c}, load 0.95", c, 0.95, 1) for c in SERVERS}),
    )
