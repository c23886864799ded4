"""Who shares the work of one long replication in Python: other threads, or other Dask workers."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gpusim.backends.kernel import Kernel
from gpusim.farm.connection import in_dask_task
from gpusim.farm.cores import usable_cores
from gpusim.farm.settings import Settings

_LEAST_SECONDS = 0.5  # Less work than this is done sooner than it is shared.
_STEPS_PER_SECOND = 3e7


def share_out(
    threads: int | None, function: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """As `map`, on at most this many threads. The first item shows whether help is worth asking."""
    began = time.perf_counter()
    first, rest = function(items[0]), items[1:]
    seconds = time.perf_counter() - began
    if seconds * len(rest) < _LEAST_SECONDS:
        return [first, *map(function, rest)]
    if in_dask_task():
        return [first, *_on_cluster(threads, function, rest, seconds)]
    with ThreadPoolExecutor(threads or usable_cores(), thread_name_prefix="gpusim") as pool:
        return [first, *pool.map(function, rest)]


def _on_cluster(
    threads: int | None, function: Callable[[Any], Any], items: Sequence[Any], seconds: float
) -> list[Any]:
    """It is a run like any other, so workers that are unfit or stalled are passed over."""
    from distributed import worker_client

    from gpusim.farm.runner import Farm
    from gpusim.farm.tasks import Task

    def do(_: object, indices: range) -> list[Any]:
        return [function(items[index]) for index in indices]

    kernel = Kernel("python", b"", {}, seconds * _STEPS_PER_SECOND, 0, in_python=_draw_nothing)
    task = Task("shared", kernel, do)
    with (
        worker_client() as client,
        Farm(Settings(workers=threads), client, patient=True, cancelled=Abandoned()) as farm,
    ):
        return [result for batch in farm.run(task, range(len(items))) for result in batch]


def _draw_nothing(*_: object) -> Any:
    """All the work of a shared item is in its reduction."""


class Abandoned(threading.Event):
    """Set once nobody waits for the Dask task that made it, as after its job is cancelled."""

    def __init__(self) -> None:
        from distributed import get_worker

        super().__init__()
        worker = get_worker()
        self._task = worker.state.tasks[worker.get_current_task()]

    def is_set(self) -> bool:
        return bool(self._task.state == "cancelled")
