"""A log's bytes, from a path or from memory, and the limits on its size."""

import gzip
import io
import os
import zlib
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO

from gpusim.errors import ModelError
from gpusim.logs.log import Upload

MAX_ROWS = 10_000_000
MAX_WHOLE_BYTES = 200_000_000  # Of a file that cannot be parsed a part at a time.
MAX_UNPACKED_BYTES = 2_000_000_000
_MAX_RATIO = 200  # Logs shrink 5 to 30 times. Smaller files may unpack to `MAX_WHOLE_BYTES`.


class Source:
    def __init__(self, file: str | os.PathLike[str] | Upload) -> None:
        if not isinstance(file, str | os.PathLike | Upload):
            raise ModelError(f"file must be the path of a log or a pandas frame, not {file!r}.")
        self._file = file
        # A Windows path splits at either kind of slash.
        self.name = PureWindowsPath(file.name if isinstance(file, Upload) else file).name

    def open(self, seekable: bool = False) -> BinaryIO:
        stream = self._open_stored()
        signature, size = stream.read(2), stream.seek(0, os.SEEK_END)
        stream.seek(0)
        if signature != b"\x1f\x8b":
            return stream
        limit = min(MAX_UNPACKED_BYTES, max(MAX_WHOLE_BYTES, 0 if seekable else _MAX_RATIO * size))
        with_limit = io.BufferedReader(_Unpacked(self, stream, limit), 1 << 16)
        return io.BytesIO(with_limit.read()) if seekable else with_limit

    def check_bytes(self, count: int, kind: str, advice: str) -> None:
        if count > MAX_WHOLE_BYTES:
            limit = f"{MAX_WHOLE_BYTES // 10**6} MB, the limit for a {kind}"
            raise ModelError(f"{self.name} holds more than {limit}. {advice}")

    def damaged(self, kind: str, error: object) -> ModelError:
        return ModelError(f"{self.name} is not a readable {kind} ({error}). Export it again.")

    def _open_stored(self) -> BinaryIO:
        if isinstance(self._file, Upload):
            return io.BytesIO(self._file.content)
        path = Path(os.path.expanduser(self._file))
        try:
            if path.is_file():
                return path.open("rb")
            problem = "is not an ordinary file" if path.exists() else "does not exist"
        except OSError as error:
            problem = f"cannot be read ({error.strerror})"
        raise ModelError(f"The log {path} {problem}. Check the path given as file.")


def check_rows(name: str, count: int) -> None:
    if count > MAX_ROWS:
        raise ModelError(
            f"{name} has more than {MAX_ROWS:,} rows, the limit for a log. Export a shorter period."
        )


class _Unpacked(io.RawIOBase):
    def __init__(self, source: Source, stored: BinaryIO, limit: int) -> None:
        self._source, self._gzip, self._limit = source, gzip.GzipFile(fileobj=stored), limit
        self._stored = stored

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._gzip.tell() > self._limit:
            raise ModelError(
                f"{self._source.name} unpacks to more than {self._limit // 10**6:,} MB, the limit "
                "for a gzip file of its size. Unpack it first, or export a shorter period."
            )
        try:
            return self._gzip.readinto(buffer)
        except (OSError, EOFError, zlib.error) as error:
            raise self._source.damaged("gzip file", error) from None

    def close(self) -> None:
        self._stored.close()
        super().close()
