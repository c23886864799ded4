"""When customers arrived, and when the log was watching for them."""

from dataclasses import dataclass

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.log import DAY, SECOND, Floats, Indices
from gpusim.logs.windows import Windows

_MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class Demand:
    """A log has the `times` of arrivals. A report has three `amounts` for each window: the
    arrivals, those of them whose mean duration it gives, and their total duration."""

    watched: Windows
    dated: bool
    times: Floats | None = None
    amounts: Floats | None = None

    @property
    def has_durations(self) -> bool:
        return self.amounts is not None and bool(self.amounts[1].any())

    def tally(self, seconds: float) -> tuple[Indices, Floats]:
        """The days that were watched, and tables by day and interval of the day: the share that
        was watched, and then each amount. A report's amounts are even within its own intervals."""
        windows, length, slots = self.watched, seconds * SECOND, round(86400 / seconds)
        first, last = int(windows.opens[0] // DAY), int(windows.closes[-1] // DAY)
        if (cells := (last - first + 1) * slots) > _MOST_CELLS:
            raise ModelError(f"The log spans over {_MOST_CELLS:,} intervals. Choose fewer days.")
        edges = first * DAY + np.arange(cells + 1) * length
        found = [windows.share_out((windows.closes - windows.opens) / length, edges)]
        if self.times is not None:
            found.append(np.diff(np.searchsorted(np.sort(self.times), edges)).astype(float))
        if self.amounts is not None:
            found += [windows.share_out(each, edges) for each in self.amounts]
        tables = np.reshape(found, (len(found), -1, slots))
        seen = tables[0].sum(axis=1) > 1e-9
        return first + np.flatnonzero(seen), tables[:, seen]


def sums(groups: Indices, amounts: Floats, count: int = 0) -> Floats:
    return np.bincount(groups, amounts, count).astype(float)


def ratio(amounts: Floats, bases: Floats) -> Floats:
    return (amounts / np.where(bases > 1e-6, bases, np.nan)).round(9)
