"""`Farm`: run a range of replications, and hand back the payloads of its batches in order."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from copy import copy
from functools import cache
from typing import Any, Self

from gpusim.backends.base import Stopped
from gpusim.farm.dispatch import Dispatch
from gpusim.farm.executors import Executor, Threads, Worker
from gpusim.farm.progress import Progress
from gpusim.farm.settings import Settings
from gpusim.farm.shares import Shares
from gpusim.farm.tasks import Payload, Task


class Farm:
    """One farm serves any number of runs, in turn or from several threads at once.

    A `patient` one waits for workers for ever, and a little for a directory that is in use.
    Setting `cancelled` makes every run on it raise `Stopped`. Its Dask tasks carry `name`.
    """

    def __init__(
        self,
        settings: Settings,
        client: Any = None,
        progress: bool | None = False,
        patient: bool = False,
        cancelled: threading.Event | None = None,
        name: str = "",
    ) -> None:
        self.settings, self.patient, self.is_remote = settings, patient, client is not None
        self.cancelled = cancelled or threading.Event()
        self.progress = Progress(progress)
        # Replications by worker and back end: all of them, and those that are part of an answer.
        self.done: Counter[tuple[str, str]] = Counter()
        self.counted: Counter[tuple[str, str]] = Counter()
        self._excuses: dict[str, str] = {}  # By worker, why its GPU goes unused.
        self._shares: deque[tuple[Task[Any], Shares]] = deque(maxlen=1)
        self._began = time.monotonic()
        self._executor: Executor
        if client is None:
            self._executor = Threads(settings)
        else:
            from gpusim.farm.remote import Cluster

            self._executor = Cluster(client, logging.getLogger("gpusim").warning, patient, name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.close()
        self.progress.close()

    def branch(self, settings: Settings, quiet: bool = False) -> Self:
        """The same workers, with other settings. A quiet one keeps its progress to itself."""
        branch = copy(self)
        branch.settings, branch.progress = settings, Progress(False) if quiet else self.progress
        return branch

    @property
    def backend(self) -> str:
        return joined_backends(backend for _, backend in list(self.counted or self.done))

    @property
    def notices(self) -> list[str]:
        """About the workers. They are no part of a result."""
        sources = self._executor.refusals, self._executor.unresponsive, self._excuses
        return [notice for each in sources for notice in list(each.values())]

    @property
    def unresponsive(self) -> set[str]:
        return {worker.name for worker in list(self._executor.unresponsive)}

    def run(self, task: Task[Payload], indices: range) -> Iterator[Payload]:
        """Whoever runs a task that is counted reports its progress."""

        def count(worker: Worker, backend: str, replications: int) -> None:
            self.done[worker.name, backend] += replications
            if task.counted:
                self.counted[worker.name, backend] += replications

        settings, executor = self.settings, self._executor
        if settings.backend == "cuda" and not task.counted:  # A pilot is too narrow for a GPU.
            settings = settings._replace(backend="auto", seed=settings.seed)
        shares = next((known for last, known in list(self._shares) if last is task), None)
        shares = shares or Shares(task, settings, executor.batch_seconds, self._began)
        self._shares.append((task, shares))
        with (
            executor.prepare(task, settings) as submit,
            closing(
                Dispatch(executor, submit, task, indices, settings, shares, count, self._excuse)
            ) as batches,
        ):
            while batches.delivered < indices.stop:
                if self.cancelled.is_set():
                    raise Stopped("The run was cancelled.")
                batches.start()
                if not task.counted:
                    self.progress.show(task.label, batches.delivered - indices.start, len(indices))
                batches.collect()
                yield from batches.deliver()

    def _excuse(self, worker: Worker, reason: str) -> None:
        who = f"Worker {worker.name} uses its CPU" if self.is_remote else "The CPU is used"
        self._excuses[worker.name] = f"{who}, since {reason}."
        _say_once(self._excuses[worker.name])


@cache
def _say_once(notice: str) -> None:
    logging.getLogger("gpusim").warning(notice)


def joined_backends(names: Iterable[str]) -> str:
    """What ran: "cpu", "cuda", or "cpu+cuda" on a mixed cluster."""
    return "+".join(sorted({part for name in names for part in name.split("+")} - {""}))
