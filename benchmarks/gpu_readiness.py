"""What a GPU would be asked to do. Nothing here is timed on one: see `gpusim check --benchmark`.

The arguments choose among "counts" (instructions in lockstep, under emulation), "plans" (their
threads, and what those cost a CPU), "shares" (among eight mock GPUs) and "host" (the rows a second
that a worker can take from a device and write).
"""

import sys
import tempfile
import time
from collections import Counter
from unittest.mock import patch

import numpy as np

import gpusim as gs
from benchmarks.cases import GL100, ML10, MM2, as_queue, planned, timed
from gpusim.backends.cpu import CpuBackend
from gpusim.backends.cuda import CudaBackend
from gpusim.estimators import widening
from gpusim.farm import tasks
from gpusim.farm.settings import Settings
from gpusim.models.queue import stretch
from tests import conftest
from tests.farm.mock_gpus import RESIDENT, MockFarm
from tests.registry import bits

RTOL = 0.0005
CUSTOMERS = 512
DRAWS = {MM2: 2048, ML10: 512}
RELEASED_DRAWS = {MM2: 217_000, ML10: 7.3e6}  # Slots for each, in version 0.1.0.


def stretch_of(case):
    return stretch.stationary_run(as_queue(case)._station, []).kernel(CUSTOMERS)


def count_stretch(case, slow_doubles=False):
    return counted(stretch_of(case), 64, 64 * CUSTOMERS, slow_doubles)


def count_draws(case):
    return counted(stretch_of(case).start, DRAWS[case], DRAWS[case])


def counted(kernel, replications, items, slow_doubles=False):
    """For each item, in every launch of the last phase, specialised and with the CPU's bits."""
    import cupy

    device, cpu = conftest.device, CpuBackend()
    cupy.clear_memo()  # A module that is loaded already does not count.
    with (
        patch.dict(device.properties, singleToDoublePrecisionPerfRatio=64 if slow_doubles else 2),
        patch.object(device, "lockstep", True),
    ):
        gpu, before = CudaBackend(), len(device.launches)
        gpu._load(gpu._specialised(kernel))
        finish = gpu.finish
        gpu.finish = lambda phase: (finish if phase.kernel is kernel else cpu.finish)(phase)
        batch = gpu.run(kernel, 1, range(replications))
    cupy.clear_memo()
    assert bits(batch) == bits(cpu.run(kernel, 1, range(replications)))
    totals = sum((each.counts for each in device.launches[before:]), Counter())
    return {name: total / items for name, total in totals.items()}


def counts():
    from tests.emulation import install

    conftest.device = install()
    rows = {f"customer, {case.name}": count_stretch(case) for case in (MM2, ML10, GL100)}
    rows[f"customer, {GL100.name}, slow doubles"] = count_stretch(GL100, slow_doubles=True)
    rows |= {f"draw, {case.name}": count_draws(case) for case in DRAWS}
    for name, each in rows.items():
        print(
            f"{name}: {each['active'] / each['slots']:.0%} active, {each['slots']:,.0f} slots, "
            f"{each['fp64']:,.0f} FP64, {each['sectors']:,.1f} sectors"
        )


def plans():
    """The same runs are also made with no width asked of them."""
    for case, estimator, seeds in [
        (MM2, "auto", 16),
        (ML10, "auto", 4),
        (GL100, "auto", 1),
        (GL100, "exact", 1),
    ]:
        threads, seconds = [], Counter()
        for seed in range(1, seeds + 1):
            for width in (10**15, widening.WIDE):
                with patch.object(widening, "WIDE", width):
                    goal = {"rtol": RTOL, "estimator": estimator, "seed": seed}
                    result, taken = timed(gs.estimate, as_queue(case), ["wait"], **goal)
                seconds[width == widening.WIDE] += taken / seeds
            threads.append(result.replications * result.branches)
        print(
            f"{case.name}, {result.estimator}: {min(threads):,} to {max(threads):,} threads, "
            f"{seconds[True]:.3g} s against {seconds[False]:.3g} s when narrow"
        )


def shares():
    for estimator in ("exact", "coupled", "anchor"):
        plan = planned(ML10, rtol=1e-5, estimator=estimator, max_replications=10**12)
        farm = MockFarm(gpus=8, cpus=4)
        farm.run(plan.estimator.task(), Settings(), plan.replications)
        print(
            f"{ML10.name}, {estimator}: shares of {min(farm.gpu_shares):.2f} to "
            f"{max(farm.gpu_shares):.2f}, {farm.share_in_full_launches:.0%} in full launches"
        )


class InstantGpu(CpuBackend):
    """In place of a `Standby` whose launches take no time: it copies real rows that it has kept."""

    def __init__(self, kernel):
        super().__init__()
        self._kept = None
        self.run(kernel, 1, range(32 * RESIDENT))

    def launch(self, launch):
        self._kept = self._kept or super().launch(launch)
        return tuple(np.array(each[: len(launch.indices)]) for each in self._kept)

    def compile(self, kernel, specialised):
        pass

    def lanes(self, kernel):
        return RESIDENT

    def excuse(self, kernel):
        return None


def host(count=2 * 10**7):
    queue = as_queue(MM2)
    with (
        patch.object(tasks, "GPU", InstantGpu(queue._sampler())),
        patch("gpusim.backends.select", lambda _: CpuBackend()),
    ):
        for outputs in (["wait"], None):
            with tempfile.TemporaryDirectory() as folder:
                began, spent = time.perf_counter(), time.process_time()
                gs.write_dataset(queue, count, folder, outputs=outputs, backend="cuda", workers=1)
                seconds, cpu = time.perf_counter() - began, time.process_time() - spent
            print(
                f"{MM2.name}, {outputs or 'all outputs'}: {count / seconds:,.0f} rows a second, "
                f"and {count / cpu:,.0f} for each CPU second"
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("counts", "plans", "shares", "host"):
        {each.__name__: each for each in (counts, plans, shares, host)}[part]()
