"""How much of a run each worker gets next, and whether its GPU does.

Sizes follow the clock, which is safe because no result depends on them.
"""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpusim.backends.cpu import CpuBackend
from gpusim.backends.cuda import THREADS_PER_CORE
from gpusim.farm.executors import Worker
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import GPU_PIECE_BYTES, PIECE_BYTES, Order, Outcome, Task

_SECONDS_PER_STEP = 30e-9  # Only for the first batches, before any has been timed.
_GROWTH = 4  # From one batch to the next.
_MOST_BATCH_BYTES = 2**28
_GPU_BATCH_SECONDS = 1.0
_SLOWEST_THREAD = 2000  # A GPU's thread against a core, until it has been timed.
_COMPILING_SECONDS = 30  # At worst.
# NVRTC takes a core for some seconds, so a GPU is woken only if the CPUs would need this long...
_LONG_SECONDS = 10
# ...or a tenth of it, in a study that has gone on for this long. Its runs share one general kernel.
_LONG_STUDY_SECONDS = 30


@dataclass
class _Pace:
    size: float = 0  # What a thread does in the time of a batch, or 0 until it has been timed.
    most: float = 0  # Its next batch, which grows towards that.
    gpu_size: float = 0
    gpu_lanes: int | None = None  # Of a GPU that is ready. None if it may be soon.


class Shares:
    """It serves every run of one task, so what it has learned outlasts a look."""

    def __init__(self, task: Task[Any], settings: Settings, seconds: float, since: float) -> None:
        """`seconds` is the time of a CPU's batch, and `since` is when the farm began."""
        self._task, self._seconds, self._since = task, seconds, since
        self._backend = "cpu" if task.kernel.in_python else settings.backend
        fits = max(1, 4 * _MOST_BATCH_BYTES // task.row_bytes)
        self._fixed = min(task.grain or settings.batch_size or 0, fits)
        self._guess = seconds / (_SECONDS_PER_STEP * task.kernel.steps)
        self._paces: defaultdict[str, _Pace] = defaultdict(_Pace)
        self.begin()

    def begin(self) -> None:
        self._gpus_began_with = 0
        self._is_long = False

    def next(
        self, worker: Worker, workers: Sequence[Worker], indices: range, gpu_is_free: bool
    ) -> Order | None:
        """The first of these indices, or None if the worker must wait for its GPU."""
        remaining, pace = len(indices), self._paces[worker.address]
        needs_gpu = self._backend == "cuda" and pace.gpu_lanes != 0
        if needs_gpu and not gpu_is_free:
            return None
        cpus = sum(
            each.threads * (self._paces[each.address].size or self._guess) for each in workers
        )
        cpu_seconds = self._seconds * remaining / cpus
        is_timed = pace.size or self._backend == "cuda"
        self._is_long |= bool(is_timed) and cpu_seconds > _LONG_SECONDS
        in_long_study = time.monotonic() > self._since + _LONG_STUDY_SECONDS
        wakes = self._is_long or (in_long_study and cpu_seconds > _LONG_SECONDS / 10)

        size, on_gpu = self._cpu_size(worker, workers, remaining), needs_gpu
        if needs_gpu and pace.gpu_lanes:
            size = self._gpu_size(pace, workers, remaining)
        elif self._backend == "auto" and pace.gpu_lanes and gpu_is_free:
            wide = self._gpu_size(pace, workers, remaining)
            rivals = THREADS_PER_CORE * worker.threads / self._task.kernel.branches
            is_in_time = self._gpu_seconds(pace, wide) < cpu_seconds
            if wide >= min(rivals, pace.gpu_lanes) and is_in_time:
                size, on_gpu = wide, True
        return Order(indices[:size], on_gpu, wakes or on_gpu, self._is_long)

    def expected_seconds(self, worker: Worker, order: Order) -> float:
        pace = self._paces[worker.address]
        if order.on_gpu:
            compiling = 0 if pace.gpu_lanes else _COMPILING_SECONDS
            return compiling + self._gpu_seconds(pace, len(order.indices))
        return self._seconds * len(order.indices) / (pace.size or self._guess)

    def observe(self, worker: Worker, order: Order, outcome: Outcome[Any]) -> None:
        pace, size = self._paces[worker.address], len(order.indices)
        rate, pace.gpu_lanes = size / max(outcome.seconds, 1e-6), outcome.gpu_lanes
        if not order.on_gpu:
            pace.size = rate * self._seconds
            pace.most = min(pace.size, _GROWTH * max(pace.most, size))
        elif pace.gpu_lanes:  # Part of a wave takes about as long as all of it.
            rate *= max(pace.gpu_lanes / size, 1)
            most = _GROWTH * max(pace.gpu_size, size)
            pace.gpu_size = min(rate * _GPU_BATCH_SECONDS, max(most, pace.gpu_lanes))

    def declined(self, worker: Worker) -> None:
        self._paces[worker.address].gpu_lanes = 0

    def _cpu_size(self, worker: Worker, workers: Sequence[Worker], remaining: int) -> int:
        """Taking only a share of what remains lets the workers finish together."""
        task = self._task
        if self._fixed:
            return min(self._fixed, remaining)
        sizes = {each: self._paces[each.address].most or self._guess / _GROWTH for each in workers}
        own, everyone = sizes[worker], sum(each.threads * size for each, size in sizes.items())
        share = 1 if len(workers) == worker.threads == 1 else own / everyone / 2
        size = min(own, max(remaining * share, own / 16))
        size = size if task.merge else min(size, PIECE_BYTES / task.row_bytes)
        lanes = CpuBackend.lanes(task.kernel)
        whole_groups = math.ceil(size / lanes) * lanes
        return min(whole_groups, remaining, max(1, _MOST_BATCH_BYTES // task.row_bytes))

    def _gpu_size(self, pace: _Pace, workers: Sequence[Worker], remaining: int) -> int:
        """Whole waves, which fill a device, and last an equal part of what those leave over."""
        task, lanes = self._task, pace.gpu_lanes or 1
        if self._fixed and not task.grain:
            return min(self._fixed, remaining)
        gpus = sum(self._paces[each.address].gpu_lanes != 0 for each in workers)
        self._gpus_began_with = self._gpus_began_with or remaining
        left_over = self._gpus_began_with % (gpus * task.whole(0, lanes))
        if remaining <= left_over:
            size = task.whole(math.ceil(left_over / gpus), 1)
        else:
            most = math.inf if task.merge else GPU_PIECE_BYTES / task.row_bytes
            size = task.whole(min(pace.gpu_size, (remaining - left_over) / gpus / 2, most), lanes)
        fits = size if task.merge else max(1, _MOST_BATCH_BYTES // task.row_bytes)
        return min(size, remaining, fits)

    def _gpu_seconds(self, pace: _Pace, size: int) -> float:
        if not pace.gpu_size:
            steps = sum(phase.expected_work for phase in self._task.kernel.phases)
            return _SLOWEST_THREAD * _SECONDS_PER_STEP * steps
        return _GPU_BATCH_SECONDS * max(size, pace.gpu_lanes or 0) / pace.gpu_size
