"""What is kept of a log once it has been read. It is plain data, so a stored job can hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

WHAT_INTERVALS_COVER = (
    "An interval that does not name the log's error covers simulation error only. None covers the "
    "ways in which the real system differs from the model."
)


@dataclass(frozen=True)
class InputRecord:
    role: str  # The key that it stands at, such as "service".
    name: str
    sha256: str
    notes: Sequence[str]
    warnings: Sequence[str]
    sketch: Mapping[str, Any]  # What `plots.log` draws.
    # For a log of waits, each quantity as it shows it, and the half-width of its 95% interval.
    observed: Mapping[str, Sequence[float]] = field(default_factory=dict)
