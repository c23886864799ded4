"""Workers with mock A100s and a clock of their own, under the real dispatcher.

Nothing is computed: a launch is noted, and takes the time that its steps might. So a job of hours
passes in a moment, and no test depends on this machine's speed.
"""

import heapq
import itertools
import math
from concurrent.futures import Future
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

from gpusim.backends.cpu import CpuBackend
from gpusim.farm import dispatch, shares, tasks
from gpusim.farm.executors import Worker

RESIDENT = 27_648
CPU_STEP_SECONDS, COMPILING_SECONDS = 30e-9, 8


class MockLaunch(NamedTuple):
    worker: str
    threads: int
    steps: float


class MockGpu:
    """In place of a process's `Standby`."""

    def __init__(self, name, farm, slowness):
        self._name, self._farm, self._slowness, self._ready_at = name, farm, slowness, math.inf

    def wake(self, kernel, specialised):
        self._ready_at = min(self._ready_at, self._farm.clock + COMPILING_SECONDS)

    def compile(self, kernel, specialised):
        self.wake(kernel, specialised)
        self._farm.clock = max(self._farm.clock, self._ready_at)

    def lanes(self, kernel):
        if self._farm.clock >= self._ready_at:
            return RESIDENT // kernel.branches
        return 0 if self._ready_at == math.inf else None

    def excuse(self, kernel):
        return None

    def run(self, kernel, seed, indices, limit, stop):
        for phase in kernel.phases:
            threads, steps = len(indices) * phase.branches, phase.expected_work
            self._farm.launches.append(MockLaunch(self._name, threads, threads * steps))
            waves = math.ceil(threads / RESIDENT)
            self._farm.clock += waves * steps * self._slowness * CPU_STEP_SECONDS


class MockFarm:
    """Each worker has one thread. A GPU's thread is `slowness` times as slow as a core."""

    batch_seconds = 1.0

    def __init__(self, gpus, cpus=0, slowness=200):
        self.clock, self.launches, self.cpu_steps = 0.0, [], 0
        self.refusals, self.unresponsive = {}, {}
        self._gpus = {f"gpu{n}": MockGpu(f"gpu{n}", self, slowness) for n in range(gpus)}
        self._workers = [Worker(x, x, 1) for x in [*self._gpus, *map(str, range(cpus))]]

    def workers(self):
        return self._workers

    def overdue(self, worker, still):
        assert not still, f"{worker.name} was taken to be stalled"

    def run(self, task, settings, count):
        """Returns the seconds that it took."""
        task = replace(task, reduce=lambda _, indices: len(indices), merge=int.__add__)
        clock = SimpleNamespace(monotonic=lambda: self.clock, perf_counter=lambda: self.clock)
        cpu = SimpleNamespace(lanes=CpuBackend.lanes, run=self._run_on_cpu)
        absent = SimpleNamespace(**dict.fromkeys(("wake", "lanes", "excuse"), lambda *_: 0))
        ends, free_at, order_of_start = [], {}, itertools.count()

        def submit(worker, order):
            now, future = self.clock, Future()
            self.clock = max(now, free_at.get(worker, 0))
            with patch.object(tasks, "GPU", self._gpus.get(worker.name, absent)):
                outcome = tasks.run_batch(task, settings, order)
            heapq.heappush(ends, (self.clock, next(order_of_start), future, outcome))
            free_at[worker], self.clock = self.clock, now
            return future

        with (
            patch.multiple(tasks, time=clock, backends=SimpleNamespace(select=lambda _: cpu)),
            patch.object(tasks, "_HOST_THREADS", 1),
            patch.object(shares, "time", clock),
            patch.object(dispatch, "time", clock),
        ):
            sizes = shares.Shares(task, settings, self.batch_seconds, 0)
            run = dispatch.Dispatch(self, submit, task, range(count), settings, sizes, *[_skip] * 2)
            delivered = 0
            while run.delivered < count:
                run.start()
                self.clock, _, future, outcome = heapq.heappop(ends)
                future.set_result(outcome)
                run.collect()
                delivered += sum(run.deliver())
        assert delivered == count
        return self.clock

    @property
    def gpu_shares(self):
        """Of the GPUs' work, where 1 is an equal share."""
        steps = [sum(x.steps for x in self.launches if x.worker == name) for name in self._gpus]
        return [len(steps) * each / sum(steps) for each in steps]

    @property
    def share_in_full_launches(self):
        """Of all the work, on the CPUs too."""
        full = sum(x.steps for x in self.launches if x.threads >= RESIDENT)
        return full / (self.cpu_steps + sum(x.steps for x in self.launches))

    def _run_on_cpu(self, kernel, seed, indices, limit, stop):
        self.cpu_steps += len(indices) * kernel.steps
        self.clock += len(indices) * kernel.steps * CPU_STEP_SECONDS


def _skip(*_):
    pass
