"""The files of a finished sampling job. Only a dataset's own are ever read."""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from gpusim.errors import GpusimError, ModelError
from gpusim.storage import read_bytes

PART = r"part-\d{16}-\d{16}\.parquet"
_MOST_LISTED = 100
_PIECE_BYTES = 2**20


def listing(folder: Path) -> dict[str, Any]:
    parts = _parts(folder)
    files = [{"name": path.name, "bytes": path.stat().st_size} for path in parts]
    return {
        "path": str(parts[0].parent),
        "count": len(files),
        "bytes": sum(each["bytes"] for each in files),
        "files": files[:_MOST_LISTED],
    }


def pieces(folder: Path, name: str) -> Iterator[bytes]:
    """One file, or all of them as a zip, which may be far larger than memory."""
    parts = {path.name: path for path in _parts(folder)}
    if name.endswith(".zip"):
        return _zipped(list(parts.values()))
    if name not in parts:
        raise ModelError(f"Job {folder.name} has no file {name}.")
    return _read(parts[name])


def _parts(folder: Path) -> list[Path]:
    if not (place := json.loads(read_bytes(folder / "result.json")).get("path")):
        raise ModelError(f"Job {folder.name} does not sample, so it has no files of draws.")
    parts = sorted(path for path in Path(place).glob("part-*") if re.fullmatch(PART, path.name))
    if not parts:
        raise GpusimError(f"The draws are no longer in {place}.")
    return parts


def _read(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, _PIECE_BYTES), b"")


class _Pipe(io.RawIOBase):
    """It cannot seek, so `zipfile` never goes back to what has been sent."""

    def __init__(self) -> None:
        self._held: list[bytes] = []

    def write(self, piece: Any) -> int:
        self._held.append(bytes(piece))
        return len(piece)

    def drained(self) -> bytes:
        held, self._held = self._held, []
        return b"".join(held)


def _zipped(paths: list[Path]) -> Iterator[bytes]:
    with zipfile.ZipFile(pipe := _Pipe(), "w") as archive:
        for path in paths:
            with archive.open(zipfile.ZipInfo.from_file(path, f"draws/{path.name}"), "w") as member:
                for piece in _read(path):
                    member.write(piece)
                    yield pipe.drained()
    yield pipe.drained()
