"""`Farm`: run a range of replications, and hand back the payloads of its batches in order."""

import logging
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from copy import copy
from typing import Any, Self

from gpusim.backends.base import Stopped
from gpusim.farm.dispatch import Dispatch
from gpusim.farm.executors import Executor, Threads, Worker
from gpusim.farm.progress import Progress
from gpusim.farm.settings import Settings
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
        return joined_backends(backend for _, backend in list(self.done))

    @property
    def notices(self) -> list[str]:
        """About the workers. They are no part of a result."""
        return [*self._executor.refusals.values(), *self._executor.unresponsive.values()]

    @property
    def unresponsive(self) -> set[str]:
        return {worker.name for worker in list(self._executor.unresponsive)}

    def run(self, task: Task[Payload], indices: range) -> Iterator[Payload]:
        """Whoever runs a task that is counted reports its progress."""

        def count(worker: Worker, backend: str, replications: int) -> None:
            self.done[worker.name, backend] += replications
            if task.counted:
                self.counted[worker.name, backend] += replications

        with (
            self._executor.prepare(task, self.settings) as submit,
            closing(
                Dispatch(self._executor, submit, task, indices, self.settings, count)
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


def joined_backends(names: Iterable[str]) -> str:
    """What ran: "cpu", "cuda", or "cpu+cuda" on a mixed cluster."""
    return "+".join(sorted({part for name in names for part in name.split("+")} - {""}))
