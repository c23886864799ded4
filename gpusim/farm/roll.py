"""Which of a Dask cluster's workers are working."""

import threading
import time
from collections.abc import Callable
from typing import Any

from gpusim.farm.connection import in_dask_task, lost_scheduler
from gpusim.farm.executors import Worker

_FRESH_SECONDS = 0.5  # Runs side by side share one call to the scheduler.
_SILENT_SECONDS = 5  # Dask's heartbeats are under a second apart, and slower on large clusters.
_WORKERS_PER_SECOND = 20
_OVERDUE_SECONDS = 30  # Then a worker that kept a batch too long gets another chance.


class Roll:
    """Dask itself waits five minutes for a frozen worker, and for ever for a paused one."""

    def __init__(self, client: Any, notify: Callable[[str], None]) -> None:
        self.unresponsive: dict[Worker, str] = {}
        self._client, self._notify = client, notify
        self._lock = threading.Lock()
        self._described: dict[str, Any] = {}
        self._asked = self._heard = float("-inf")
        self._latest_beat = 0.0
        self._overdue_until: dict[str, float] = {}
        self._is_sharing = in_dask_task()

    def call(self) -> list[Worker]:
        """Every worker. Those that do not work are also put in `unresponsive`."""
        if self._client.status != "running":
            raise lost_scheduler()
        with self._lock:
            if time.monotonic() > self._asked + _FRESH_SECONDS:
                self._ask()
            workers = [
                Worker(address, str(each["name"]), each["nthreads"])
                for address, each in self._described.items()
            ]
            signs = {worker: self._sign(worker.address) for worker in workers}
            late = [w for w in workers if self._is_late(w.address)]
            if any(not sign and worker not in late for worker, sign in signs.items()):
                signs |= {worker: signs[worker] or "its batches are overdue" for worker in late}
            unresponsive = {
                worker: f"Worker {worker.name} is unresponsive: {sign}. It gets no work meanwhile."
                for worker, sign in signs.items()
                if sign
            }
            for worker in unresponsive.keys() - self.unresponsive.keys():
                self._notify(unresponsive[worker])
            self.unresponsive = unresponsive
        return workers

    def overdue(self, worker: Worker, still: bool) -> None:
        self._overdue_until[worker.address] = time.monotonic() + _OVERDUE_SECONDS * still

    def forget(self) -> None:
        """The next call asks the scheduler, as a worker may just have gone."""
        self._asked = float("-inf")

    def _ask(self) -> None:
        try:
            self._described = self._client.sync(self._client.scheduler.identity, n_workers=-1)[
                "workers"
            ]
        except OSError:
            raise lost_scheduler() from None
        self._asked = time.monotonic()
        beat = max((each["last_seen"] for each in self._described.values()), default=0.0)
        if beat != self._latest_beat:
            self._latest_beat, self._heard = beat, self._asked

    def _is_late(self, address: str) -> bool:
        """One that is sharing out a long replication is not, or a copy would halve its helpers.

        The run that does the sharing keeps its own watch on every worker, with no such excuse.
        """
        shares = self._described[address]["metrics"].get("task_counts", {}).get("long-running")
        is_excused = shares and not self._is_sharing
        return not is_excused and self._overdue_until.get(address, 0) > time.monotonic()

    def _sign(self, address: str) -> str | None:
        worker = self._described[address]
        if worker["status"] == "paused":
            return "Dask has paused it for lack of memory"
        # The scheduler's clock may differ from this one, so it is read from the latest heartbeat.
        silence = self._latest_beat + (self._asked - self._heard) - worker["last_seen"]
        if silence > _SILENT_SECONDS + len(self._described) / _WORKERS_PER_SECOND:
            return "it sends no heartbeat"
        return None
