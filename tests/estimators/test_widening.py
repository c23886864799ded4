"""Long runs are wide enough for a GPU, and as right as before."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from benchmarks.cases import GL100, ML10, MM2, as_queue, planned
from gpusim import backends
from gpusim.estimators import widening
from gpusim.models.queue import stretch
from tests.farm.common import QUEUE

WAIT = 9 / 14  # Of QUEUE, by Erlang's formula.


@pytest.mark.parametrize("estimator", ["auto", "exact"])
@pytest.mark.parametrize(
    "case", [MM2, ML10, pytest.param(GL100, marks=pytest.mark.builds)], ids=lambda case: case.name
)
def test_a_long_run_has_threads_for_a_gpu(case, estimator):
    plan = planned(case, rtol=0.0005, estimator=estimator)
    assert plan.replications * plan.estimator.kernel.branches >= 18_000


def test_a_short_run_has_no_branches():
    assert gs.estimate(as_queue(ML10), ["wait"], seed=1).branches == 1


def test_branches_share_a_start_and_nothing_else():
    """With one customer, a branch's sojourn less its wait is that customer's own service."""
    kernel = replace(stretch.stationary_run(QUEUE._station, []).kernel(1), branches=4)
    run = backends.select("cpu").run
    apart = run(replace(kernel, apart=True), 1, range(20_000)).columns()
    waits, sojourns = (apart[name].reshape(-1, 4) for name in ("wait", "sojourn"))
    assert (waits == waits[:, :1]).all()
    total_service = (sojourns - waits).sum(axis=1)
    assert stats.kstest(total_service, stats.gamma(4, scale=0.5).cdf).pvalue > 1e-5
    means = run(kernel, 1, range(20_000)).columns()["sojourn"]
    np.testing.assert_allclose(means, sojourns.mean(axis=1), rtol=1e-14)


def test_a_fanned_run_is_right_and_resumes(tmp_path, interrupt):
    goal = {"rtol": 0.0005, "seed": 1}
    result = gs.estimate(QUEUE, ["wait"], **goal)
    assert result.branches > 1
    assert abs(result["wait"].mean - WAIT) < 4.5 * result["wait"].standard_error
    with interrupt(after=100):
        gs.estimate(QUEUE, ["wait"], **goal, checkpoint=tmp_path, batch_size=77)
    assert gs.estimate(QUEUE, ["wait"], **goal, checkpoint=tmp_path) == result


@pytest.mark.parametrize("length", [2**14, 2**14 + 1])
def test_a_given_stretch_and_number_are_kept(length):
    result = gs.estimate(QUEUE, ["wait"], replications=2400, stretch=length, seed=1)
    assert (result.replications, result.stretch) == (2400, length)
    assert (result.branches > 1) == (length % 2 == 0)


def test_a_limit_on_replications_gets_them_no_shorter():
    """A higher one must not buy less."""
    below, above = (
        planned(MM2, rtol=1e-4, estimator="coupled", max_replications=most)
        for most in (widening.WIDE - 1, widening.WIDE)
    )
    assert above.replications * above.cost >= 0.95 * below.replications * below.cost


def test_a_start_with_a_long_memory_gets_few_branches():
    def branches(memory):
        widths = widening.Widths(
            4800, 1e6, lambda length: 200 + length, [1], [memory], False, lambda _: np.inf
        )
        return widths.best(widening.shapes(4800, 100, may_fan=True, may_shorten=True)).branches

    assert [branches(memory) for memory in (0, 5, 5000)] == [32, 4, 1]


@pytest.mark.thorough
def test_a_rare_large_service_gets_no_branches():
    stuck = gs.HyperExponential(probabilities=[1 - 1e-8, 1e-8], rates=[2, 1e-3])
    queue = QUEUE._replace(service=stuck)
    assert gs.estimate(queue, ["wait"], replications=2400, stretch=2**14, seed=1).branches == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth", "rtol"), [("wait", WAIT, 5e-4), ("p_wait", 9 / 14, 2.5e-4)]
)
def test_fanned_intervals_cover(name, truth, rtol):
    results = [gs.estimate(QUEUE, [name], rtol=rtol, seed=seed) for seed in range(300)]
    assert np.mean([each.branches > 1 for each in results]) > 0.9
    intervals = np.array([each[name].confidence_interval() for each in results])
    covered = np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1]))
    errors = np.array([each[name].mean for each in results]) - truth
    print(f"{name}: covers {covered:.1%}, mean error {errors.mean() / stats.sem(errors):.1f} se")
    assert covered > 0.95 - 4.5 * np.sqrt(0.95 * 0.05 / len(results))
    assert abs(errors.mean()) < 4.5 * stats.sem(errors)
