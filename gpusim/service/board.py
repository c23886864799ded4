"""The scheduler's list of jobs.

This shares the scheduler's event loop, so it only passes bytes along. Drivers do the computing in
processes of their own, and threads touch the disk.
"""

import asyncio
import os
import secrets
import shutil
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin

from gpusim.errors import GpusimError, ModelError
from gpusim.service import folders
from gpusim.service.entry import ACTIVE, Entry
from gpusim.service.processes import Driver, Errands
from gpusim.storage import claim, write_whole

_MOST_DRIVERS = 8
_TURN_SECONDS = 20  # With more jobs than drivers, they take turns through their checkpoints.
_SMALL_JOB_SECONDS = 1  # A driver is given this long to come free, before another is started.
_IDLE_SECONDS = 300
_LONGEST_NAME = 200


def default_state() -> Path:
    return Path(os.environ.get("GPUSIM_STATE") or "~/.local/state/gpusim").expanduser()


class Board(SchedulerPlugin):
    name = "gpusim"
    idempotent = True

    def __init__(self, state: Path | None = None) -> None:
        self._state = state
        self._entries: dict[str, Entry] = {}
        self._idle: list[Driver] = []

    async def start(self, scheduler: Any) -> None:
        from gpusim.service.page.routes import add_page

        self.scheduler = scheduler
        self.errands = Errands()
        await asyncio.to_thread(self._load)
        scheduler.handlers["gpusim"] = self._answer
        self.page = add_page(self)
        self._changed = asyncio.Event()
        self._dispatcher = asyncio.create_task(self._dispatch())

    async def before_close(self) -> None:
        """Active jobs stay so on disk, and go on when a scheduler next opens this directory."""
        self._dispatcher.cancel()
        await asyncio.gather(*(entry.stop() for entry in self._entries.values()))
        await asyncio.gather(*(driver.dismiss() for driver in self._idle), self.errands.dismiss())
        self._lock.close()

    def _load(self) -> None:
        self.state = (self._state or default_state()).absolute()
        self._lock = claim(self.state)
        # Private, because the token opens the page and a job's functions are code.
        (self.state / "jobs").mkdir(mode=0o700, exist_ok=True)
        token = self.state / "jobs" / "token"
        if not (token.exists() and token.read_text().strip()):
            write_whole(token, secrets.token_hex(24).encode())
        self.token = token.read_text().strip()
        for leftover in self.state.glob("jobs/*.deleted"):
            shutil.rmtree(leftover, ignore_errors=True)
        for path in self.state.glob("jobs/*/status.json"):
            self._entries[path.parent.name] = Entry.load(path.parent)

    async def _dispatch(self) -> None:
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), 0.5)
            self._changed.clear()
            if self.scheduler.status.name != "running":
                continue
            self._idle = [driver for driver in self._idle if driver.is_alive]
            entries = self._entries.values()
            driven = sorted((e for e in entries if e.is_driven), key=lambda e: e.began)
            waiting = [e for e in entries if e.status["state"] in ACTIVE and not e.is_driven]
            waiting.sort(key=lambda e: (e.status["seconds"], e.status["submitted"]))
            while waiting and len(driven) < _MOST_DRIVERS:
                if (
                    not self._idle
                    and driven
                    and time.time() < driven[-1].began + _SMALL_JOB_SECONDS
                ):
                    break
                driven.append(waiting.pop(0))
                driven[-1].drive(
                    self._idle.pop() if self._idle else Driver(self.scheduler), self._rest
                )
            if len(driven) == _MOST_DRIVERS:
                # One that is still planning has nothing saved, and would have to begin again.
                tired = [
                    e for e in driven if e.has_advanced and time.time() > e.began + _TURN_SECONDS
                ]
                await asyncio.gather(*(entry.stop() for entry in tired[: len(waiting)]))
            if self._idle and time.monotonic() > self._idle[0].rested + _IDLE_SECONDS:
                await self._idle.pop(0).dismiss()
            await self.errands.dismiss(_IDLE_SECONDS)

    def _rest(self, driver: Driver) -> None:
        self._idle.append(driver)
        self._changed.set()

    async def _answer(self, action: str, arguments: dict[str, Any]) -> dict[str, Any]:
        """For Dask clients. An error goes back as data, which keeps it out of the log."""
        actions: dict[str, Callable[..., Awaitable[Any]]] = {
            "address": self.address,
            "submit": self.submit,
            "jobs": self.jobs,
            "status": self.status,
            "cancel": self.cancel,
            "resume": self.resume,
            "delete": self.delete,
            "read": self.read,
        }
        try:
            return {"value": await actions[action](**arguments)}
        except GpusimError as error:
            return {"error": str(error), "bad_input": isinstance(error, ModelError)}

    async def address(self) -> str:
        return self.page

    async def submit(
        self,
        name: str,
        request: bytes,
        about: Mapping[str, Any],
        code: bytes | None = None,
        source: bytes | None = None,
    ) -> dict[str, Any]:
        directory = self.state / "jobs" / secrets.token_hex(4)
        entry = Entry.new(directory, name[:_LONGEST_NAME])
        entry.status |= about
        try:
            await asyncio.to_thread(entry.create, request, code, source)
        except GpusimError:
            await asyncio.to_thread(shutil.rmtree, directory, ignore_errors=True)
            raise
        self._entries[directory.name] = entry
        self._changed.set()
        return await self.status(directory.name)

    async def jobs(self) -> list[dict[str, Any]]:
        """The newest first, without their estimates."""
        entries = sorted(self._entries.values(), key=lambda entry: -entry.status["submitted"])
        details = "estimates", "history", "workers", "notes", "model", "summary"
        return [self._shown(entry, *details) for entry in entries]

    async def status(self, job: str, history: bool = False) -> dict[str, Any]:
        return self._shown(self._find(job), *(() if history else ("history",)))

    async def cancel(self, job: str) -> dict[str, Any]:
        entry = self._find(job)
        if entry.status["state"] in ACTIVE:
            entry.status["state"] = "cancelled"
            await entry.stop()
            await entry.save()
        return await self.status(job)

    async def resume(self, job: str, goal: dict[str, Any] | None = None) -> dict[str, Any]:
        entry = self._find(job)
        state = entry.status["state"]
        if goal and state in ACTIVE:
            raise ModelError(f"Job {job} is {state}. Wait for it or cancel it, then extend it.")
        counts_them = entry.status["unit"] in ("replications", "draws")
        if goal and counts_them and goal.get("replications", float("inf")) < entry.status["done"]:
            raise ModelError(
                f"Job {job} already has {entry.status['done']:,} replications. Ask for more."
            )
        if goal or state in ("failed", "cancelled"):
            await entry.stop()  # A driver that has just reported may not have let go yet.
            entry.requeue(goal)
            self._changed.set()
            await entry.save()
        return await self.status(job)

    async def tighten(self, job: str) -> dict[str, Any]:
        """Go on until the error is half as large."""
        self.finished(job)
        if not (goal := self._find(job).status["tighter"]):
            raise ModelError(f"Name a goal for job {job}, as in: gpusim resume {job} --rtol 0.001")
        return await self.resume(job, goal)

    async def delete(self, job: str) -> dict[str, Any]:
        """A dataset outside the job's folder stays."""
        entry = self._find(job)
        del self._entries[job]
        await entry.stop()
        try:
            await asyncio.to_thread(entry.remove)
        except OSError as error:
            self._entries[job] = entry
            raise GpusimError(f"Cannot delete {entry.directory}: {error.strerror}.") from None
        return {"id": job, "state": "deleted"}

    async def read(self, job: str, files: Sequence[str]) -> bytes:
        """The first of these files that a finished job has left."""
        return await asyncio.to_thread(folders.read, self.finished(job), files)

    def folder(self, job: str) -> Path:
        return self._find(job).directory

    def finished(self, job: str) -> Path:
        """Its folder, once that holds its answer."""
        entry = self._find(job)
        if (state := entry.status["state"]) != "done":
            raise GpusimError(
                f"Job {job} failed: {entry.status['error']}"
                if state == "failed"
                else f"Job {job} is {state}, so it has no result yet."
            )
        return entry.directory

    def _find(self, job: str) -> Entry:
        if job not in self._entries:
            raise ModelError(f"There is no job {job!r} on this scheduler. List them: gpusim jobs")
        return self._entries[job]

    def _shown(self, entry: Entry, *hidden: str) -> dict[str, Any]:
        status = {key: value for key, value in entry.status.items() if key not in hidden}
        if status["state"] in ACTIVE and not self.scheduler.workers:
            status["notices"] = [
                *status["notices"],
                "The cluster has no workers, so the job waits.",
            ]
        return status
