"""A queue's quantiles from runs: their grids, and their controls near saturation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import gpusim as gs
from gpusim import backends
from gpusim.estimators import choosing, locating
from gpusim.farm.settings import Settings
from gpusim.models.alternatives import Lag
from gpusim.models.queue import balances, coupled
from tests.models.queue.cases import LAWS, assert_finds, queue, run, run_on_gpu
from tests.oracles.delays import erlang_c, hyperexponential_quantile
from tests.registry import bits


@pytest.mark.parametrize("estimator", ["exact", "coupled", "anchor"])
def test_quantiles_need_no_exact_survey(estimator, monkeypatch):
    monkeypatch.setattr(choosing, "make_plan", None)
    delayed = erlang_c(10, 8)
    truths = {
        "wait_p50": 0,
        "wait_p70": math.log(delayed / 0.3) / 2,
        "wait_p98": math.log(delayed / 0.02) / 2,
    }
    if estimator != "anchor":

        def longer(t):
            return (1 - delayed) * math.exp(-t) + delayed * (2 * math.exp(-t) - math.exp(-2 * t))

        truths["sojourn_p99"] = optimize.brentq(lambda t: longer(t) - 0.01, 0, 20)
    assert_finds(run(queue(10, 8), truths, estimator), truths)


def test_near_saturation_a_copy_runs_long_enough_to_reach_a_quantile():
    """At load 0.995 the 80% quantile is 321, which a walk takes about 321^2 / 2 steps to reach."""
    model = queue(1, 0.995)
    lengths = {}
    for name in "wait", "wait_p80":
        (asked,) = choosing.plain_estimator(model, [name], Settings()).statistics
        built = coupled.coupling(model._station, [locating.provisional(asked, model, ())])
        lengths[name] = built.shortest * built.unit_size
    assert lengths["wait"] < 1000
    assert lengths["wait_p80"] > 30_000


def near_saturation(model, name, grid):
    """The coupling for a quantile, whose rows are the shares at or below the points of `grid`."""
    (asked,) = choosing.plain_estimator(model, [name], Settings()).statistics
    located = replace(asked, shape=(len(grid),), grid=tuple(grid))
    built = coupled.coupling(model._station, [located])
    return built.kernel(Lag(built.shortest, built.unit_steps)), located.key


def test_near_saturation_each_point_of_a_quantiles_grid_has_a_control_of_its_own(monkeypatch):
    """At this load the Brownian theory is a few percent out, and that must bias nothing."""
    chances, rates, levels = [0.9, 0.1], [2, 0.2], np.array([0.5, 0.8, 0.95])
    model = queue(1, 0.94, gs.HyperExponential(probabilities=chances, rates=rates))
    grid = [hyperexponential_quantile(model.arrivals.rate, chances, rates, x) for x in levels]

    def rows(count):
        kernel, key = near_saturation(model, "wait_p95", grid)
        return backends.select("cpu").run(kernel, 1, range(count)).columns()[key]

    balanced = rows(1500)
    assert np.all(np.abs(balanced.mean(axis=0) - levels) < 4.5 * stats.sem(balanced))
    monkeypatch.setattr(balances, "_LEAST_MEMORY", math.inf)
    assert np.all(rows(500).var(axis=0) > 10 * balanced.var(axis=0))


def test_a_flat_tail_gets_a_fine_grid_at_a_loose_tolerance():
    """Noise that is small in the chance still leaves this quantile anywhere from 1 to 30."""
    model = queue(1, 0.5)
    (asked,) = choosing.plain_estimator(model, ["wait_p90"], Settings()).statistics

    def measure(statistic, steps):
        below = 1 - np.minimum(0.1 * (np.maximum(statistic.grid, 1e-9) / 3) ** -0.3, 1)
        return below + np.resize([-1, 1], 32)[:, None] * 2.2 / math.sqrt(steps)

    grid = np.array(locating.located(asked, model, measure, precision=0.03).grid)
    assert grid[grid >= 3].min() < 1.25 * grid[grid < 3].max()


@pytest.mark.parametrize("precision", [0.02, 0.05, 0.2])
@pytest.mark.parametrize("brief", [0.003, 0.03, 0.3])
def test_a_quantile_just_above_the_atom_at_0_gets_a_fine_grid(brief, precision):
    """A short run cannot tell it from 0, or from the long waits that are most of the rest."""
    model = queue(1, 0.5)
    (asked,) = choosing.plain_estimator(model, ["wait_p90"], Settings()).statistics

    def below(x):
        return 1 - 0.01 * np.exp(-np.abs(x) / brief) - 0.095 * np.exp(-np.abs(x) / 30)

    def measure(statistic, steps):
        return below(statistic.grid) + np.resize([-1, 1], 32)[:, None] * 2.2 / math.sqrt(steps)

    located = locating.located(asked, model, measure, precision)
    found = located.value(below(located.grid), np.zeros(located.shape)).mean
    truth = optimize.brentq(lambda x: below(x) - 0.9, 0, 30)
    assert found == pytest.approx(truth, rel=precision / 4)


def test_a_quantile_falls_on_an_atom():
    """The wait is 0.1 times a geometric count with ratio 1/3."""
    service = gs.Empirical(values=[0.1, 0.3], weights=[3, 1])
    result = run(
        queue(1, 0, service, arrivals=gs.Deterministic(value=0.2)), ["wait_p95", "sojourn_p30"]
    )
    assert [each.mean for each in result.values()] == pytest.approx([0.2, 0.1])


@pytest.mark.builds
def test_and_so_do_the_controls_of_a_quantile(gpu):
    kernel, _ = near_saturation(queue(3, 2.9, LAWS[3]), "sojourn_p90", [5.0, 30.0, 1e4])
    assert gpu(run_on_gpu, kernel) == bits(backends.select("cpu").run(kernel, 3, range(4)))
