"""Time zones: the local clock of a universal time, and the true order of local ones."""

import datetime
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from gpusim.logs.log import DAY, HOUR, SECOND, Floats, Instants, Mask

ABBREVIATIONS = {  # Hours ahead of UTC.
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AST": -4, "ADT": -3, "AKST": -9, "AKDT": -8, "HST": -10, "MSK": 3, "IST": 5.5, "JST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_EPOCH = datetime.datetime(1970, 1, 1)
_QUARTER = HOUR / 4  # Clocks change only on a quarter of an hour.


def abbreviations(zone: str | None) -> dict[str, float]:
    """Some, such as CST, have several meanings. Those of the user's own zone come first."""
    seasons = [datetime.datetime(2024, m, 1, tzinfo=ZoneInfo(zone)) for m in (1, 7) if zone]
    return ABBREVIATIONS | {f"{day:%Z}": _offset(day) / HOUR for day in seasons}


def in_zone(times: Instants, name: str) -> tuple[Instants, Mask]:
    """The times in this zone, and which of them could be either side of a change of the clocks.

    A time that the clocks skipped becomes NaN.
    """
    zone, known = ZoneInfo(name), times.absolute
    quarters, index = np.unique(
        np.nan_to_num(known // _QUARTER).clip(-2e6, 8e6), return_inverse=True
    )
    clocks = [_EPOCH + datetime.timedelta(minutes=15 * quarter) for quarter in quarters]
    if times.zoned:
        offset = np.array([_offset(zone.fromutc(c.replace(tzinfo=zone))) for c in clocks])[index]
        return replace(times, local=known + offset, utc_offset=offset), np.zeros(len(known), bool)
    before, after = (
        np.array([_offset(clock.replace(tzinfo=zone, fold=fold)) for clock in clocks])[index]
        for fold in (0, 1)
    )
    unsure = before > after
    for night in np.unique(known[unsure] // DAY):
        rows = np.flatnonzero(unsure & (known // DAY == night))
        rows = rows[::-1] if known[0] > known[-1] else rows
        # In a log that is in order, the repeated hour shows as one long step back.
        back = np.flatnonzero(np.diff(known[rows]) < -_QUARTER)
        if len(back) == 1:
            second = rows[back[0] + 1 :]
            before[second], unsure[rows] = after[second], False
    local: Floats = np.where(before < after, np.nan, known)
    return replace(times, local=local, utc_offset=before), unsure


def _offset(moment: datetime.datetime) -> float:
    return (moment.utcoffset() or datetime.timedelta()).total_seconds() * SECOND
