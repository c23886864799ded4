"""What a stored job says of itself. The scheduler imports this, so it imports nothing heavy."""

from collections.abc import Mapping
from typing import Any

from gpusim.reports.inputs import WHAT_INTERVALS_COVER

_MOST_LISTED = 50


def about(request: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 has neither version nor inputs, and only 0.1.0 wrote it."""
    inputs = request.get("inputs", ())
    facts = {
        "verb": request.get("verb", "estimate"),
        "model": _abridged(request.get("model")),
        "seed": request["run"]["seed"],
        "version": request.get("version", "0.1.0"),
        "inputs": [{key: each[key] for key in ("role", "name", "sha256")} for each in inputs],
    }
    notes = [note for each in inputs for note in (*each["notes"], *each["warnings"])]
    return facts | ({"notes": [*notes, WHAT_INTERVALS_COVER]} if notes else {})


def _abridged(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _abridged(item) for key, item in value.items()}
    if isinstance(value, list):
        return (
            list(map(_abridged, value))
            if len(value) <= _MOST_LISTED
            else f"<{len(value):,} values>"
        )
    return value if not isinstance(value, float) or abs(value) < float("inf") else str(value)
