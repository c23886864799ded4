"""What is kept of a log once it has been read. It is plain data, so a stored job can hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

SIMULATION_ERROR_ONLY = (
    "Intervals cover simulation error only. They leave out the sampling error of the log, and any "
    "way in which the real system differs from the model."
)


@dataclass(frozen=True)
class InputRecord:
    role: str  # The key that it stands at, such as "service".
    name: str
    sha256: str
    notes: Sequence[str]
    warnings: Sequence[str]
    sketch: Mapping[str, Any]  # What `plots.log` draws.
