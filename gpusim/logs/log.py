"""What goes into the log reader, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Column = str | int  # A name, or a number counted from 1.


@dataclass(frozen=True)
class Upload:
    """A log held in memory. Its name appears in messages and is never opened."""

    name: str
    content: bytes = field(repr=False)


@dataclass(frozen=True, eq=False)
class ArrivalPattern:
    """The evidence on whether arrivals are steady and independent.

    Attributes:
        rate: Arrivals per unit of time watched, in the unit of the log's values.
        hourly_rates: Arrivals per hour in each of the 24 hours of the day, NaN for an hour that
            was not watched. None when the times are bare numbers.
        stretch_rates: The rate in successive stretches that hold equally many gaps.
        autocorrelation: The correlation of gaps at lags 1, 2, ..., with long gaps damped.
        cv: The standard deviation of the gaps over their mean.
    """

    rate: float
    hourly_rates: Floats | None
    stretch_rates: Floats
    autocorrelation: Floats
    cv: float
    # The hours of the day with enough data to staff, and the warnings that apply only to a model
    # with one rate, or only to one with a rate for each hour.
    _busy_hours: tuple[int, ...] = field(default=(), repr=False)
    _against_one_rate: tuple[str, ...] = field(default=(), repr=False)
    _against_hourly_rates: tuple[str, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False)
class Log:
    """Durations, or gaps between arrivals, taken from a file.

    Attributes:
        name: The file's name, without its folder.
        values: Durations in file order, or gaps in time order.
        unit: "s" if the caller stated a unit, else None. Clock times do not set it, so that they
            go with bare numbers just as a column of numbers does.
        in_seconds: Whether the values are known to be seconds, from `unit` or from clock times.
        used: The number of rows behind the values.
        skipped: The number of other rows, by reason.
        warnings: Sentences on whatever may make a model of these values misleading.
        arrivals: Diagnostics, when the values are gaps between timestamps.
        censored: Which values are only lower bounds, if the caller said.
    """

    name: str
    values: Floats
    unit: str | None
    in_seconds: bool
    used: int
    skipped: Mapping[str, int]
    warnings: tuple[str, ...] = ()
    arrivals: ArrivalPattern | None = None
    censored: Mask | None = None

    @property
    def summary(self) -> str:
        """One line: rows used, the mean, and rows skipped with reasons."""
        kind = "gap" if self.arrivals else "value"
        mean = f"{self.values.mean():.6g}{' s' if self.in_seconds else ''}"
        rows = "row" if self.used == 1 else "rows"
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
        used = f"{self.used:,} {rows} used (mean {kind} {mean})"
        if self.censored is not None:
            used += f", of which {self.censored.sum():,} censored"
        return f"{self.name}: {used}; skipped {reasons or 'none'}."

    def _by_hour(self) -> "Log":
        """With the warnings that concern a model of Poisson arrivals at each hour's own rate."""
        assert self.arrivals
        kept = [each for each in self.warnings if each not in self.arrivals._against_one_rate]
        warnings = dict.fromkeys([*kept, *self.arrivals._against_hourly_rates])
        return replace(self, warnings=tuple(warnings))
