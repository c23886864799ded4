"""Cut a range of replications into batches, and hand back their payloads in order."""

import logging
import math
import queue
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing
from typing import Any, Generic, Self

from gpusim.errors import GpusimError
from gpusim.farm.executors import Executor, Lost, Submit, Threads, Unfit, Worker
from gpusim.farm.progress import ProgressBar
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import PIECE_BYTES, Outcome, Payload, Task

_SECONDS_PER_STEP = 30e-9  # Only for the first batches, before any has been timed.
_GPU_BATCH_BYTES = 2**28
_BATCHES_PER_SLOT = 2  # One runs while the next is on its way.
_MOST_LOSSES = 5  # A batch that goes down with this many workers is taken to be the cause.


class Farm:
    """Batch sizes follow the clock, which is safe because no result depends on them.

    One farm serves any number of runs, in turn or from several threads at once.
    """

    def __init__(
        self,
        settings: Settings,
        client: Any = None,
        progress: bool | None = False,
        patient: bool = False,
    ) -> None:
        self.settings = settings
        self.notices: list[str] = []  # About the workers. They are no part of a result.
        self.done: Counter[tuple[str, str]] = Counter()  # Replications, by worker and back end.
        self._bar = ProgressBar(progress)
        self._executor: Executor
        if client is None:
            self._executor = Threads(settings)
        else:
            from gpusim.farm.remote import Cluster

            self._executor = Cluster(client, self._notify, patient)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.close()
        self._bar.close()

    @property
    def backend(self) -> str:
        """What ran: "cpu", "cuda", or "cpu+cuda" on a mixed cluster."""
        return "+".join(sorted({backend for _, backend in list(self.done)}))

    def run(
        self, task: Task[Payload], indices: range, settings: Settings | None = None
    ) -> Iterator[Payload]:
        """`settings` gives this run a seed or a batch size of its own."""
        settings, delivered = settings or self.settings, indices.start
        with (
            self._executor.prepare(task, settings) as submit,
            closing(_Run(self, task, indices, settings, submit)) as run,
        ):
            while delivered < indices.stop:
                run.start_batches()
                self._bar.show(task.label, delivered - indices.start, len(indices))
                run.collect()
                while delivered in run.finished:
                    delivered, payload = run.finished.pop(delivered)
                    yield payload

    def _notify(self, notice: str) -> None:
        self.notices.append(notice)
        logging.getLogger("gpusim").warning(notice)


class _Run(Generic[Payload]):
    """A worker gets a new batch when it finishes one, so faster workers do more."""

    def __init__(
        self, farm: Farm, task: Task[Payload], indices: range, settings: Settings, submit: Submit
    ) -> None:
        self._running: dict[Future[Outcome[Payload]], tuple[Worker, range]] = {}
        self.finished: dict[int, tuple[int, Payload]] = {}  # By first index, with the stop.
        self._farm, self._task, self._settings = farm, task, settings
        self._submit = submit
        self._waiting = deque([indices])  # What has to be run again comes first.
        self._arrivals: queue.SimpleQueue[Future[Outcome[Payload]]] = queue.SimpleQueue()
        self._sizers: dict[Worker, _BatchSizer] = {}
        self._places: deque[Worker] = deque()  # One for each batch that a worker has room for.
        self._losses: Counter[int] = Counter()
        self._stop, self._next_roll_call = indices.stop, 0.0

    def start_batches(self) -> None:
        if time.monotonic() >= self._next_roll_call:
            self._roll_call()
        slots = sum(worker.threads for worker in self._sizers)
        pace = sum(worker.threads * sizer.size for worker, sizer in self._sizers.items())
        while self._waiting and self._places:
            indices = self._waiting[0]
            # A batch that is run again may be the very one that the backlog is waiting for.
            is_last = indices.stop == self._stop and self._running
            if is_last and len(self.finished) >= self._task.backlog * slots:
                break
            worker = self._places.popleft()
            sizer = self._sizers[worker]
            size = sizer.next(len(indices), 1 if slots == 1 else sizer.size / pace / 2)
            self._waiting.popleft()
            if size < len(indices):
                self._waiting.appendleft(indices[size:])
            future = self._submit(worker, indices[:size])
            self._running[future] = worker, indices[:size]
            future.add_done_callback(self._arrivals.put)

    def collect(self) -> None:
        try:
            future = self._arrivals.get(timeout=0.1)
        except queue.Empty:
            return
        if future not in self._running:
            return
        worker, batch = self._running.pop(future)
        try:
            outcome = future.result()
        except (Unfit, Lost) as error:
            self._run_again(batch, lost=isinstance(error, Lost))
            self._next_roll_call = 0
            return
        self._sizers[worker].observe(len(batch), outcome)
        self._places.append(worker)
        self._farm.done[worker.name, outcome.backend] += len(batch)
        self.finished[batch.start] = batch.stop, outcome.payload

    def close(self) -> None:
        for future in self._running:
            future.cancel()

    def _roll_call(self) -> None:
        """Workers may join, leave or be refused at any time."""
        executor = self._farm._executor
        workers = _first_threads(executor.workers(), self._settings.workers)
        self._next_roll_call = time.monotonic() + (1 if workers else 0.2)
        self._sizers = {
            worker: self._sizers.get(worker)
            or _BatchSizer(self._task, executor.batch_seconds, self._settings.batch_size)
            for worker in workers
        }
        for future, (worker, batch) in list(self._running.items()):
            if worker not in self._sizers:
                del self._running[future]
                future.cancel()
                self._run_again(batch, lost=worker.address not in executor.refusals)
        busy = Counter(worker for worker, _ in self._running.values())
        places = [
            (depth / worker.threads, worker)
            for worker in workers
            for depth in range(busy[worker], _BATCHES_PER_SLOT * worker.threads)
        ]
        self._places = deque(worker for _, worker in sorted(places))

    def _run_again(self, batch: range, lost: bool) -> None:
        self._losses[batch.start] += lost
        if self._losses[batch.start] >= _MOST_LOSSES:
            raise GpusimError(
                f"{_MOST_LOSSES} workers died while running the replications from {batch.start:,}. "
                "Their logs will say why; the usual cause is too little memory."
            )
        self._waiting = deque(sorted([batch, *self._waiting], key=lambda each: each.start))


def _first_threads(workers: list[Worker], most: int | None) -> list[Worker]:
    kept, left = [], most or math.inf
    for worker in workers:
        if left > 0:
            kept.append(worker._replace(threads=int(min(worker.threads, left))))
            left -= worker.threads
    return kept


class _BatchSizer:
    def __init__(self, task: Task[Any], seconds: float, fixed: int | None) -> None:
        self._seconds, self._fixed = seconds, fixed
        self._row_bytes = task.row_bytes
        self._most_rows = math.inf if task.merge else PIECE_BYTES / task.row_bytes
        work = sum(phase.expected_work for phase in task.kernel.phases)
        self.size = seconds / 4 / (_SECONDS_PER_STEP * work)
        self._lanes = 8 if task.kernel.start else 1

    def observe(self, size: int, outcome: Outcome[Any]) -> None:
        in_time = size * self._seconds / max(outcome.seconds, 1e-6)
        self.size, self._lanes = min(in_time, 4 * max(self.size, size)), outcome.lanes

    def next(self, remaining: int, share: float) -> int:
        """Taking only a share of what remains lets the workers finish together."""
        if self._fixed:
            return min(self._fixed, remaining, max(1, 4 * _GPU_BATCH_BYTES // self._row_bytes))
        most = max(remaining * share, self.size / 16)
        size = min(self.size, most, self._most_rows)
        whole_groups = math.ceil(size / self._lanes) * self._lanes
        return min(whole_groups, remaining, max(1, _GPU_BATCH_BYTES // self._row_bytes))
