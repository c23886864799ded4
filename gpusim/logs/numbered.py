"""Times written as numbers: Unix times, a spreadsheet's day numbers, HHMM, or time elapsed."""

from dataclasses import dataclass

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.instants import DAY_NUMBER_OF_1970
from gpusim.logs.keys import PACKED_CLOCKS, Format, Selection, seconds_per_tick
from gpusim.logs.log import DAY, HOUR, SECOND, Floats, Instants

_UNIX_SECONDS = (6.3e8, 2.5e9)  # From 1990 to 2049.
_DAY_NUMBERS = (32874, 54789)


@dataclass(frozen=True)
class Numbering:
    """What a sample of the numbers says about their unit."""

    label: str
    numbers: Floats
    padded_to: int  # Digits, if the numbers are written with leading zeros.

    def unit(self, form: Format, selection: Selection) -> tuple[str | None, str | None]:
        """The unit, and if it is not the one stated, what the numbers were taken for."""
        stated = form.timestamp_unit or form.unit
        if not len(self.numbers) or stated in PACKED_CLOCKS:
            return stated, None
        unix = next((u for u in ("s", "ms", "us", "ns") if self._are_unix(u)), None)
        if form.timestamp_unit is None:
            of_day = selection.date is not None or selection.is_report
            if packed := self._packed(of_day):
                return packed, f"times of day written as {packed.upper()}"
            if self._are_day_numbers(stated, selection.is_report):
                return "d", "a spreadsheet's day numbers"
            if of_day and self.numbers.max() <= 24 and (stated is None or selection.column):
                fractions = self.numbers.max() <= 1 and (self.numbers % 1).any()
                return ("d", "fractions of a day") if fractions else ("h", "hours of the day")
        if unix is None or (stated and self._are_unix(stated)):
            return stated, None
        # A unit that was given for the durations says nothing about the timestamps.
        if stated is None or (form.timestamp_unit is None and selection.column is not None):
            needed = stated or selection.needs_calendar or form.time_zone
            return (unix, f"Unix times in {unix}") if needed else (None, None)
        if form.timestamp_unit and seconds_per_tick(stated) < seconds_per_tick(unix):
            return stated, None  # Time since a machine was started, perhaps.
        raise ModelError(
            f"{self.label} looks like Unix times in {unix}, and in {stated} its dates are not "
            f'plausible. Set timestamp_unit = "{unix}", or to the unit that it really has.'
        )

    def instants(self, numbers: Floats, unit: str | None, selection: Selection) -> Instants:
        if unit is None:
            return Instants(numbers * SECOND, "number")
        if unit in PACKED_CLOCKS:
            hours, rest = np.divmod(numbers * (100 if unit == "hhmm" else 1), 10000)
            minutes, seconds = np.divmod(rest, 100)
            clock = hours * HOUR + (60 * minutes + seconds) * SECOND
            valid = (minutes < 60) & (seconds < 60) & (clock >= 0) & (clock <= DAY)
            return Instants(np.where(valid, clock, np.nan), "time of day")
        tick = seconds_per_tick(unit) * SECOND
        times, dated = numbers * tick, tick == DAY and self._within(*_DAY_NUMBERS)
        if tick == DAY and self._are_whole_seconds(0.5 if selection.is_report else 0.06):
            times = np.round(times / SECOND) * SECOND
        if dated or self._are_unix(unit):
            times[numbers < 0] = np.nan
            return Instants(times - dated * DAY_NUMBER_OF_1970 * DAY, "dated", zoned=not dated)
        of_day = selection.date is not None and (self.numbers * tick <= DAY).all()
        return Instants(times, "time of day" if of_day else "elapsed")

    def _within(self, low: float, high: float) -> bool:
        """Stray values aside."""
        inside = (self.numbers > low) & (self.numbers < high)
        near = ~inside & (self.numbers > low / 2) & (self.numbers < 2 * high)
        return bool(2 * inside.sum() > len(inside) and 20 * near.sum() <= len(near))

    def _are_unix(self, unit: str) -> bool:
        return self._within(*(limit / seconds_per_tick(unit) for limit in _UNIX_SECONDS))

    def _are_whole_seconds(self, tolerance: float) -> bool:
        seconds = self.numbers * 86400
        return bool((abs(seconds - seconds.round()) < tolerance).all())

    def _are_day_numbers(self, stated: str | None, is_report: bool) -> bool:
        """Seconds since midnight lie in the same range, but have no reason to be n / 86400."""
        if not self._within(*_DAY_NUMBERS) or (stated and seconds_per_tick(stated) == 86400):
            return False
        fine = abs(self.numbers - self.numbers.round(3)) > 1e-9
        if fine.any() and (is_report or (fine.sum() > 3 and self._are_whole_seconds(0.06))):
            return True
        if fine.any() and np.subtract(*np.percentile(self.numbers, [90, 10])) < 400:
            raise self._ambiguous("a spreadsheet's day numbers", "d")
        return False

    def _packed(self, expected: bool) -> str | None:
        """Each plain number has a chance of 0.6 of ending in 00 to 59, as minutes must."""
        values = np.unique(self.numbers)
        values = values[values != 9999]  # A common mark for "not recorded".
        if not len(values) or values[0] < 0 or (values % 1).any():
            return None
        long = self.padded_to == 6 or np.median(values) > 2400
        clock = values if long else values * 100
        fits = (clock <= 240000) & (clock % 100 < 60) & (clock % 10000 < 6000)
        if fits.mean() < 0.98 or clock[-1] // 10000 == clock[0] // 10000 == 0:
            return None
        unit = PACKED_CLOCKS[bool(long)]
        if expected or self.padded_to == len(unit):
            return unit
        # Round numbers fit for another reason, and so do those that never leave one hundred.
        evidence = len(values) if (values % 25).any() and np.ptp(values // 100) else 0
        if evidence >= 19:
            return unit
        if evidence >= 8 and clock[0] >= 10000:
            raise self._ambiguous(f"times of day written as {unit.upper()}", unit)
        return None

    def _ambiguous(self, reading: str, unit: str) -> ModelError:
        return ModelError(
            f"{self.label}: values such as {self.numbers[0]:.12g} look like {reading}. Set "
            f'timestamp_unit = "{unit}" if they are, or else to their unit, such as "s".'
        )
