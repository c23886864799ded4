"""Parse a file once, then take any number of selections from it."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.columns import Columns
from gpusim.logs.diagnostics import diagnose
from gpusim.logs.instants import DAY, SECOND, Instants
from gpusim.logs.keys import Format, Selection, as_list
from gpusim.logs.log import ArrivalPattern, Column, Floats, Log, Upload
from gpusim.logs.rows import Rows
from gpusim.logs.source import Source
from gpusim.logs.windows import Windows, choose_windows


class LogFile:
    """The given columns of a file, read in one pass. Selections may use any of them."""

    def __init__(
        self, file: str | os.PathLike[str] | Upload, columns: Sequence[Column], form: Format
    ) -> None:
        self._columns = Columns(Source(file), columns, form)
        self._header = self._columns.table.header
        self._unit = None if form.unit is None else "s"

    def select(self, selection: Selection) -> Log:
        rows = self._filter(selection)
        log = self._read(selection, rows)
        if not selection.censored:
            return log
        marks = [
            rows.matching(self._header.find(column), as_list(wanted))
            for column, wanted in selection.censored.items()
        ]
        censored = np.logical_and.reduce(marks)[rows.kept]
        warnings = (*log.warnings, *_instant_departures(log.values[~censored]))
        return replace(log, censored=censored, warnings=warnings)

    def _read(self, selection: Selection, rows: Rows) -> Log:
        if selection.column is not None:
            return self._durations(selection, selection.column, rows)
        if selection.start is not None and selection.end is not None:
            return self._differences(selection, selection.start, selection.end, rows)
        if selection.timestamp is not None:
            return self._gaps(selection, rows)
        if len(self._header.names) == 1:
            return self._durations(selection, 1, rows)
        raise ModelError(
            f"Say what to read from {self._header.file}: column for durations, start and end for "
            f"their difference, or timestamp for arrivals. {self._header.describe()}"
        )

    def _filter(self, selection: Selection) -> Rows:
        rows = Rows(self._columns.table, selection.skip_invalid)
        for reason, mask in self._columns.not_data.items():
            rows.skip(mask, reason)
        rows.require_some()
        for column, wanted in (selection.where or {}).items():
            rows.keep_matching(self._header.find(column), as_list(wanted))
        return rows

    def _durations(self, selection: Selection, column: Column, rows: Rows) -> Log:
        self._restrict(selection, rows)
        position = self._header.find(column)
        values, clocks = self._columns.durations(position)
        self._check(rows, position, values, "a time in H:MM:SS" if clocks else "a finite number")
        rows.reject(values < 0, position, "negative")
        values = values[rows.kept]
        return self._log(values, clocks, rows, _oddities(values, self._header.label(position)))

    def _differences(self, selection: Selection, start: Column, end: Column, rows: Rows) -> Log:
        self._restrict(selection, rows)
        starts, ends = self._times(start, rows), self._times(end, rows)
        kinds = {starts.kind, ends.kind}
        if "number" in kinds and len(kinds) > 1:
            raise ModelError(
                f"In {self._header.file}, one of {start!r} and {end!r} holds clock times and the "
                "other plain numbers. Choose two columns of the same kind."
            )
        lengths = ends.absolute - starts.absolute
        if "time of day" in kinds:
            # An end just before its start is a fault in the log, not a service of nearly a day.
            backwards = ends.local % DAY < starts.local % DAY
            lengths %= DAY
            lengths[backwards & (lengths > DAY * 0.75)] -= DAY
        rows.reject(lengths < 0, self._header.find(end), "before the start")
        return self._log(lengths[rows.kept] / SECOND, "number" not in kinds, rows, [])

    def _gaps(self, selection: Selection, rows: Rows) -> Log:
        times, windows = self._place(selection, rows)
        absolute = times.absolute[rows.kept]
        if np.any(times.utc_offset):
            order = absolute.argsort(kind="stable")
            absolute, local = absolute[order], times.local[rows.kept][order]
        else:
            absolute.sort()
            local = absolute
        together = np.diff(windows.locate(local)) == 0 if len(windows.opens) > 1 else slice(None)
        gaps = np.diff(absolute)[together] / SECOND
        if not gaps.any():
            cause = "every gap is zero" if len(gaps) else "no two rows fall in the same period"
            raise ModelError(
                f"{self._header.file} gives no time between arrivals: {cause}. "
                "Check timestamp, or select more rows."
            )
        in_seconds = times.kind != "number" or self._unit is not None
        pattern, warnings = diagnose(gaps, local[:-1][together], local, windows, in_seconds)
        if times.kind == "time of day":
            warnings.append(
                "The arrival times have no date, so they were read as a single day. If the log "
                "covers more, set date to its column of dates."
            )
        filtered = set(map(self._header.find, selection.where or ()))
        if selection.date is not None and self._header.find(selection.date) in filtered:
            warnings.append(
                "Dates were chosen with where, so a gap may span the dates left out. "
                "Choose them with days instead."
            )
        return self._log(gaps, in_seconds, rows, warnings, pattern)

    def _restrict(self, selection: Selection, rows: Rows) -> None:
        if selection.days is not None or selection.hours is not None:
            self._place(selection, rows)

    def _place(self, selection: Selection, rows: Rows) -> tuple[Instants, Windows]:
        """Give each row its time, and skip those outside the chosen days and hours."""
        assert selection.clock is not None
        times = self._times(selection.clock, rows)
        if selection.date is not None:
            times = self._with_dates(times, selection.date, rows)
        file = self._header.file
        if selection.days is not None and times.kind != "dated":
            raise ModelError(f"days needs dates. Set date to the column of {file} that has them.")
        if selection.hours is not None and times.kind == "number" and self._unit is None:
            raise ModelError(f'hours needs the unit of the times in {file}, such as unit = "s".')
        rows.require_some()

        first = times.local.min(where=rows.kept, initial=np.inf)
        last = times.local.max(where=rows.kept, initial=-np.inf)
        windows = choose_windows(first, last, selection.days, selection.hours)
        if selection.days is not None or selection.hours is not None:
            rows.skip(windows.locate(times.local) < 0, "outside the chosen days and hours")
            rows.require_some()
        return times, windows

    def _times(self, column: Column, rows: Rows) -> Instants:
        position = self._header.find(column)
        times = self._columns.instants(position)
        self._check(rows, position, times.local, "a readable time")
        if times.kind == "number":
            rows.reject(times.local < 0, position, "negative")
        return times

    def _with_dates(self, times: Instants, column: Column, rows: Rows) -> Instants:
        if times.kind == "number":
            raise ModelError(
                f"date needs times of day such as 9:30:00, but {self._header.file} has plain "
                "numbers. Leave date out, or choose another column for the time."
            )
        position = self._header.find(column)
        dates = self._columns.dates(position)
        self._check(rows, position, dates, "a readable date")
        clock = times.local % DAY if times.kind == "dated" else times.local
        return replace(times, local=dates + clock, kind="dated")

    def _check(self, rows: Rows, position: int, values: Floats, expected: str) -> None:
        rows.skip(self._columns.absent(position), f"with no {self._header.label(position)}")
        rows.reject(~np.isfinite(values), position, f"not {expected}")

    def _log(
        self,
        values: Floats,
        in_seconds: bool,
        rows: Rows,
        warnings: Sequence[str],
        arrivals: ArrivalPattern | None = None,
    ) -> Log:
        rows.require_some()
        return Log(
            name=self._header.file,
            values=values,
            unit=self._unit,
            in_seconds=in_seconds or self._unit is not None,
            used=int(rows.kept.sum()),
            skipped=rows.skipped,
            warnings=tuple(warnings),
            arrivals=arrivals,
        )


def _instant_departures(patiences: Floats) -> list[str]:
    zeros = np.count_nonzero(patiences == 0)
    if zeros <= 0.05 * len(patiences):
        return []
    return [
        f"{zeros:,} of the {len(patiences):,} who gave up did so at time 0, which makes patience "
        "look short. If they left before joining the line, leave them out with missing = 0."
    ]


def _oddities(values: Floats, label: str) -> list[str]:
    """Signs that a column of valid numbers does not hold what the user thinks."""
    if len(values) < 20 or values[0] == values[-1]:
        return []
    if np.isclose(values[-1], values[:-1].sum(), rtol=1e-6, atol=0):
        return [f"The last value of {label} is the sum of the rest. If it is a total, remove it."]
    if (values[1:] >= values[:-1]).all():
        return [
            f"The values of {label} only ever rise. If they are arrival times and not sorted "
            "durations, give the column as timestamp."
        ]
    return []
