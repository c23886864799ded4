"""The unit of work that a thread or a Dask worker runs."""

import functools
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

from gpusim import backends
from gpusim.backends.base import StopFlag
from gpusim.backends.cuda import Unsuited
from gpusim.backends.devices import DeviceError
from gpusim.backends.kernel import Batch, Kernel
from gpusim.backends.spreading import helped_by
from gpusim.backends.standby import GPU
from gpusim.farm.helpers import share_out
from gpusim.farm.settings import Settings

Payload = TypeVar("Payload")

PIECE_BYTES, GPU_PIECE_BYTES = 2**23, 2**26
_HOST_THREADS = 4


@dataclass(frozen=True, eq=False)
class Task(Generic[Payload]):
    """Replications of a kernel, and what to bring back from a batch of them."""

    label: str
    kernel: Kernel
    reduce: Callable[[Batch, range], Payload]
    extra_bytes: int = 0  # For each replication, that `reduce` needs beyond the kernel's outputs.
    backlog: int = 16  # The payloads for each thread that may wait behind a slow batch.
    # With this, a batch is worked in pieces, and so may be longer than memory would allow.
    merge: Callable[[Payload, Payload], Payload] | None = None
    counted: bool = False  # Whether it is part of the answer, and not a pilot for it.
    grain: int = 0  # If given, a batch is this many replications, or on a GPU a multiple of it.

    @property
    def row_bytes(self) -> int:
        return self.kernel.row_bytes + self.extra_bytes

    def whole(self, size: float, lanes: int) -> int:
        """Down to a number of replications that leaves no lane idle, but at least one such."""
        unit = math.ceil(lanes / self.grain) * self.grain if self.grain else lanes
        return max(int(size / unit), 1) * unit


class Order(NamedTuple):
    """A batch, as it is handed to a worker."""

    indices: range
    on_gpu: bool = False
    wakes_gpu: bool = False  # For later batches.
    specialised: bool = False  # Whether the run is long enough to be compiled for itself.


@dataclass(frozen=True)
class Outcome(Generic[Payload]):
    payload: Payload
    backend: str
    seconds: float
    gpu_lanes: int | None = 0  # As `Standby.lanes`.
    excuse: str | None = None


class Declined(Exception):
    """A batch that was sized for a GPU cannot have it, for this reason. It must be cut anew."""


def run_batch(
    task: Task[Payload], settings: Settings, order: Order, stop: StopFlag | None = None
) -> Outcome[Payload]:
    kernel, stop = task.kernel, stop or StopFlag()
    may_use_gpu = settings.backend != "cpu" and not kernel.in_python
    if may_use_gpu and settings.backend == "cuda":
        GPU.compile(kernel, order.specialised)
    elif may_use_gpu and order.wakes_gpu:
        GPU.wake(kernel, order.specialised)

    began = time.perf_counter()
    payload = (_on_gpu if order.on_gpu else _on_cpu)(task, settings, order.indices, stop)
    outcome = Outcome(payload, "cuda" if order.on_gpu else "cpu", time.perf_counter() - began)
    if not may_use_gpu:
        return outcome
    excuse = GPU.excuse(kernel) if order.wakes_gpu else None
    return replace(outcome, gpu_lanes=GPU.lanes(kernel), excuse=excuse)


def _on_cpu(task: Task[Payload], settings: Settings, indices: range, stop: StopFlag) -> Payload:
    cpu = backends.select("cpu")

    def run(piece: range) -> Payload:
        with helped_by(functools.partial(share_out, settings.workers)):
            batch = cpu.run(task.kernel, settings.seed, piece, settings.work_limit, stop)
        return task.reduce(batch, piece)

    size = task.whole(PIECE_BYTES / task.row_bytes, cpu.lanes(task.kernel))
    return _in_pieces(task, indices, size, functools.partial(map, run))


def _on_gpu(task: Task[Payload], settings: Settings, indices: range, stop: StopFlag) -> Payload:
    """While one piece is on the device, others are prepared, reduced or written."""

    def run(piece: range) -> Payload:
        batch = GPU.run(task.kernel, settings.seed, piece, settings.work_limit, stop)
        return task.reduce(batch, piece)

    lanes = GPU.lanes(task.kernel)
    if not lanes and settings.backend != "cuda":
        raise Declined(GPU.excuse(task.kernel))
    lanes = lanes or 1
    half = max(len(indices) / 2, lanes * task.kernel.branches)  # The starts should fill it too.
    size = task.whole(min(half, GPU_PIECE_BYTES / task.row_bytes), lanes)
    try:
        with ThreadPoolExecutor(_HOST_THREADS, thread_name_prefix="gpusim-host") as pool:
            return _in_pieces(task, indices, size, functools.partial(pool.map, run))
    except DeviceError as error:
        if settings.backend == "cuda" and not isinstance(error, Unsuited):
            raise
        raise Declined(error.reason) from error


def _in_pieces(
    task: Task[Payload], indices: range, size: int, run: Callable[[list[range]], Iterator[Payload]]
) -> Payload:
    if not task.merge:
        return next(run([indices]))
    pieces = [indices[at : at + size] for at in range(0, len(indices), size)]
    return functools.reduce(task.merge, run(pieces))
