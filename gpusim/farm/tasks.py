"""The unit of work that a thread or a Dask worker runs."""

import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from gpusim import backends
from gpusim.backends.base import StopFlag
from gpusim.backends.kernel import Batch, Kernel
from gpusim.backends.spreading import helped_by
from gpusim.farm.helpers import share_out
from gpusim.farm.settings import Settings

Payload = TypeVar("Payload")

PIECE_BYTES = 2**23


@dataclass(frozen=True)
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

    @property
    def row_bytes(self) -> int:
        return self.kernel.row_bytes + self.extra_bytes


@dataclass(frozen=True)
class Outcome(Generic[Payload]):
    payload: Payload
    backend: str
    lanes: int  # How many replications that back end runs at once.
    seconds: float


def run_batch(
    task: Task[Payload], settings: Settings, indices: range, stop: StopFlag | None = None
) -> Outcome[Payload]:
    backend = backends.select("cpu" if task.kernel.in_python else settings.backend)
    began, lanes = time.perf_counter(), backend.lanes(task.kernel)

    def run(piece: range) -> Payload:
        with helped_by(functools.partial(share_out, settings.workers)):
            batch = backend.run(task.kernel, settings.seed, piece, settings.work_limit, stop)
        return task.reduce(batch, piece)

    if task.merge:
        size = math.ceil(PIECE_BYTES / task.row_bytes / lanes) * lanes
        pieces = (indices[at : at + size] for at in range(0, len(indices), size))
        payload = functools.reduce(task.merge, map(run, pieces))
    else:
        payload = run(indices)
    return Outcome(payload, backend.name, lanes, time.perf_counter() - began)
