"""Where batches run. Threads in this process are here, and a Dask cluster is in remote.py."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, Protocol

from gpusim import backends
from gpusim.backends.base import StopFlag
from gpusim.farm.cores import usable_cores
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import Order, Outcome, Task, run_batch


class Worker(NamedTuple):
    address: str
    name: str
    threads: int


Submit = Callable[[Worker, Order], Future[Outcome[Any]]]


class Unfit(Exception):
    """A worker could not begin a batch, or cannot serve this run. The batch is sound."""


class Lost(Exception):
    """A batch went down with its worker."""


class Executor(Protocol):
    batch_seconds: float  # Long enough to hide the cost of scheduling a batch.
    refusals: dict[str, str]  # Why each unfit worker is, by address.

    @property
    def unresponsive(self) -> dict[Worker, str]:
        """Those that are there but do not work, with the sign of it."""

    def workers(self) -> list[Worker]:
        """Those that can take batches, just now."""

    def overdue(self, worker: Worker, still: bool) -> None:
        """Take note that a worker has kept a batch too long, or that it has at last returned it."""

    def prepare(self, task: Task[Any], settings: Settings) -> AbstractContextManager[Submit]:
        """A function that starts one batch of this task."""

    def close(self) -> None: ...


class Threads:
    batch_seconds = 0.1

    def __init__(self, settings: Settings) -> None:
        # A GPU that was asked for and is missing is reported before any work.
        backends.select("cuda" if settings.backend == "cuda" else "cpu")
        self._worker = Worker("", "this process", settings.workers or usable_cores())
        self._pool = ThreadPoolExecutor(self._worker.threads, thread_name_prefix="gpusim")
        self._stop = StopFlag()
        self.refusals: dict[str, str] = {}
        self.unresponsive: dict[Worker, str] = {}

    def workers(self) -> list[Worker]:
        return [self._worker]

    def overdue(self, worker: Worker, still: bool) -> None:
        """There is nowhere else to go."""

    @contextmanager
    def prepare(self, task: Task[Any], settings: Settings) -> Iterator[Submit]:
        yield lambda _, order: self._pool.submit(run_batch, task, settings, order, self._stop)

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
