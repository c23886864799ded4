"""Hand out the batches of one run, collect them in order, and run again what is lost or late."""

import math
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Generic

from gpusim.errors import GpusimError
from gpusim.farm.executors import Executor, Lost, Submit, Unfit, Worker
from gpusim.farm.settings import Settings
from gpusim.farm.shares import Shares
from gpusim.farm.tasks import Declined, Order, Outcome, Payload, Task

_BATCHES_PER_SLOT = 2  # One runs while the next is on its way.
_MOST_LOSSES = 5  # A batch that goes down with this many workers is taken to be the cause.
# A batch is overdue after this long, plus a multiple of what the others have lately taken.
_GRACE_SECONDS, _GRACE_FACTOR = 6, 4


@dataclass
class _Assignment:
    worker: Worker
    order: Order
    expected_seconds: float
    began: float
    overdue: bool = False  # It still runs, but its replications have been handed out again.

    @property
    def indices(self) -> range:
        return self.order.indices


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
        shares: Shares,
        count: Callable[[Worker, str, int], None],
        excuse: Callable[[Worker, str], None],
    ) -> None:
        """`count` is told of each batch delivered, and `excuse` of why a GPU goes unused."""
        self.delivered = indices.start
        self._executor, self._submit, self._count = executor, submit, count
        self._task, self._settings, self._shares, self._excuse = task, settings, shares, excuse
        shares.begin()
        self._waiting = deque([indices])  # What has to be run again comes first.
        self._running: dict[Future[Outcome[Payload]], _Assignment] = {}
        self._finished: dict[int, tuple[_Assignment, Outcome[Payload]]] = {}  # By first index.
        self._arrivals: queue.SimpleQueue[Future[Outcome[Payload]]] = queue.SimpleQueue()
        self._workers: list[Worker] = []
        self._places: deque[Worker] = deque()  # One for each batch that a worker has room for.
        self._losses: Counter[int] = Counter()
        self._delays: Counter[int] = Counter()
        self._turnarounds: deque[float] = deque(maxlen=16)
        self._stop, self._next_roll_call = indices.stop, 0.0

    def start(self) -> None:
        if time.monotonic() >= self._next_roll_call:
            self._roll_call()
        slots = sum(worker.threads for worker in self._workers)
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
            on_gpu = sum(x.order.on_gpu and x.worker == worker for x in self._running.values())
            order = self._shares.next(worker, self._workers, indices, on_gpu < _BATCHES_PER_SLOT)
            if order is None:
                continue
            self._waiting.popleft()
            if rest := indices[len(order.indices) :]:
                self._waiting.appendleft(rest)
            future = self._submit(worker, order)
            expected = self._shares.expected_seconds(worker, order)
            self._running[future] = _Assignment(worker, order, expected, time.monotonic())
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
        except (Unfit, Lost, Declined) as error:
            if isinstance(error, Declined):
                self._shares.declined(batch.worker)
                self._explain(batch.worker, *error.args)
            self._run_again(batch, lost=isinstance(error, Lost))
            self._next_roll_call = 0
            return
        self._turnarounds.append(time.monotonic() - batch.began)
        if batch.overdue:
            self._executor.overdue(batch.worker, still=False)
        self._explain(batch.worker, outcome.excuse)
        self._shares.observe(batch.worker, batch.order, outcome)
        if batch.worker in self._workers:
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

    def _explain(self, worker: Worker, reason: str | None) -> None:
        if reason:
            self._excuse(worker, reason)

    def _roll_call(self) -> None:
        """Workers may join, leave, stall or be refused at any time."""
        executor = self._executor
        if len(self._workers) > 1:
            for batch in filter(self._is_late, self._running.values()):
                executor.overdue(batch.worker, still=True)
        present = executor.workers()
        workers = _first_threads(present, self._settings.workers)
        self._next_roll_call = time.monotonic() + (1 if workers else 0.2)
        self._workers = workers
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
        grace = _GRACE_SECONDS + _GRACE_FACTOR * max([batch.expected_seconds, *self._turnarounds])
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
