"""What goes into the log reader, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from gpusim.logs.demand import Demand

Floats = NDArray[np.float64]
Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
Column = str | int  # A name, or a number counted from 1.

# Instants count microseconds: a float holds those exactly, so gaps carry no rounding noise.
SECOND = 1e6
HOUR = 3600 * SECOND
DAY = 24 * HOUR


@dataclass(frozen=True)
class Upload:
    """A log held in memory. Its name appears in messages and is never opened."""

    name: str
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Instants:
    """Wall-clock times, counted from 1970, from midnight, or from the log's own zero."""

    local: Floats
    kind: Literal["dated", "time of day", "elapsed", "number"]  # A number has no known unit.
    utc_offset: Floats | float = 0.0
    zoned: bool = False  # Whether the log says how they stand to UTC.

    @property
    def absolute(self) -> Floats:
        """Times whose differences hold even when the clocks change."""
        return self.local - self.utc_offset if np.any(self.utc_offset) else self.local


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

    An interval report has no gaps. Its stretches are its intervals, and its `cv` is NaN.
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
        values: Durations in file order, or gaps in time order. For an interval report, the mean
            duration in each interval, or without `column` its mean gap.
        unit: "s" if the caller stated a unit, else None. Clock times do not set it, so that they
            go with bare numbers just as a column of numbers does.
        in_seconds: Whether the values are known to be seconds, from `unit` or from clock times.
        used: The number of rows behind the values.
        skipped: The number of other rows, by reason.
        warnings: Sentences on whatever may make a model of these values misleading.
        arrivals: Diagnostics, when the values are gaps between timestamps.
        censored: Which values are only lower bounds, if the caller said.
        weights: For an interval report, the number of arrivals behind each value.
        notes: Sentences on how the file was read, where it took some judgement.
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
    weights: Floats | None = None
    notes: tuple[str, ...] = ()
    _demand: "Demand | None" = field(default=None, repr=False)
    # The instant of each row behind the values, in the file's order, if a timestamp was read.
    _row_times: Floats | None = field(default=None, repr=False)

    @property
    def summary(self) -> str:
        """One line: rows used, the mean, and rows skipped with reasons."""
        kind = "gap" if self._has_gaps else "value"
        mean = f"mean {kind} {self._mean:.6g}{' s' if self.in_seconds else ''}"
        if self.weights is not None:
            report = self._demand.amounts if self._demand else None
            total = np.sum(self.weights if report is None else report[0])
            mean = f"{round(total, 1):,.10g} arrivals, {mean}"
        rows = "row" if self.used == 1 else "rows"
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
        used = f"{self.used:,} {rows} used ({mean})"
        if self.censored is not None:
            used += f", of which {self.censored.sum():,} censored"
        return f"{self.name}: {used}; skipped {reasons or 'none'}."

    @property
    def _has_gaps(self) -> bool:
        return self._demand is not None and not self._demand.has_durations

    @property
    def _mean(self) -> float:
        if self.weights is not None and self.arrivals and self._has_gaps:
            return 1 / self.arrivals.rate  # Intervals with no arrivals count too.
        return float(np.average(self.values, weights=self.weights))

    def _without_one_rate(self) -> "Log":
        """Without the warnings that concern only a model with one steady rate of arrivals."""
        unwanted = self.arrivals._against_one_rate if self.arrivals else ()
        return replace(self, warnings=tuple(each for each in self.warnings if each not in unwanted))

    def _by_interval(self) -> "Log":
        """With those that concern a `Day`, which leaves out no hour."""
        warnings = self._by_hour().warnings
        return replace(self, warnings=tuple(x for x in warnings if "hour is left out" not in x))

    def _by_hour(self) -> "Log":
        """With the warnings that concern a model of Poisson arrivals at each hour's own rate."""
        assert self.arrivals
        warnings = (*self._without_one_rate().warnings, *self.arrivals._against_hourly_rates)
        return replace(self, warnings=tuple(dict.fromkeys(warnings)))
