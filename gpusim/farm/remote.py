"""Run batches on a Dask cluster.

Each batch is sized for one worker and pinned to it, since a GPU's batch would keep a CPU busy for
minutes. So it is the farm, and not Dask, that moves a batch when its worker fails. Tasks hold only
bytes and functions of the standard library, so the scheduler may have any Python, and no gpusim.
"""

import asyncio
import itertools
import operator
import pickle
import re
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from gpusim.backends import sources
from gpusim.backends.base import StopFlag, Stopped
from gpusim.backends.devices import DeviceError
from gpusim.errors import GpusimError, ModelError
from gpusim.farm import versions
from gpusim.farm.executors import Lost, Submit, Unfit, Worker
from gpusim.farm.helpers import Abandoned
from gpusim.farm.parcel import Parcel
from gpusim.farm.roll import Roll
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import Declined, Order, Outcome, Task, run_batch

NO_WORKERS = "The cluster has no workers. Start one with: gpusim worker ADDRESS"
_FIRST_WAIT_SECONDS = 4
_LATER_WAIT_SECONDS = 300  # Workers that were there may be restarting, or back in a batch queue.
_HEAD_START_SECONDS = 5  # A run goes ahead of the others for this much work, so small ones finish.
_LONGEST_NAME = 40


class Cluster:
    batch_seconds = 1.0

    def __init__(
        self, client: Any, notify: Callable[[str], None], patient: bool, name: str = ""
    ) -> None:
        """A patient one waits for ever while there are no workers. `name` labels its tasks."""
        if not hasattr(client, "nthreads"):
            raise ModelError(f"client must be a dask.distributed.Client, not {client!r}.")
        self.refusals: dict[str, str] = {}
        self._client, self._notify, self._patient = client, notify, patient
        # Dask's pages show a key up to its first hyphen, and some of them take it for markup.
        self._name = "_".join(re.findall(r"\w+", name))[:_LONGEST_NAME] or "gpusim"
        self._roll = Roll(client, notify)
        self._deadline = time.monotonic() + _FIRST_WAIT_SECONDS
        self._working: set[str] = set()
        self._versions: dict[str, asyncio.Task[Any]] = {}
        self._seconds_used = 0.0

    @property
    def unresponsive(self) -> dict[Worker, str]:
        return self._roll.unresponsive

    def workers(self) -> list[Worker]:
        present = self._roll.call()
        fit = [worker for worker in present if worker.address not in self.refusals]
        if present and not fit:
            raise GpusimError(f"No worker can run this. {self.refusals[present[0].address]}")
        working = [worker for worker in fit if worker not in self.unresponsive]
        if working:
            self._deadline = time.monotonic() + _LATER_WAIT_SECONDS
        self._working = {worker.address for worker in working}
        if not working and time.monotonic() > self._deadline and not self._patient:
            raise GpusimError(
                f"No worker answers. {self.unresponsive[fit[0]]}" if fit else NO_WORKERS
            )
        return working

    def overdue(self, worker: Worker, still: bool) -> None:
        self._roll.overdue(worker, still)

    @contextmanager
    def prepare(self, task: Task[Any], settings: Settings) -> Iterator[Submit]:
        import cloudpickle
        from distributed import KilledWorker

        try:
            packed = cloudpickle.dumps((task, settings))
        except Exception as error:
            raise unsendable(error) from None
        client, serial = self._client, itertools.count()
        parcel = Parcel(client, pickle.dumps(partial(run_parcel, sources.kernel_version(), packed)))
        name = f"{self._name}_{task.kernel.name}_{task.label}-{uuid.uuid4().hex}"

        async def run(worker: Worker, order: Order) -> Outcome[Any]:
            future = None
            try:
                await self._admit(worker)
                future = client.submit(
                    operator.call,
                    await parcel.reach(worker.address, lambda holder: holder in self._working),
                    order.indices.start,
                    order.indices.stop,
                    *order[1:],
                    key=(name, next(serial)),
                    workers=[worker.address],
                    priority=int(self._seconds_used < _HEAD_START_SECONDS),
                )
                outcome = await fetched(future)
            except BaseException as error:
                if isinstance(error, KilledWorker | CancelledError | OSError):
                    self._roll.forget()
                    raise Lost from error
                raise
            finally:
                if future:
                    future.release()  # A traceback would keep it, and its task, alive.
            if isinstance(outcome, Declined):
                raise outcome
            if isinstance(outcome, str):
                raise self._refused(worker, outcome)
            self._seconds_used += outcome.seconds
            return outcome

        loop = client.loop.asyncio_loop
        try:
            yield lambda worker, order: asyncio.run_coroutine_threadsafe(run(worker, order), loop)
        finally:
            loop.call_soon_threadsafe(parcel.release)

    async def _admit(self, worker: Worker) -> None:
        if (address := worker.address) not in self._versions:
            request = {"op": "versions", **versions.REQUEST}
            asking = self._client.scheduler.broadcast(
                msg=request, workers=[address], on_error="ignore"
            )
            self._versions[address] = asyncio.ensure_future(asking)
        if not (replies := await asyncio.shield(self._versions[address])):
            self._versions.pop(address, None)
            self._roll.forget()
            raise Unfit
        if difference := versions.mismatch(versions.found_in(replies[address])):
            raise self._refused(worker, f"It {difference}")

    def _refused(self, worker: Worker, reason: str) -> Unfit:
        if worker.address not in self.refusals:
            self.refusals[worker.address] = f"Worker {worker.name} is refused. {reason}"
            self._notify(self.refusals[worker.address])
        return Unfit()

    def close(self) -> None:
        """The client is the caller's, and each run releases its own batches."""
        for asking in list(self._versions.values()):
            if not asking.done():
                self._client.loop.add_callback(asking.cancel)


async def fetched(future: Any) -> Any:
    """Safe to cancel. A client's futures share one fetch, and if that is cancelled before it has
    begun, every later one on the client is too."""
    fetch = asyncio.ensure_future(future)
    fetch.add_done_callback(lambda _: fetch.cancelled() or fetch.exception())  # Or it is logged.
    return await asyncio.shield(fetch)


def unsendable(error: Exception) -> ModelError:
    return ModelError(
        f"A function cannot be sent to the cluster: {error}. Let it refer only to plain data."
    )


_unpack = lru_cache(maxsize=8)(pickle.loads)


def run_parcel(
    kernels: str, packed: bytes, start: int, stop: int, *flags: bool
) -> Outcome[Any] | Declined | str:
    """The outcome, or the reason why this worker cannot give it."""
    if (own := sources.kernel_version()) != kernels:
        return f"It has kernels {own}, not {kernels}. Install the same gpusim everywhere."
    try:
        task, settings = _unpack(packed)
    except (ImportError, AttributeError) as error:
        return f"It cannot load the job's code ({error}). Install that there."
    flag = StopFlag(is_abandoned=Abandoned().is_set)
    try:
        return run_batch(task, settings, Order(range(start, stop), *flags), flag)
    except Declined as declined:
        return Declined(*declined.args)
    except Stopped as stopped:  # Nobody reads this, and Dask would log an exception.
        return str(stopped)
    except DeviceError as error:
        return str(error)
