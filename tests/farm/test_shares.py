"""Real plans, shared among mock GPUs."""

from dataclasses import replace
from functools import cache

import pytest

from benchmarks.cases import ML10, MM2, as_queue, planned
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import Task
from tests.farm.mock_gpus import MockFarm


@cache
def job(name):
    if name == "draws":
        return Task("sample", as_queue(MM2)._sampler(), None), 10**9
    plan = planned(ML10, rtol=1e-5, estimator=name, max_replications=10**12)
    return plan.estimator.task(), plan.replications


@pytest.mark.parametrize("backend", [pytest.param("auto", marks=pytest.mark.thorough), "cuda"])
@pytest.mark.parametrize("name", ["exact", "coupled", "anchor", "draws"])
def test_a_long_job_fills_eight_gpus_alike(name, backend):
    task, count = job(name)
    farm = MockFarm(gpus=8, cpus=4 * (backend == "auto"))
    farm.run(task, Settings(backend=backend), count)
    assert farm.gpu_shares == pytest.approx([1] * 8, rel=0.15)
    assert farm.share_in_full_launches >= 0.8
    assert (farm.cpu_steps > 0) == (backend == "auto")


@pytest.mark.parametrize("branches", [1, 16])
def test_a_few_waves_are_shared_alike_too(branches):
    task, _ = job("exact")
    task = replace(task, kernel=replace(task.kernel, branches=branches))
    farm = MockFarm(gpus=8)
    farm.run(task, Settings(backend="cuda"), 62_160)
    assert farm.gpu_shares == pytest.approx([1] * 8, rel=0.15)


@pytest.mark.parametrize("slowness", [200, 3000])
@pytest.mark.parametrize("count", [10**2, 10**4, 10**5, 10**6])
def test_auto_never_loses_to_the_cpus(count, slowness):
    task, _ = job("exact")
    alone, helped = (
        MockFarm(gpus=1, cpus=7, slowness=slowness).run(task, Settings(backend=backend), count)
        for backend in ("cpu", "auto")
    )
    assert helped <= 1.02 * alone
    assert helped < alone / 4 or count < 10**6 or slowness > 200


def test_a_short_job_wakes_no_gpu():
    task, _ = job("exact")
    farm = MockFarm(gpus=1, cpus=1)
    assert 5 < farm.run(task, Settings(), 15_000) < 10
    assert farm._gpus["gpu0"].lanes(task.kernel) == 0
