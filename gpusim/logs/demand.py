"""When customers arrived, and when the log was watching for them."""

from dataclasses import dataclass

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.log import DAY, SECOND, Floats, Indices
from gpusim.logs.windows import Windows

_MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class Tally:
    """A row for each day that was watched, and a column for each interval of the day."""

    days: Indices  # Since 1970 if the log has dates.
    arrivals: Floats
    watched: Floats  # The share of the interval.
    timed: Floats  # The arrivals whose mean duration a report gives...
    work: Floats  # ...and their total duration.

    @property
    def rates(self) -> Floats:
        """Arrivals in each interval of a mean day, or NaN where it was never watched."""
        return ratio(self.arrivals.sum(axis=0), self.watched.sum(axis=0))

    @property
    def durations(self) -> Floats:
        return ratio(self.work.sum(axis=0), self.timed.sum(axis=0))


@dataclass(frozen=True)
class Demand:
    """A log has the `times` of arrivals. A report has the `counts` and `durations` of each window.

    Times are microseconds on the wall clock.
    """

    watched: Windows
    dated: bool
    times: Floats | None = None
    counts: Floats | None = None
    durations: Floats | None = None

    def tally(self, seconds: float) -> Tally:
        """By intervals that divide a day. A report's arrivals are even within its own intervals."""
        windows, length = self.watched, seconds * SECOND
        first, last, slots = (
            int(windows.opens[0] // DAY),
            int(windows.closes[-1] // DAY),
            DAY / length,
        )
        if (last - first + 1) * slots > _MOST_CELLS:
            raise ModelError(f"The log spans over {_MOST_CELLS:,} intervals. Choose fewer days.")
        edges = first * DAY + np.arange((last - first + 1) * round(slots) + 1) * length
        watched = windows.share_out(windows.closes - windows.opens, edges) / length
        timed = work = np.zeros_like(watched)
        if self.counts is None:
            assert self.times is not None
            arrivals = np.diff(np.searchsorted(np.sort(self.times), edges)).astype(float)
        else:
            arrivals = windows.share_out(self.counts, edges)
            if self.durations is not None:
                timed = windows.share_out(self.counts * (self.durations > 0), edges)
                work = windows.share_out(self.counts * np.nan_to_num(self.durations), edges)
        tables = [each.reshape(-1, round(slots)) for each in (arrivals, watched, timed, work)]
        seen = tables[1].sum(axis=1) > 1e-9
        return Tally(first + np.flatnonzero(seen), *(table[seen] for table in tables))


def sums(groups: Indices, amounts: Floats, count: int = 0) -> Floats:
    return np.bincount(groups, amounts, count).astype(float)


def ratio(amounts: Floats, bases: Floats) -> Floats:
    return (amounts / np.where(bases > 1e-6, bases, np.nan)).round(9)
