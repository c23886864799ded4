"""One selection from one file: its rows, and the checked values and times in them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from gpusim.errors import ModelError
from gpusim.logs import durations, instants
from gpusim.logs.arrow import blanked, distinct, equal, matches, to_mask
from gpusim.logs.columns import Columns, is_among
from gpusim.logs.coverage import uncovered_days
from gpusim.logs.filters import failures
from gpusim.logs.formats import read_table
from gpusim.logs.guesses import Guess, guess_columns
from gpusim.logs.keys import Format, Selection, as_list
from gpusim.logs.layout import TOTAL
from gpusim.logs.log import DAY, Column, Floats, Indices, Instants, Log, Mask
from gpusim.logs.rows import Rows
from gpusim.logs.windows import Schedule, Windows
from gpusim.logs.workbooks import NO_VALUE
from gpusim.logs.zones import in_zone

IN_UTC = 'The times are in UTC. For local days and hours, set time_zone, such as "Europe/Berlin".'


class Reading:
    def __init__(self, file: Any, selection: Selection, form: Format) -> None:
        self.selection, self.form = selection, form
        self.schedule = Schedule(selection.days, selection.hours)
        self.table = read_table(file, selection.columns, form)
        self.header, self.columns = self.table.header, Columns(self.table, form)
        self.rows = Rows(self.table, selection.skip_invalid)
        for reason, mask in self.columns.not_data.items():
            self.rows.skip(mask, reason)
        self.columns.not_data.clear()
        self.rows.require_some()
        self._filter()

    @cached_property
    def guesses(self) -> list[Guess]:
        return guess_columns(self.table)

    @cached_property
    def others(self) -> list[Guess]:
        """The columns that the selection does not name."""
        return [each for each in self.guesses if each.position not in self.table.cells]

    def release(self) -> None:
        """Free the text, which takes more memory than the numbers read from it."""
        self.table.cells.update(dict.fromkeys(self.table.cells))
        pa.default_memory_pool().release_unused()

    def amounts(
        self, wanted: Any, counted: bool = False, within: Mask | None = None
    ) -> tuple[Floats, bool]:
        """Durations or counts, and whether the file shows them to be seconds.

        `wanted` is a column, a list to add up, or a choice by another column. Blanks give NaN.
        """
        within = self.rows.kept if within is None else within
        if isinstance(wanted, Mapping):
            by = self.header.find(as_list(wanted["by"])[0])
            cases = {value: columns for value, columns in wanted.items() if value != "by"}
            for mask, reason in failures(self.columns, self.rows, {by + 1: list(cases)}):
                self.rows.skip(mask, reason)
            parts = [
                (column, within & is_among(self.table.cells[by], [value]))
                for value, columns in cases.items()
                for column in as_list(columns)
            ]
        else:
            parts = [(column, within) for column in as_list(wanted)]
        total, written = None, {}
        for column, mask in parts:
            position = self.header.find(column)
            values, in_seconds = self._amount(position, mask, counted)
            if (values > 0).any():
                written[in_seconds] = self.header.label(position)
            total = (
                values
                if total is None
                else np.where(np.isnan(total), values, total + np.nan_to_num(values))
            )
        if len(written) > 1 and self.form.unit is None:
            raise ModelError(
                f"In {self.header.file}, {written[True]} shows its units, but {written[False]} "
                'has plain numbers. Give their unit, such as unit = "s".'
            )
        assert total is not None
        return total, True in written or (not written and in_seconds)

    def skip_blank(self, values: Floats, wanted: Any) -> None:
        names = [] if isinstance(wanted, Mapping) else map(self.header.find, as_list(wanted))
        label = " or ".join(map(self.header.label, names)) or "value"
        self.rows.skip(np.isnan(values), f"with no {label}")

    def times(self, *columns: Column) -> list[Instants]:
        """Columns that are written alike, as they stand in the file."""
        positions = [self.header.find(column) for column in columns]
        numbered = {self.columns.is_numbered(position) for position in positions}
        if len(numbered) > 1:
            raise ModelError(
                f"In {self.header.file}, one of {' and '.join(map(repr, columns))} holds clock "
                "times and the other plain numbers. Choose two columns of the same kind."
            )
        if numbered.pop():
            numbers = [self.columns.numbers(position) for position in positions]
            numbering = self.columns.numbering(positions, numbers)
            unit, meaning = numbering.unit(self.form, self.selection)
            if meaning:
                labels = " and ".join(map(self.header.label, positions))
                self.rows.notes.append(f"The numbers in {labels} are read as {meaning}.")
            found = [numbering.instants(each, unit, self.selection) for each in numbers]
        else:
            found = [self.columns.instants(position, self._any_day) for position in positions]
        for position, times in zip(positions, found, strict=True):
            self._check_times(position, times.local, "a readable time")
            if times.kind in ("number", "elapsed"):
                self.rows.reject(times.local < 0, position, "negative")
        return found

    def dated(self, times: Instants, column: Column) -> Instants:
        """With the dates of the `date` column, and in the time zone."""
        if self.selection.date is not None:
            if times.kind in ("number", "elapsed"):
                raise ModelError(
                    f"date needs times of day such as 9:30:00, but {self.header.file} has plain "
                    "numbers. Leave date out, or choose another column for the time."
                )
            position = self.header.find(self.selection.date)
            dates = self.columns.dates(position, self._any_day)
            self._check_times(position, dates, "a readable date")
            dates += times.local % DAY if times.kind == "dated" else times.local
            times = replace(times, local=dates, kind="dated")
        return self.zoned(times, column)

    def zoned(self, times: Instants, column: Column) -> Instants:
        zone = self.form.time_zone
        # A report has rows for the hour that the clocks skip, and its intervals keep their length.
        if zone is None or times.kind != "dated" or (self.selection.is_report and not times.zoned):
            return times
        times, unsure = in_zone(times, zone)
        skipped = f"a time that the clocks skip in {zone}"
        self.rows.reject(
            np.isnan(times.local), self.header.find(column), skipped, "Check time_zone."
        )
        if (unsure := unsure & self.rows.kept).any():
            self.rows.warnings.append(
                f"Row {self.rows.number(unsure)} is in the hour that the clocks repeat, and the "
                "order of the rows does not say in which pass. Such rows are put in the first."
            )
        return times

    def clock(self) -> Instants:
        """The time of each row."""
        column, file = self.selection.clock, self.header.file
        assert column is not None
        times = self.dated(self.times(column)[0], column)
        if self.selection.days is not None and times.kind != "dated":
            raise ModelError(f"days needs dates. Set date to the column of {file} that has them.")
        if self.selection.needs_calendar and times.kind == "number":
            key = "An interval report" if self.selection.is_report else "hours"
            raise ModelError(f'{key} needs the unit of the times in {file}, such as unit = "s".')
        if self.schedule.is_chosen and self.is_utc(times):
            self.rows.warnings.append(IN_UTC)
        self.rows.require_some()
        return times

    def is_utc(self, times: Instants) -> bool:
        return times.zoned and self.form.time_zone is None and not np.any(times.utc_offset)

    def watch(self, times: Instants, counts: Floats | None = None) -> Windows:
        """The chosen time that the log covers. Rows outside it are skipped."""
        return self.restrict(times, uncovered_days(times, counts, self.schedule, self.rows))

    def restrict(self, times: Instants, without: Any = ()) -> Windows:
        first = times.local.min(where=self.rows.kept, initial=np.inf)
        last = times.local.max(where=self.rows.kept, initial=-np.inf)
        windows = self.schedule.windows(first, last, without)
        if self.schedule.is_chosen or (len(without) and self.selection.is_report):
            reason = (
                "outside the chosen days and hours" if self.schedule.is_chosen else "on empty days"
            )
            self.rows.skip(windows.locate(times.local) < 0, reason)
            self.rows.require_some()
        return windows

    def customers(self) -> Indices:
        """For each row in use, the first such row with its id. A blank id matches no other."""
        assert self.selection.id is not None
        position = self.header.find(self.selection.id)
        ids = distinct(self.table.cells[position])[1][self.rows.kept]
        rows, firsts = np.arange(len(ids)), np.empty(ids.max(initial=0) + 1, int)
        firsts[ids[::-1]] = rows[::-1]
        return np.where(self.columns.absent(position)[self.rows.kept], rows, firsts[ids])

    def keep_one_row_each(self, chosen: Mask) -> None:
        assert self.selection.id is not None
        label = self.header.label(self.header.find(self.selection.id))
        self.rows.skip(self.rows.widened(~chosen), f"with the same {label} as another")

    def log(self, values: Floats, in_seconds: bool, **parts: Any) -> Log:
        self.rows.require_some()
        return Log(
            name=self.header.file,
            values=values,
            unit=None if self.form.unit is None else "s",
            in_seconds=in_seconds or self.form.unit is not None,
            used=int(np.count_nonzero(self.rows.kept)),
            skipped=self.rows.skipped,
            warnings=tuple(dict.fromkeys(self.rows.warnings)),
            notes=tuple(dict.fromkeys(self.rows.notes)),
            **parts,
        )

    @property
    def _any_day(self) -> bool:
        return not (self.selection.days or self.selection.start or self.form.time_zone)

    def _filter(self) -> None:
        rows, where, misfits = self.rows, self.selection.where or {}, self.table.misfits
        for position in map(self.header.find, (*where, *(self.selection.censored or ()))):
            self._reject_formulas(position, rows.kept)
        shifted = None if misfits is None or not misfits.any() else rows.kept & (misfits > 0)
        for mask, reason in failures(self.columns, rows, where):
            rows.skip(mask, reason)
        if misfits is None or shifted is None or not shifted.any():
            return
        # In a log of events with no header, each kind of row has its own length.
        if not any(self.header.names) and (
            where or isinstance(self.selection.column, Mapping) or set(self.table.cells) == {0}
        ):
            return
        used = shifted & rows.kept
        fields = misfits[(mask := used if used.any() else shifted).argmax()]
        problem = (
            f"{self.header.file}, row {rows.number(mask)}: there are {fields} fields where the "
            f"table has {self.table.width}"
        )
        if used.any():
            raise ModelError(
                f"{problem}. Fix the row, or save the log as CSV with its text in quotes."
            )
        rows.warnings.append(f"{problem}. where leaves it out, but its columns may have shifted.")

    def _amount(self, position: int, within: Mask, counted: bool) -> tuple[Floats, bool]:
        values, in_seconds = (
            (self.columns.numbers(position), False) if counted else self.columns.durations(position)
        )
        present = within & ~self.columns.absent(position)
        if (unread := present & ~np.isfinite(values)).any():
            self._reject_formulas(position, unread)
            expected = "a time in H:MM:SS or with units" if in_seconds else "a finite number"
            self.rows.reject(
                unread, position, f"not {expected}", forms="" if counted else durations.FORMS
            )
        self.rows.reject(present & (values < 0), position, "negative")
        values[~present] = np.nan
        return values, in_seconds

    def _check_times(self, position: int, values: Floats, expected: str) -> None:
        self.rows.skip(self.columns.absent(position), f"with no {self.header.label(position)}")
        if (unread := self.rows.kept & ~np.isfinite(values)).any():
            self.rows.skip(
                matches(blanked(self.table.cells[position], ~unread), TOTAL), "of totals"
            )
            self._reject_formulas(position, unread)
            self.rows.reject(unread, position, f"not {expected}", forms=instants.FORMS)

    def _reject_formulas(self, position: int, among: Mask) -> None:
        if position in self.table.numeric:
            self.rows.reject(
                among & to_mask(equal(self.table.cells[position], NO_VALUE)),
                position,
                "a formula with no stored value",
                "Open the workbook in a spreadsheet and save it, so that formulas are calculated.",
            )
