"""Time zones: the local clock of a universal time, and the true order of local ones."""

import datetime
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from gpusim.logs.log import DAY, HOUR, SECOND, Instants, Mask

ABBREVIATIONS = {  # Hours ahead of UTC.
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AST": -4, "ADT": -3, "AKST": -9, "AKDT": -8, "HST": -10, "MSK": 3, "IST": 5.5, "JST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_QUARTER = HOUR / 4  # Clocks change only on a quarter of an hour.


def abbreviations(zone: str | None) -> dict[str, float]:
    """Some, such as CST, have several meanings. Those of the user's own zone come first."""
    seasons = [datetime.datetime(2024, m, 1, tzinfo=ZoneInfo(zone)) for m in (1, 7) if zone]
    return ABBREVIATIONS | {f"{day:%Z}": _offset(day) / HOUR for day in seasons}


def in_zone(times: Instants, name: str) -> tuple[Instants, Mask]:
    """And which could be either side of a change of the clocks. A skipped time becomes NaN."""
    zone, known = ZoneInfo(name), times.absolute
    plausible = np.nan_to_num(known // _QUARTER).clip(-2e6, 8e6)
    quarters, index = np.unique(plausible, return_inverse=True)
    clocks = [datetime.datetime(1970, 1, 1) + datetime.timedelta(minutes=15 * n) for n in quarters]
    if times.zoned:
        offset = np.array([_offset(zone.fromutc(c.replace(tzinfo=zone))) for c in clocks])[index]
        return replace(times, local=known + offset, utc_offset=offset), np.zeros(len(known), bool)
    passes = [[_offset(c.replace(tzinfo=zone, fold=fold)) for c in clocks] for fold in (0, 1)]
    before, after = np.array(passes)[:, index]
    unsure = before > after
    for night in np.unique(known[unsure] // DAY):
        rows = np.flatnonzero(unsure & (known // DAY == night))
        rows = rows[::-1] if known[0] > known[-1] else rows
        # In a log that is in order, the repeated hour shows as one long step back.
        back = np.flatnonzero(np.diff(known[rows]) < -_QUARTER)
        if len(back) == 1:
            second = rows[back[0] + 1 :]
            before[second], unsure[rows] = after[second], False
    return replace(times, local=np.where(before < after, np.nan, known), utc_offset=before), unsure


def _offset(moment: datetime.datetime) -> float:
    return (moment.utcoffset() or datetime.timedelta()).total_seconds() * SECOND
