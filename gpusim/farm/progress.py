"""A progress bar on standard error."""

import sys
import time
from typing import Any

_QUIET_SECONDS = 0.5


class ProgressBar:
    """By default it appears only in a terminal or a notebook, once a run is no longer short."""

    def __init__(self, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._enabled = watched if wanted is None else wanted
        self._appears = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
        self._display: Any = None
        self._stage: tuple[str, int] | None = None

    def show(self, label: str, done: int, total: int) -> None:
        if not self._enabled or time.monotonic() < self._appears:
            return
        if self._display is None:
            self._display = _start_display()
        (bar,) = self._display.task_ids
        if self._stage != (label, total):
            self._stage = label, total
            self._display.reset(bar, description=label, total=total)
        self._display.update(bar, completed=done)

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()


def _start_display() -> Any:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    display = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    display.add_task("")
    display.start()
    return display
