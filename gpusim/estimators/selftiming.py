"""Time a GPU beside the CPU, on the kernels of long jobs."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusim.backends import BackendName
from gpusim.backends.kernel import Batch, Kernel
from gpusim.backends.standby import GPU
from gpusim.distributions.heavy import LogNormal
from gpusim.distributions.light import Exponential, Gamma
from gpusim.estimators.choosing import choose, plain_estimator
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.farm.tasks import Task
from gpusim.models.queue import Queue
from gpusim.parameters import Floats

_SECONDS = 1.0
_COMPARED_ROWS = 8


@dataclass(frozen=True)
class Workload:
    name: str
    kernel: Kernel
    items: int = 1  # In each replication.
    unit: str = "draws"


class Timing(NamedTuple):
    rate: float  # Items a second.
    first_rows: bytes
    backend: str  # What ran, since a GPU may leave a model to the CPU.


def workloads() -> Iterator[Workload]:
    lognormal = LogNormal(mean=1, sd=1)
    two = Queue(arrivals=Exponential(rate=1.5), service=Exponential(rate=1), servers=2)
    ten = Queue(arrivals=Exponential(rate=8), service=lognormal, servers=10)
    hundred = Queue(arrivals=Gamma(shape=0.5, mean=1 / 95), service=lognormal, servers=100)
    yield Workload("M/M/2, exact draws", two._sampler())
    yield Workload("M/lognormal/10, exact draws", ten._sampler())
    yield _planned("M/lognormal/10, exact starts", ten, Target(rtol=5e-4, estimator="exact"))
    yield _planned("gamma/lognormal/100, coupled", hundred, Target(rtol=5e-3, estimator="coupled"))


def _planned(name: str, queue: Queue, target: Target) -> Workload:
    settings = Settings(seed=1, backend="cpu")
    with Farm(settings) as farm:
        (plan,) = choose(queue, plain_estimator(queue, ["wait"], settings, target), target, farm)
    customers = plan.estimator.length * plan.method.unit_size
    return Workload(name, plan.estimator.kernel, customers, "customers")


def timed(workload: Workload, backend: BackendName) -> Timing:
    """Through the farm, on every core or on one GPU, until a run lasts long enough."""
    kernel = workload.kernel
    task = Task("timing", kernel, _first_rows, merge=lambda first, _: first, counted=True)
    count = max(_COMPARED_ROWS, int(3e5 / kernel.steps))
    with Farm(Settings(seed=1, backend=backend)) as farm:
        if backend == "cuda":
            # A few rows take as long as a full device does, and would pass for its speed.
            GPU.compile(kernel, specialised=True)
            count = max(count, (GPU.lanes(kernel) or 0) * kernel.branches)
            list(farm.run(task, range(1)))  # From which the farm learns how wide the device is.
        while True:
            began = time.perf_counter()
            parts = list(farm.run(task, range(count)))
            seconds = time.perf_counter() - began
            if seconds > _SECONDS:
                break
            count = int(count * min(1.5 * _SECONDS / seconds, 16))
    first_rows = np.concatenate(parts)[:_COMPARED_ROWS].tobytes()
    return Timing(count * workload.items / seconds, first_rows, farm.backend)


def _first_rows(batch: Batch, _: range) -> Floats:
    return batch.values[:_COMPARED_ROWS].copy()
