"""Cut a range of replications into batches, and hand back their payloads in order."""

import math
import queue
import time
from collections.abc import Iterator
from typing import Any, Self

from gpusim.farm.executors import Cluster, Executor, Threads
from gpusim.farm.progress import ProgressBar
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import Outcome, Payload, Task

_SECONDS_PER_STEP = 30e-9  # Only for the first batches, before any has been timed.
_BATCH_BYTES = 2**23
_GPU_BATCH_BYTES = 2**28
_BATCHES_PER_SLOT = 2  # One runs while the next is on its way.
_BACKLOG_PER_SLOT = 16  # Finished batches that may wait behind a slow one.


class Farm:
    """Batch sizes follow the clock, which is safe because no result depends on them."""

    def __init__(self, settings: Settings, client: Any = None, progress: bool | None = False):
        self.settings = settings
        self._executor: Executor = (
            Threads(settings) if client is None else Cluster(settings, client)
        )
        self._bar = ProgressBar(progress)
        self._backends: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.close()
        self._bar.close()

    @property
    def backend(self) -> str:
        """What ran: "cpu", "cuda", or "cpu+cuda" on a mixed cluster."""
        return "+".join(sorted(self._backends))

    def run(self, task: Task[Payload], indices: range) -> Iterator[Payload]:
        sizer = _BatchSizer(task, self._executor.batch_seconds, self.settings.batch_size)
        arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, range] = {}
        finished: dict[int, tuple[range, Payload]] = {}
        submitted = delivered = indices.start
        slots, counted = self._executor.slots(), time.monotonic()
        try:
            while delivered < indices.stop:
                if time.monotonic() > counted + 1:  # Workers may join or leave.
                    slots, counted = self._executor.slots(), time.monotonic()
                while (
                    submitted < indices.stop
                    and len(running) < _BATCHES_PER_SLOT * slots
                    and len(finished) < _BACKLOG_PER_SLOT * slots
                ):
                    batch = range(
                        submitted, submitted + sizer.next(indices.stop - submitted, slots)
                    )
                    future = self._executor.submit(task, batch)
                    running[future], submitted = batch, batch.stop
                    future.add_done_callback(arrivals.put)

                self._bar.show(task.label, delivered - indices.start, len(indices))
                try:
                    future = arrivals.get(timeout=0.1)
                except queue.Empty:
                    continue
                batch, outcome = running.pop(future), future.result()
                sizer.observe(len(batch), outcome)
                self._backends.add(outcome.backend)
                finished[batch.start] = batch, outcome.payload
                while delivered in finished:
                    batch, payload = finished.pop(delivered)
                    delivered = batch.stop
                    yield payload
        finally:
            for future in running:
                future.cancel()


class _BatchSizer:
    def __init__(self, task: Task[Any], seconds: float, fixed: int | None) -> None:
        self._seconds, self._fixed = seconds, fixed
        self._row_bytes = task.kernel.row_bytes + task.extra_bytes
        work = sum(phase.expected_work for phase in task.kernel.phases)
        self._size = seconds / 4 / (_SECONDS_PER_STEP * work)
        self._lanes = 8 if task.kernel.start else 1

    def observe(self, size: int, outcome: Outcome[Any]) -> None:
        in_time = size * self._seconds / max(outcome.seconds, 1e-6)
        self._size, self._lanes = min(in_time, 4 * max(self._size, size)), outcome.lanes

    def next(self, remaining: int, slots: int) -> int:
        if self._fixed:
            return min(self._fixed, remaining, max(1, 4 * _GPU_BATCH_BYTES // self._row_bytes))
        # Batches shrink towards the end, so that the slots finish together.
        share = remaining if slots == 1 else max(remaining / (2 * slots), self._size / 16)
        size = min(self._size, share, _BATCH_BYTES / self._row_bytes)
        whole_groups = math.ceil(size / self._lanes) * self._lanes
        return min(whole_groups, remaining, max(1, _GPU_BATCH_BYTES // self._row_bytes))
