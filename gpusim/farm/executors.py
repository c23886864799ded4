"""Where batches run: on threads in this process, or on a Dask cluster."""

import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from gpusim import backends
from gpusim.backends.base import StopFlag
from gpusim.errors import GpusimError, ModelError
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import Task, run_batch


class Executor(Protocol):
    batch_seconds: float  # Long enough to hide the cost of scheduling a batch.

    def slots(self) -> int:
        """How many batches can run at once, just now."""

    def submit(self, task: Task[Any], indices: range) -> Any:
        """A future of the batch's `Outcome`, with `add_done_callback`, `result` and `cancel`."""

    def close(self) -> None: ...


class Threads:
    batch_seconds = 0.1

    def __init__(self, settings: Settings) -> None:
        backends.select(settings.backend)  # A missing GPU is reported before any work.
        self._settings, self._stop = settings, StopFlag()
        self._threads = settings.workers or usable_cores()
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="gpusim")

    def slots(self) -> int:
        return self._threads

    def submit(self, task: Task[Any], indices: range) -> Any:
        return self._pool.submit(run_batch, task, self._settings, indices, self._stop)

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Cluster:
    batch_seconds = 0.5
    _WAIT_FOR_WORKERS = 5

    def __init__(self, settings: Settings, client: Any) -> None:
        if not hasattr(client, "nthreads"):
            raise ModelError(f"client must be a dask.distributed.Client, not {client!r}.")
        self._settings, self._client = settings, client
        self._shared: tuple[Task[Any], Any] | None = None
        try:
            client.wait_for_workers(1, timeout=self._WAIT_FOR_WORKERS)
        except TimeoutError:
            raise GpusimError("The cluster has no workers. Start one, then run again.") from None

    def slots(self) -> int:
        threads = max(1, sum(self._client.nthreads().values()))
        return min(threads, self._settings.workers or threads)

    def submit(self, task: Task[Any], indices: range) -> Any:
        # The task travels once. Unlike scattered data, it can be rebuilt if its worker is lost.
        if self._shared is None or self._shared[0] is not task:
            key = f"gpusim-model-{uuid.uuid4().hex}"
            self._shared = task, self._client.submit(_identity, task, key=key)
        key = f"gpusim-{task.kernel.name}-{task.label}-{uuid.uuid4().hex}"
        return self._client.submit(run_batch, self._shared[1], self._settings, indices, key=key)

    def close(self) -> None:
        self._shared = None


def _identity(task: Task[Any]) -> Task[Any]:
    return task
