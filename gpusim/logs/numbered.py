"""Times written as numbers: Unix times, a spreadsheet's day numbers, HHMM, or time elapsed."""

from collections.abc import Sequence

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.columns import Field
from gpusim.logs.instants import DAY_NUMBER_OF_1970
from gpusim.logs.keys import PACKED_CLOCKS, Format, Selection, seconds_per_tick
from gpusim.logs.log import DAY, HOUR, SECOND, Floats, Instants

_UNIX_SECONDS = (6.3e8, 2.5e9)  # From 1990 to 2049.
_UNIX_UNITS = ("s", "ms", "us", "ns")
_DAY_NUMBERS = (32874, 54789)


class Numbering:
    """The numbers in some columns of times, and what a sample of them says about their unit."""

    def __init__(self, fields: Sequence[Field], form: Format, selection: Selection) -> None:
        self._form, self._selection, self._label = form, selection, fields[0].label
        self._columns = [field.numbers() for field in fields]
        for field, numbers in zip(fields, self._columns, strict=True):
            numbers[field.absent | ~(abs(numbers) < 1e100)] = np.nan
        found = [each[np.isfinite(each)] for each in self._columns]
        self.numbers = np.concatenate([each[:: 1 + len(each) // 2000] for each in found])
        texts = [text for f in fields for text in f.sample[:1000].to_pylist() if text.isdecimal()]
        padded = len({*map(len, texts)}) == 1 and any(text[0] == "0" for text in texts)
        self._padded_to = len(texts[0]) if padded else 0

    def instants(self) -> tuple[list[Instants], str | None]:
        """And what the numbers were taken for, if not for the unit stated."""
        unit, meaning = self._unit(self._form.timestamp_unit, self._form.unit)
        return [self._in_unit(each, unit) for each in self._columns], meaning

    def _unit(self, own: str | None, shared: str | None) -> tuple[str | None, str | None]:
        stated, selection = own or shared, self._selection
        if not len(self.numbers) or own in PACKED_CLOCKS:
            return stated, None
        if own is None:
            of_day = selection.date is not None or selection.is_report
            if packed := self._packed(of_day):
                return packed, f"times of day written as {packed.upper()}"
            if self._are_day_numbers(stated):
                return "d", "a spreadsheet's day numbers"
            if of_day and self.numbers.max() <= 24:
                fractions = self.numbers.max() <= 1 and (self.numbers % 1).any()
                return ("d", "fractions of a day") if fractions else ("h", "hours of the day")
        unix = next(filter(self._are_unix, _UNIX_UNITS), None)
        # A shorter unit of their own may count from the start of a machine.
        if not unix or (own and seconds_per_tick(own) < seconds_per_tick(unix)):
            return stated, None
        needed = selection.needs_calendar or self._form.time_zone
        if self._are_unix(stated) if stated else not needed:
            return stated, None
        # A unit that was given for the durations says nothing about the timestamps.
        if stated is None or (own is None and selection.column is not None):
            return unix, f"Unix times in {unix}"
        raise self._ambiguous(f"Unix times, whose dates are not plausible in {stated}", unix)

    def _in_unit(self, numbers: Floats, unit: str | None) -> Instants:
        if unit is None:  # Unix times stay bare numbers, but 0 is not one of them.
            numbers[(numbers == 0) & any(map(self._are_unix, _UNIX_UNITS))] = np.nan
            return Instants(numbers * SECOND, "number")
        if unit in PACKED_CLOCKS:
            hours, rest = np.divmod(numbers * (100 if unit == "hhmm" else 1), 10000)
            minutes, seconds = np.divmod(rest, 100)
            clock = hours * HOUR + (60 * minutes + seconds) * SECOND
            valid = (minutes < 60) & (seconds < 60) & (clock >= 0) & (clock <= DAY)
            return Instants(np.where(valid, clock, np.nan), "time of day")
        tick = seconds_per_tick(unit)
        times, dated = numbers * tick * SECOND, tick == 86400 and self._within(*_DAY_NUMBERS)
        if self._selection.is_report or (dated and self._are_whole_seconds()):
            times = np.round(times / SECOND) * SECOND
        if dated or self._are_unix(unit):
            times[numbers < 0] = np.nan
            return Instants(times - dated * DAY_NUMBER_OF_1970 * DAY, "dated", zoned=not dated)
        of_day = self._selection.date is not None and (self.numbers * tick <= 86400).all()
        return Instants(times, "time of day" if of_day else "elapsed")

    def _within(self, low: float, high: float) -> bool:
        """Stray values aside."""
        inside = (self.numbers > low) & (self.numbers < high)
        near = ~inside & (self.numbers > low / 2) & (self.numbers < 2 * high)
        return bool(2 * inside.sum() > len(inside) and 20 * near.sum() <= len(near))

    def _are_unix(self, unit: str) -> bool:
        return self._within(*(limit / seconds_per_tick(unit) for limit in _UNIX_SECONDS))

    def _are_whole_seconds(self) -> bool:
        seconds = self.numbers * 86400
        return self._selection.is_report or bool((abs(seconds - seconds.round()) < 0.06).all())

    def _are_day_numbers(self, stated: str | None) -> bool:
        """Seconds since midnight lie in the same range, but have no reason to be n / 86400."""
        if not self._within(*_DAY_NUMBERS) or (stated and seconds_per_tick(stated) == 86400):
            return False
        fine = abs(self.numbers - self.numbers.round(3)) > 1e-9
        if fine.sum() > (0 if self._selection.is_report else 3) and self._are_whole_seconds():
            return True
        low, high = np.percentile(self.numbers, [10, 90])
        if fine.any() and 40179 < low <= high < min(low + 400, 51136):  # A year, from 2010 to 2039.
            raise self._ambiguous("a spreadsheet's day numbers", "d")
        return False

    def _packed(self, expected: bool) -> str | None:
        """Each plain number has a chance of 0.6 of ending in 00 to 59, as minutes must."""
        values = np.unique(self.numbers)
        if values[0] < 0 or (values % 1).any():
            return None
        long = self._padded_to == 6 or np.median(values) > 2400
        clock = values if long else values * 100
        fits = (clock <= 240000) & (clock % 100 < 60) & (clock % 10000 < 6000)
        if fits.mean() < 0.98 or clock[-1] // 10000 == clock[0] // 10000 == 0:
            return None
        unit = PACKED_CLOCKS[bool(long)]
        quarters = len(values) > 3 and (clock % 10000).any() and not (clock % 10000 % 1500).any()
        if expected or quarters or self._padded_to == len(unit):
            return unit
        # Round numbers fit for another reason, and so do those that never leave one hundred.
        evidence = len(values) * ((values % 25).any() or (clock // 100 % 25).any())
        if evidence >= 19 and np.ptp(values // 100):
            return unit
        if evidence >= 8 and np.ptp(values // 100) and clock[0] >= 10000:
            raise self._ambiguous(f"times of day written as {unit.upper()}", unit)
        return None

    def _ambiguous(self, reading: str, unit: str) -> ModelError:
        return ModelError(
            f"{self._label}: values such as {self.numbers[0]:.12g} look like {reading}. Set "
            f'timestamp_unit = "{unit}" if they are, or else to their unit, such as "s".'
        )
