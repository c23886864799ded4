"""One job on the board: its folder and its status."""

import asyncio
import json
import logging
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from gpusim.errors import GpusimError
from gpusim.jobs.provenance import about
from gpusim.service.folders import CODE, REQUEST, SOURCE, STATUS
from gpusim.service.processes import Driver
from gpusim.storage import read_bytes, read_versioned, write_whole

FORMAT = 1
ACTIVE = ("queued", "running")

_MOST_RESTARTS = 3
_SAVE_SECONDS = 10
_MOST_POINTS = 120
_AT_REST: dict[str, Any] = {"stage": None, "rate": None, "seconds_left": None}


class Entry:
    def __init__(self, directory: Path, status: dict[str, Any]) -> None:
        self.directory, self.status = directory, status
        self.began, self._counted_then = 0.0, 0
        self._driving: asyncio.Task[None] | None = None
        self._stopping = asyncio.Event()
        self._saving = asyncio.Lock()

    @classmethod
    def new(cls, directory: Path, name: str) -> Self:
        status = {"format": FORMAT, "id": directory.name, "name": name, "submitted": time.time()}
        status |= {"state": "queued", "error": None, "goal": None, "seconds": 0.0, **_AT_REST}
        status |= {"done": 0, "total": None, "unit": "replications", "restarts": 0}
        status |= dict.fromkeys(("verb", "model", "seed", "version", "confidence_level", "summary"))
        status |= dict.fromkeys(("sentence", "reached", "tighter"))
        lists = "workers", "estimates", "history", "inputs", "notes", "notices", "warnings"
        status |= {key: [] for key in lists}
        return cls(directory, status)

    @classmethod
    def load(cls, directory: Path) -> Self:
        entry = cls.new(directory, directory.name)
        try:
            entry.status |= read_versioned(directory / STATUS, FORMAT) | _AT_REST
        except GpusimError as error:
            entry.status |= {"state": "failed", "error": f"{error} Resume the job to rebuild it."}
        if entry.status["state"] == "running":
            entry.status["state"] = "queued"
        if entry.status["verb"] is None:
            with suppress(GpusimError, ValueError, KeyError, TypeError):  # Its driver will say why.
                entry.status |= about(json.loads(read_bytes(directory / REQUEST)))
        return entry

    def create(self, request: bytes, code: bytes | None, source: bytes | None) -> None:
        try:
            self.directory.mkdir()
        except OSError as error:
            raise GpusimError(f"Cannot create {self.directory}: {error.strerror}.") from None
        for file, content in ((REQUEST, request), (CODE, code), (SOURCE, source)):
            if content:
                write_whole(self.directory / file, content)
        write_whole(self.directory / STATUS, json.dumps(self.status).encode())

    def remove(self) -> None:
        """Renamed first, so that a worker that is still writing a dataset in it adds no more."""
        with suppress(FileNotFoundError):
            doomed = self.directory.rename(self.directory.with_suffix(".deleted"))
            shutil.rmtree(doomed, ignore_errors=True)

    async def save(self) -> None:
        async with self._saving:
            content = json.dumps(self.status).encode()
            try:
                await asyncio.to_thread(write_whole, self.directory / STATUS, content)
            except GpusimError as error:  # The checkpoint, and not this, holds the work.
                logging.getLogger("gpusim").warning(error)

    @property
    def is_driven(self) -> bool:
        return self._driving is not None and not self._driving.done()

    @property
    def has_advanced(self) -> bool:
        """Whether it has done work in this turn that its checkpoint would keep."""
        return self.status["stage"] not in (None, "planning") and self._counted > self._counted_then

    @property
    def _counted(self) -> int:
        return sum(each["done"] for each in self.status["workers"])

    def requeue(self, goal: Mapping[str, Any] | None) -> None:
        if goal:  # If the driver refuses it, the job goes back to the one before.
            self.status |= {"goal": goal, "earlier_goal": self.status["goal"]}
        self.status |= {"state": "queued", "error": None, "restarts": 0}

    def drive(self, driver: Driver, on_end: Callable[[Driver], None]) -> None:
        self.began, self._counted_then = time.time(), self._counted
        self.status["state"] = "running"
        self._stopping.clear()
        self._driving = asyncio.create_task(self._drive(driver))
        self._driving.add_done_callback(lambda _: on_end(driver))

    async def stop(self) -> None:
        """The driver saves its checkpoint and lets go."""
        if self._driving:
            self._stopping.set()
            await asyncio.shield(self._driving)

    async def _drive(self, driver: Driver) -> None:
        try:
            await self._follow(driver)
        except ChildProcessError as error:
            self.status["restarts"] += not self._stopping.is_set()
            if self.status["state"] == "running" and self.status["restarts"] > _MOST_RESTARTS:
                problem = f"Its driver died {_MOST_RESTARTS + 1} times, and last {error}."
                self.status |= {
                    "state": "failed",
                    "error": f"{problem} Resume the job to try again.",
                }
        if self.status["state"] == "running":
            self.status["state"] = "queued"
        self.status |= _AT_REST
        await self.save()
        if (self.directory / CODE).exists():  # Users' code may have left anything in that process.
            await driver.dismiss()

    async def _follow(self, driver: Driver) -> None:
        earlier, save_at = self.status["seconds"], time.time() + _SAVE_SECONDS
        name, goal, workers = (self.status[key] for key in ("name", "goal", "workers"))
        async for report in driver.reports(self.directory, name, goal, self._stopping):
            if self._stopping.is_set() and report.get("state") == "failed":
                continue
            if report.pop("refused", False):
                report["goal"] = self.status.get("earlier_goal")
            if "workers" in report:
                report["workers"] = _with_earlier(report["workers"], workers)
            self.status |= report | {"seconds": earlier + time.time() - self.began}
            self._remember()
            if time.time() > save_at:
                await self.save()
                save_at = time.time() + _SAVE_SECONDS

    def _remember(self) -> None:
        """Keeps a bounded history of the estimates, evenly spread over the replications."""
        done, estimates = self.status["done"], self.status["estimates"]
        if not estimates:
            return
        history = [point for point in self.status["history"] if point[0] < done]
        if len(history) > 1 and history[-1][0] - history[-2][0] < done / _MOST_POINTS:
            history.pop()
        if len(history) > _MOST_POINTS:
            history = history[::2]
        point = [[each["mean"], each["low"], each["high"]] for each in estimates]
        self.status["history"] = [*history, [done, point]]


def _with_earlier(now: list[dict[str, Any]], earlier: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A driver counts only its own turn, and a job may have had many."""
    rows = {(x["name"], x["backend"]): x | {"rate": 0.0, "responsive": True} for x in earlier}
    for each in now:
        before = rows.get(key := (each["name"], each["backend"]), {"done": 0})
        rows[key] = each | {"done": each["done"] + before["done"]}
    return [rows[key] for key in sorted(rows)]
