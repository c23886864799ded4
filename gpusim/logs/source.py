"""A log's bytes, from a path or from memory, and the limits on its size."""

import io
import os
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

from gpusim.errors import ModelError
from gpusim.logs.log import Upload

MAX_ROWS = 10_000_000


class Source:
    def __init__(self, file: str | os.PathLike[str] | Upload) -> None:
        if not isinstance(file, str | os.PathLike | Upload):
            raise ModelError(f"file must be the path of a log, not {file!r}.")
        self._file = file
        # A Windows path splits at either kind of slash.
        self.name = PureWindowsPath(file.name if isinstance(file, Upload) else file).name

    def open(self) -> BinaryIO:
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

    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(4096)

    def check_rows(self, count: int) -> None:
        if count > MAX_ROWS:
            raise ModelError(
                f"{self.name} has more than {MAX_ROWS:,} rows, the limit for a log. "
                "Export a shorter period."
            )
