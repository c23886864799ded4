"""The five usual definitions of the service level, which differ over those who give up."""

from typing import Literal

from gpusim.errors import ModelError

Abandons = Literal["missed", "short_ignored", "early_ignored", "early_met", "ignored"]

# Those who are left out of the service level, and those who count as if served in time.
IGNORED = {
    "short_ignored": "gave_up_at_once",
    "early_ignored": "gave_up_early",
    "ignored": "gave_up",
}
FORGIVEN = {"early_met": "gave_up_early"}


def at_once(short_abandon: float | None) -> float:
    """The longest wait of one who gives up at once."""
    return 5.0 if short_abandon is None else short_abandon


def check(abandons: Abandons, short_abandon: float | None, in_seconds: bool) -> None:
    if abandons == "short_ignored" and short_abandon is None and not in_seconds:
        raise ModelError('abandons="short_ignored" needs short_abandon, in the model\'s unit.')
