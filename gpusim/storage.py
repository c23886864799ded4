"""Write files so that a crash, a full disk or a second writer damages nothing."""

import json
import os
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from gpusim.errors import GpusimError, ModelError


@contextmanager
def replacing(path: Path, backup: Path | None = None) -> Iterator[Path]:
    """A temporary path that takes the place of `path` only once it is on the disk, whole."""
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield temporary
        with temporary.open("r+b") as file:  # Windows syncs only what is open for writing.
            os.fsync(file.fileno())
        if backup and path.exists():
            path.replace(backup)
        temporary.replace(path)
    except OSError as error:
        raise GpusimError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_whole(path: Path, content: bytes, backup: Path | None = None) -> None:
    with replacing(path, backup) as temporary:
        temporary.write_bytes(content)


class Damaged(GpusimError):
    """A stored file is not as it was written."""


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise GpusimError(f"Cannot read {path}: {error.strerror}.") from None


def read_versioned(path: Path, version: int) -> dict[str, Any]:
    """A JSON object whose key "format" is at most `version`."""
    return parse_versioned(read_bytes(path), version, path)


def parse_versioned(content: bytes, version: int, name: object) -> dict[str, Any]:
    try:
        data = json.loads(content)
        found = data["format"]
    except (ValueError, KeyError, TypeError):
        raise Damaged(f"{name} is damaged.") from None
    if found not in range(1, version + 1):
        raise ModelError(
            f"{name} has format {found!r}, and this gpusim reads up to {version}. Upgrade gpusim."
        )
    return data


def claim(directory: Path, patience: float = 0) -> IO[bytes]:
    """Become the only writer of a directory, until the file is closed or this process dies."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = (directory / ".lock").open("ab")
    except OSError as error:
        raise ModelError(f"Cannot use {directory} as a directory: {error.strerror}.") from None
    deadline = time.monotonic() + patience
    while True:
        try:
            _lock(lock)
            break
        except OSError as error:
            busy = isinstance(error, BlockingIOError)
            if not busy or time.monotonic() >= deadline:
                lock.close()
                problem = "is in use by another run" if busy else f"cannot be locked ({error})"
                raise GpusimError(f"{directory} {problem}. Choose another directory.") from None
            time.sleep(0.1)
    remove_partial_files(directory)
    return lock


def _lock(file: IO[bytes]) -> None:
    """Raises BlockingIOError if another has the lock."""
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def remove_partial_files(directory: Path) -> None:
    """Those of writers that were killed."""
    for leftover in directory.glob(".*.partial"):
        leftover.unlink(missing_ok=True)
