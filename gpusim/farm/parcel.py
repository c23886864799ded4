"""Bring the function that runs a task's batches to each worker of a Dask cluster."""

import asyncio
import pickle
import uuid
from collections.abc import Callable
from typing import Any

_SMALL_BYTES = 2**17
_PIECE_BYTES = 2**22  # A model with a long log would stall the scheduler if it came in one piece.


class Parcel:
    """A small one is sent to every worker. A large one goes to one, and the others fetch it.

    That one may stall, so a batch depends only on a copy that its own worker holds. All of this
    runs in the client's event loop.
    """

    def __init__(self, client: Any, packed: bytes) -> None:
        self._client, self._packed = client, packed
        self._holder = ""
        self._original: asyncio.Task[Any] | None = None
        self._copies: dict[str, asyncio.Task[Any]] = {}
        self._futures: list[Any] = []

    async def reach(self, address: str, is_working: Callable[[str], bool]) -> Any:
        """A future of the function, in the memory of this worker."""
        if address not in self._copies:
            self._copies[address] = asyncio.ensure_future(self._copy(address, is_working))
        return await asyncio.shield(self._copies[address])

    async def _copy(self, address: str, is_working: Callable[[str], bool]) -> Any:
        if len(self._packed) <= _SMALL_BYTES:
            return self._submit(address, pickle.loads, self._packed)
        while True:
            if self._original is None or not is_working(self._holder):
                self._holder, self._original = address, asyncio.ensure_future(self._send(address))
            holder, original = self._holder, await self._original
            copy = self._submit(address, pickle.loads, original)
            while is_working(holder) and not copy.done():
                await asyncio.sleep(0.02)
            if copy.status == "finished":
                return copy
            await asyncio.sleep(0.1)

    async def _send(self, address: str) -> Any:
        pieces = []
        for at in range(0, len(self._packed), _PIECE_BYTES):
            pieces.append(self._submit(address, bytes, self._packed[at : at + _PIECE_BYTES]))
            await self._client.scheduler.ncores()  # A round trip keeps them apart as messages.
        return self._submit(address, bytes.join, b"", pieces)

    def _submit(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"gpusim_model-{uuid.uuid4().hex}"
        future = self._client.submit(function, *arguments, key=key, workers=[address], priority=2)
        self._futures.append(future)
        return future

    def release(self) -> None:
        for pending in filter(None, [self._original, *self._copies.values()]):
            pending.cancel()
        for future in self._futures:
            future.release()
