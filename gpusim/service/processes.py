"""The scheduler's side of its helper processes."""

import asyncio
import json
import os
import pickle
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpusim.errors import ModelError

_LONGEST_REPORT = 2**24
_ERRAND_SECONDS = 120
_MOST_ERRANDS, _MOST_KEPT = 2, 32
_STOP_SECONDS = 5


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


class Errands:
    """Runs the page's errands in processes of page/errands.py, which stay a while for the next."""

    def __init__(self) -> None:
        self._places = asyncio.Semaphore(_MOST_ERRANDS)
        self._idle: dict[Process, float] = {}  # When each came free.
        self._kept: dict[object, bytes] = {}

    async def prepare(self) -> None:
        """Start one now, since that takes far longer than most errands do."""
        if not self._idle:
            self._idle[await self._take()] = time.monotonic()

    async def run(
        self, errand: str, folder: Path, body: Sequence[bytes] = ()
    ) -> tuple[dict[str, Any], bytes]:
        """Its verdict, and the file that it made."""
        async with self._places:
            process, size = await self._take(), sum(map(len, body))
            assert process.stdin
            assert process.stdout
            try:
                async with asyncio.timeout(_ERRAND_SECONDS):
                    for chunk in (json.dumps([errand, str(folder), size]).encode() + b"\n", *body):
                        process.stdin.write(chunk)
                        await process.stdin.drain()
                    verdict, length = json.loads(await process.stdout.readline())
                    file = await process.stdout.readexactly(length)
            except (OSError, ValueError, EOFError):
                await _end(process)
                raise ModelError(
                    "This took more time or memory than the page allows. Use the command line."
                ) from None
            self._idle[process] = time.monotonic()
        if "error" in verdict:
            raise ModelError(verdict["error"])
        return verdict, file

    async def kept(self, errand: str, folder: Path, edition: object) -> bytes:
        """Its file, which is made again only for another edition."""
        if (key := (errand, folder, edition)) not in self._kept:
            _, file = await self.run(errand, folder)
            self._kept = dict([*self._kept.items(), (key, file)][-_MOST_KEPT:])
        return self._kept[key]

    async def dismiss(self, idle_seconds: float = 0) -> None:
        done = [each for each, at in self._idle.items() if time.monotonic() >= at + idle_seconds]
        for process in done:
            del self._idle[process]
        await asyncio.gather(*map(_end, done))

    async def _take(self) -> Process:
        while self._idle:
            if (process := self._idle.popitem()[0]).returncode is None:
                return process
        return await start_module("gpusim.service.page.errands")


async def _end(process: Process) -> None:
    with suppress(ProcessLookupError):
        process.kill()
    await process.wait()


class Driver:
    """A process of driver.py, started when it gets its first job."""

    def __init__(self, scheduler: Any) -> None:
        self.rested = time.monotonic()  # When its last job ended.
        self._scheduler = scheduler
        self._process: Process | None = None

    @property
    def is_alive(self) -> bool:
        return self._process is not None and self._process.returncode is None

    async def reports(
        self, folder: Path, name: str, goal: Any, stop: asyncio.Event
    ) -> AsyncIterator[dict[str, Any]]:
        """Those of one job. Raises ChildProcessError if the process dies before it is over."""
        if self._process is None:
            try:
                self._process = await start_module("gpusim.service.driver")
            except OSError as error:
                raise ChildProcessError(f"could not start ({error.strerror})") from None
            self._tell((self._scheduler.address, self._scheduler.security))
        self._tell((folder, name, goal))
        stopper = asyncio.create_task(self._stop_on(stop))
        try:
            assert self._process.stdout
            async for line in self._process.stdout:
                if not line.endswith(b"\n"):  # It was killed while writing.
                    break
                over = (report := json.loads(line)).pop("over", False)
                yield report
                if over:
                    self.rested = time.monotonic()
                    return
            raise ChildProcessError(f"ended with code {await self._process.wait()}")
        finally:
            stopper.cancel()

    async def dismiss(self) -> None:
        """It leaves when its input closes, as also happens if the scheduler is killed."""
        if self._process and self._process.stdin:
            self._process.stdin.close()
            await self._process.wait()

    def _tell(self, order: object) -> None:
        assert self._process
        assert self._process.stdin
        self._process.stdin.write(pickle.dumps(order))

    async def _stop_on(self, stop: asyncio.Event) -> None:
        await stop.wait()
        self._tell(None)
        await asyncio.sleep(_STOP_SECONDS)
        assert self._process
        with suppress(ProcessLookupError):
            self._process.kill()
