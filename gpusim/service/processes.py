"""The scheduler's side of its helper processes."""

import asyncio
import json
import os
import pickle
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

_LONGEST_REPORT = 2**24
_STOP_SECONDS = 5


async def start_module(module: str, *arguments: str) -> Process:
    """A Python process with pipes, which Ctrl-C in the scheduler's terminal does not reach."""
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", module, *arguments),
        stdin=PIPE,
        stdout=PIPE,
        limit=_LONGEST_REPORT,
        start_new_session=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )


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
