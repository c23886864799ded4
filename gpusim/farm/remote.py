"""Run batches on a Dask cluster.

Each batch is sized for one worker and pinned to it, since a GPU's batch would keep a CPU busy for
minutes. So it is the farm, and not Dask, that moves a batch when its worker fails.
"""

import asyncio
import itertools
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from gpusim.backends.cuda import DeviceError
from gpusim.backends.sources import kernel_version
from gpusim.errors import GpusimError, ModelError
from gpusim.farm.connection import lost_scheduler
from gpusim.farm.executors import Lost, Submit, Unfit, Worker
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import Outcome, Task, run_batch

NO_WORKERS = "The cluster has no workers. Start one with: gpusim worker ADDRESS"
_PIECE_BYTES = 2**22  # A model with a long log would stall the scheduler if it came in one piece.
_FIRST_WAIT_SECONDS = 4
_LATER_WAIT_SECONDS = 300  # Workers that were there may be restarting, or back in a batch queue.
_HEAD_START_SECONDS = 5  # A run goes ahead of the others for this much work, so small ones finish.


class Cluster:
    batch_seconds = 1.0

    def __init__(self, client: Any, notify: Callable[[str], None], patient: bool) -> None:
        """A patient one waits for ever while the cluster has no workers."""
        if not hasattr(client, "nthreads"):
            raise ModelError(f"client must be a dask.distributed.Client, not {client!r}.")
        self._client, self._notify, self._patient = client, notify, patient
        self._deadline = time.monotonic() + _FIRST_WAIT_SECONDS
        self._names: dict[str, str] = {}
        self.refusals: dict[str, str] = {}
        self._seconds_used = 0.0

    def workers(self) -> list[Worker]:
        threads = self._threads()
        fit = [
            Worker(address, self._names.get(address, address), count)
            for address, count in threads.items()
            if address not in self.refusals
        ]
        if threads and not fit:
            raise GpusimError(f"No worker can run this. {self.refusals[next(iter(threads))]}")
        if fit:
            self._deadline = time.monotonic() + _LATER_WAIT_SECONDS
        elif time.monotonic() > self._deadline and not self._patient:
            raise GpusimError(NO_WORKERS)
        return fit

    def _threads(self) -> dict[str, int]:
        if self._client.status != "running":
            raise lost_scheduler()
        try:
            threads = self._client.nthreads()
            if threads.keys() - self._names.keys():
                workers = self._client.scheduler_info(n_workers=-1)["workers"]
                self._names = {address: str(each["name"]) for address, each in workers.items()}
        except OSError:
            raise lost_scheduler() from None
        return threads

    @contextmanager
    def prepare(self, task: Task[Any], settings: Settings) -> Iterator[Submit]:
        import cloudpickle
        from distributed import KilledWorker

        client, token, serial = self._client, uuid.uuid4().hex, itertools.count()
        try:
            packed = cloudpickle.dumps((task, settings))
        except Exception as error:
            raise unsendable(error) from None
        *pieces, parcel = self._share(packed, token)
        # Dask's task stream shows a key up to its first hyphen.
        name = f"gpusim_{task.kernel.name}_{task.label}-{token}"
        entry = _entry(kernel_version())

        async def run(worker: Worker, indices: range) -> Outcome[Any]:
            future = client.submit(
                entry,
                parcel,
                indices.start,
                indices.stop,
                key=(name, next(serial)),
                workers=[worker.address],
                priority=int(self._seconds_used < _HEAD_START_SECONDS),
            )
            try:
                outcome = await future
            except BaseException as error:
                future.release()  # The traceback would keep it, and its task, alive.
                if isinstance(error, KilledWorker | CancelledError | OSError):
                    raise Lost from error
                raise
            if isinstance(outcome, str):
                self._refuse(worker, outcome)
                raise Unfit
            self._seconds_used += outcome.seconds
            return outcome

        loop = client.loop.asyncio_loop
        try:
            yield lambda worker, part: asyncio.run_coroutine_threadsafe(run(worker, part), loop)
        finally:
            for future in (parcel, *pieces):
                future.release()

    def _share(self, packed: bytes, token: str) -> list[Any]:
        """Futures, of which the last is `packed`. Unlike scattered data, it outlives its worker."""
        submit = partial(self._client.submit, priority=2)
        pieces = []
        for at in range(0, len(packed), _PIECE_BYTES):
            piece = packed[at : at + _PIECE_BYTES]
            pieces.append(submit(bytes, piece, key=(f"gpusim_model-{token}", at)))
            if len(packed) > _PIECE_BYTES:
                self._client.nthreads()  # A round trip keeps Dask from sending them as one message.
        if len(pieces) == 1:
            return pieces
        return [*pieces, submit(bytes.join, b"", pieces, key=f"gpusim_model-{token}")]

    def _refuse(self, worker: Worker, reason: str) -> None:
        if worker.address not in self.refusals:
            self.refusals[worker.address] = f"Worker {worker.name} is refused. {reason}"
            self._notify(self.refusals[worker.address])

    def close(self) -> None:
        """The client is the caller's, and each run releases its own batches."""


def unsendable(error: Exception) -> ModelError:
    return ModelError(
        f"A function cannot be sent to the cluster: {error}. Let it refer only to plain data."
    )


def _entry(kernels: str) -> Callable[[bytes, int, int], Any]:
    """A local function travels by value, so it runs even where gpusim is another or is missing."""

    def run_if_fit(parcel: bytes, start: int, stop: int) -> Any:
        try:
            from gpusim.backends.sources import kernel_version
            from gpusim.farm.remote import run_parcel
        except ImportError as error:
            return f"It cannot import gpusim ({error}). Install it there."
        if (own := kernel_version()) != kernels:
            return f"It has kernels {own}, not {kernels}. Install the same gpusim everywhere."
        return run_parcel(parcel, range(start, stop))

    return run_if_fit


_unpack = lru_cache(maxsize=8)(pickle.loads)


def run_parcel(parcel: bytes, indices: range) -> Outcome[Any] | str:
    """The outcome, or the reason why this worker cannot give it."""
    try:
        task, settings = _unpack(bytes(parcel))
    except (ImportError, AttributeError) as error:
        return f"It cannot load the job's code ({error}). Install that there."
    try:
        return run_batch(task, settings, indices)
    except DeviceError as error:
        return str(error)
