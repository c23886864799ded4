"""Where a run stands, and its bar on standard error."""

import sys
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

_QUIET_SECONDS = 0.5


class Standing(NamedTuple):
    stage: str  # Such as "estimating".
    done: int
    total: int
    estimates: Callable[[], Mapping[str, Any]] = dict  # Those so far, on demand.


class Progress:
    """By default the bar appears only in a terminal or notebook, once a run is no longer short."""

    def __init__(self, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._enabled = watched if wanted is None else wanted
        self._appears = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
        self._display: Any = None
        self._stage: tuple[str, int] | None = None
        self.latest: Standing | None = None

    def report(self, standing: Standing) -> None:
        self.latest = standing
        self.show(standing.stage, standing.done, standing.total)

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
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        *progress.Progress.get_default_columns(),
        progress.MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    display.add_task("")
    display.start()
    return display
