"""One job on the board: its directory, its status and its driver process."""

import asyncio
import json
import logging
import os
import pickle
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from gpusim.errors import GpusimError
from gpusim.storage import read_versioned, write_whole

FORMAT = 1
ACTIVE = ("queued", "running")
REQUEST, CODE, STATUS = "request.json", "code.pickle", "status.json"

_STOP_SECONDS = 5
_SAVE_SECONDS = 10
_LONGEST_REPORT = 2**24
_MOST_POINTS = 120
_AT_REST: dict[str, Any] = {"stage": None, "rate": None, "seconds_left": None}


async def start_module(module: str) -> Process:
    """A Python process with pipes, which Ctrl-C in the scheduler's terminal does not reach."""
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", module),
        stdin=PIPE,
        stdout=PIPE,
        limit=_LONGEST_REPORT,
        start_new_session=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )


class Entry:
    def __init__(self, directory: Path, status: dict[str, Any]) -> None:
        self.directory, self.status = directory, status
        self.began = 0.0
        self._done_before = 0
        self._driving: asyncio.Task[None] | None = None
        self._stopping = asyncio.Event()
        self._saving = asyncio.Lock()

    @classmethod
    def new(cls, directory: Path, name: str) -> Self:
        status = {"format": FORMAT, "id": directory.name, "name": name, "submitted": time.time()}
        status |= {"state": "queued", "error": None, "goal": None, "seconds": 0.0, **_AT_REST}
        status |= {"done": 0, "total": None, "confidence_level": None}
        lists = "workers", "estimates", "history", "notes", "notices", "warnings"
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
        return entry

    def create(self, request: bytes, code: bytes | None) -> None:
        try:
            self.directory.mkdir()
        except OSError as error:
            raise GpusimError(f"Cannot create {self.directory}: {error.strerror}.") from None
        write_whole(self.directory / REQUEST, request)
        if code:
            write_whole(self.directory / CODE, code)
        write_whole(self.directory / STATUS, json.dumps(self.status).encode())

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
        return self.status["done"] > self._done_before

    def drive(self, scheduler: Any, on_end: Callable[[], None]) -> None:
        self.began, self._done_before = time.time(), self.status["done"]
        self.status["state"] = "running"
        self._stopping.clear()
        self._driving = asyncio.create_task(self._drive(scheduler))
        self._driving.add_done_callback(lambda _: on_end())

    async def stop(self) -> None:
        """The driver saves its checkpoint and leaves."""
        if self._driving:
            self._stopping.set()
            await asyncio.shield(self._driving)

    async def _drive(self, scheduler: Any) -> None:
        try:
            process = await start_module("gpusim.service.driver")
        except OSError as error:
            problem = f"could not start ({error.strerror})"
        else:
            assert process.stdin
            orders = self.directory, self.status["goal"], scheduler.address, scheduler.security
            process.stdin.write(pickle.dumps(orders))
            dismissal = asyncio.create_task(self._dismiss(process))
            await self._follow(process)
            problem = f"ended with code {await process.wait()}"
            dismissal.cancel()
            process.stdin.close()

        if self.status["state"] == "running" and self._stopping.is_set():
            self.status["state"] = "queued"
        elif self.status["state"] == "running":
            self.status |= {"state": "failed", "error": f"Its driver {problem}. Resume the job."}
        self.status |= _AT_REST
        await self.save()

    async def _dismiss(self, process: Process) -> None:
        """A driver stops when its input closes, as also happens if the scheduler is killed."""
        await self._stopping.wait()
        assert process.stdin
        process.stdin.close()
        await asyncio.sleep(_STOP_SECONDS)
        with suppress(ProcessLookupError):
            process.kill()

    async def _follow(self, process: Process) -> None:
        assert process.stdout
        earlier, save_at = self.status["seconds"], 0.0
        async for line in process.stdout:
            if not line.endswith(b"\n"):  # The driver was killed while writing.
                break
            report = json.loads(line)
            if self._stopping.is_set() and report.get("state") == "failed":
                continue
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
