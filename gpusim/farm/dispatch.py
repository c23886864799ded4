"""Cut one run into batches and share them among the workers.

Batch sizes and deadlines follow the clock, which is safe because no result depends on them.
"""

import math
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Generic

from gpusim.errors import GpusimError
from gpusim.farm.executors import Executor, Lost, Submit, Unfit, Worker
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import PIECE_BYTES, Outcome, Payload, Task

_SECONDS_PER_STEP = 30e-9  # Only for the first batches, before any has been timed.
_GPU_BATCH_BYTES = 2**28
_BATCHES_PER_SLOT = 2  # One runs while the next is on its way.
_MOST_LOSSES = 5  # A batch that goes down with this many workers is taken to be the cause.
# A batch is overdue after this long, plus a multiple of what the others have lately taken.
_GRACE_SECONDS, _GRACE_FACTOR = 6, 4


@dataclass
class _Assignment:
    worker: Worker
    indices: range
    began: float = field(default_factory=time.monotonic)
    overdue: bool = False  # It still runs, but its replications have been handed out again.


class Dispatch(Generic[Payload]):
    """A worker gets a new batch when it finishes one, so faster workers do more.

    Batches are pure, so one that is overdue is also run elsewhere, and the first to finish counts.
    It may be cut smaller there, so two batches are either apart or one lies within the other.
    """

    def __init__(
        self,
        executor: Executor,
        submit: Submit,
        task: Task[Payload],
        indices: range,
        settings: Settings,
        count: Callable[[Worker, str, int], None],
    ) -> None:
        self.delivered = indices.start
        self._executor, self._submit, self._count = executor, submit, count
        self._task, self._settings = task, settings
        self._waiting = deque([indices])  # What has to be run again comes first.
        self._running: dict[Future[Outcome[Payload]], _Assignment] = {}
        self._finished: dict[int, tuple[_Assignment, Outcome[Payload]]] = {}  # By first index.
        self._arrivals: queue.SimpleQueue[Future[Outcome[Payload]]] = queue.SimpleQueue()
        self._sizers: dict[Worker, _BatchSizer] = {}
        self._places: deque[Worker] = deque()  # One for each batch that a worker has room for.
        self._losses: Counter[int] = Counter()
        self._delays: Counter[int] = Counter()
        self._turnarounds: deque[float] = deque(maxlen=16)
        self._stop, self._next_roll_call = indices.stop, 0.0

    def start(self) -> None:
        if time.monotonic() >= self._next_roll_call:
            self._roll_call()
        slots = sum(worker.threads for worker in self._sizers)
        pace = sum(worker.threads * sizer.size for worker, sizer in self._sizers.items())
        while self._waiting and self._places:
            indices = self._waiting[0]
            if indices.stop <= self.delivered:
                self._waiting.popleft()
                continue
            # A batch that is run again may be the very one that the backlog is waiting for.
            is_fresh = indices.stop == self._stop and indices.start > self.delivered
            if is_fresh and len(self._finished) >= self._task.backlog * slots:
                break
            worker = self._places.popleft()
            sizer = self._sizers[worker]
            size = sizer.next(len(indices), 1 if slots == 1 else sizer.size / pace / 2)
            self._waiting.popleft()
            if size < len(indices):
                self._waiting.appendleft(indices[size:])
            future = self._submit(worker, indices[:size])
            self._running[future] = _Assignment(worker, indices[:size])
            future.add_done_callback(self._arrivals.put)

    def collect(self) -> None:
        try:
            future = self._arrivals.get(timeout=0.1)
        except queue.Empty:
            return
        if (batch := self._running.pop(future, None)) is None:
            return
        try:
            outcome = future.result()
        except (Unfit, Lost) as error:
            self._run_again(batch, lost=isinstance(error, Lost))
            self._next_roll_call = 0
            return
        self._turnarounds.append(time.monotonic() - batch.began)
        if batch.overdue:
            self._executor.overdue(batch.worker, still=False)
        if batch.worker in self._sizers:
            self._sizers[batch.worker].observe(len(batch.indices), outcome)
            self._places.append(batch.worker)
        rival = self._finished.get(first := batch.indices.start)
        if first >= self.delivered and not (rival and len(rival[0].indices) >= len(batch.indices)):
            self._finished[first] = batch, outcome

    def deliver(self) -> Iterator[Payload]:
        while self.delivered in self._finished:
            batch, outcome = self._finished.pop(self.delivered)
            self.delivered = batch.indices.stop
            if batch.overdue:
                self._finished = {i: x for i, x in self._finished.items() if i >= self.delivered}
            self._count(batch.worker, outcome.backend, len(batch.indices))
            yield outcome.payload

    def close(self) -> None:
        for future in self._running:
            future.cancel()

    def _roll_call(self) -> None:
        """Workers may join, leave, stall or be refused at any time."""
        executor = self._executor
        if len(self._sizers) > 1:
            for batch in filter(self._is_late, self._running.values()):
                executor.overdue(batch.worker, still=True)
        present = executor.workers()
        workers = _first_threads(present, self._settings.workers)
        self._next_roll_call = time.monotonic() + (1 if workers else 0.2)
        self._sizers = {
            worker: self._sizers.get(worker)
            or _BatchSizer(self._task, executor.batch_seconds, self._settings.batch_size)
            for worker in workers
        }
        working = {worker.address for worker in present}
        stalled = {worker.address for worker in list(executor.unresponsive)}
        for future, batch in list(self._running.items()):
            address = batch.worker.address
            if address in stalled:
                if not batch.overdue and workers:
                    self._delays[batch.indices.start] += 1
                    self._run_again(batch, lost=False)
                    batch.overdue = True
            elif address not in working:
                del self._running[future]
                future.cancel()
                self._run_again(batch, lost=address not in executor.refusals)
        busy = Counter(batch.worker for batch in self._running.values())
        places = [
            (depth / worker.threads, worker)
            for worker in workers
            for depth in range(busy[worker], _BATCHES_PER_SLOT * worker.threads)
        ]
        self._places = deque(worker for _, worker in sorted(places))

    def _is_late(self, batch: _Assignment) -> bool:
        """The wait grows with each try, since the cause may be one very long replication."""
        grace = _GRACE_SECONDS + _GRACE_FACTOR * max(self._turnarounds, default=0)
        deadline = batch.began + grace * _GRACE_FACTOR ** self._delays[batch.indices.start]
        return not batch.overdue and time.monotonic() > deadline

    def _run_again(self, batch: _Assignment, lost: bool) -> None:
        if batch.overdue:
            return
        first = batch.indices.start
        self._losses[first] += lost
        if self._losses[first] >= _MOST_LOSSES:
            raise GpusimError(
                f"{_MOST_LOSSES} workers died while running the replications from {first:,}. "
                "Their logs will say why; the usual cause is too little memory."
            )
        self._waiting = deque(sorted([batch.indices, *self._waiting], key=lambda each: each.start))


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
