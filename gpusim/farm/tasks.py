"""The unit of work that a thread or a Dask worker runs."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from gpusim import backends
from gpusim.backends.base import StopFlag
from gpusim.backends.kernel import Batch, Kernel
from gpusim.farm.settings import Settings

Payload = TypeVar("Payload")


@dataclass(frozen=True)
class Task(Generic[Payload]):
    """Replications of a kernel, and what to bring back from a batch of them."""

    label: str
    kernel: Kernel
    reduce: Callable[[Batch, range], Payload]
    extra_bytes: int = 0  # For each replication, that `reduce` needs beyond the kernel's outputs.


@dataclass(frozen=True)
class Outcome(Generic[Payload]):
    payload: Payload
    backend: str
    lanes: int  # How many replications that back end runs at once.
    seconds: float


def run_batch(
    task: Task[Payload], settings: Settings, indices: range, stop: StopFlag | None = None
) -> Outcome[Payload]:
    backend = backends.select(settings.backend)
    began = time.perf_counter()
    batch = backend.run(task.kernel, settings.seed, indices, settings.work_limit, stop)
    payload = task.reduce(batch, indices)
    return Outcome(payload, backend.name, backend.lanes(task.kernel), time.perf_counter() - began)
