"""Read what a selection asks for: durations, the gaps between arrivals, or an interval report."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gpusim.errors import ModelError
from gpusim.logs import doubts
from gpusim.logs.coverage import uncovered_days
from gpusim.logs.demand import Demand, sums
from gpusim.logs.diagnostics import diagnose
from gpusim.logs.intervals import read_report
from gpusim.logs.keys import Format, Selection
from gpusim.logs.log import DAY, SECOND, Column, Floats, Instants, Log
from gpusim.logs.reading import Reading
from gpusim.logs.times import as_written, clock, on_dates, restrict, utc_warning, zoned


def read(file: Any, selection: Selection, form: Format) -> Log:
    reading, column = Reading(file, selection, form), selection.column
    if selection.is_report:
        return read_report(reading)
    if column is None and selection.start is None:
        if selection.timestamp is not None:
            return _gaps(reading)
        if len(reading.header.names) > 1:
            raise ModelError(
                f"Say what to read from {reading.file}: column for durations, start and end for "
                f"their difference, or timestamp for arrivals. {reading.header.describe()}"
            )
        column = 1
    times = clock(reading) if reading.schedule.is_chosen else None
    if times:
        restrict(reading, times)
    values, in_seconds = _differences(reading) if column is None else reading.amounts(column)
    censored = reading.censored() if selection.censored else None
    values = values[reading.kept]
    row_times = times.absolute[reading.kept] if times and selection.id is None else None
    if isinstance(column, Column):
        reading.warnings += doubts.about_durations(reading, values, reading.field(column))
    if selection.id is not None:
        customers = reading.merge_customers()
        totals, legs = sums(customers, values), np.bincount(customers)
        copies = len(values) >= len(legs) + 3 and np.allclose(values, (totals / legs)[customers])
        reading.notes += ["Rows with one id repeat one duration, which is counted once."] * copies
        values = totals / legs if copies else totals
        censored = None if censored is None else np.bincount(customers, censored) > 0
    if censored is not None:
        reading.warnings += doubts.about_patiences(values[~censored])
    return reading.log(values, in_seconds, censored=censored, _row_times=row_times)


def _differences(reading: Reading) -> tuple[Floats, bool]:
    start, end = reading.field(reading.selection.start), reading.field(reading.selection.end)
    starts, ends = as_written(reading, start, end)
    if "time of day" in (starts.kind, ends.kind):
        # An end just before its start is a fault in the log, not a service of nearly a day.
        lengths = (ends.absolute - starts.absolute) % DAY
        lengths[(ends.local % DAY < starts.local % DAY) & (lengths > DAY * 0.75)] -= DAY
        if reading.form.time_zone:
            starts = on_dates(reading, starts, start)
            ends = zoned(reading, Instants(starts.local + lengths, starts.kind), end)
            lengths = ends.absolute - starts.absolute
    else:
        lengths = zoned(reading, ends, end).absolute - zoned(reading, starts, start).absolute
        for field, times in ((start, starts), (end, ends)) if starts.kind == "dated" else ():
            # Programs write the start of 1970 or 1900 for a date that they do not have.
            early = (times.local < 2 * DAY) & (np.fmax(starts.local, ends.local) > 3650 * DAY)
            reading.reject(early, field, "a placeholder for a date")
    reading.reject(lengths < 0, end, "before the start")
    return lengths / SECOND, starts.kind != "number"


def _gaps(reading: Reading) -> Log:
    times, by_id = clock(reading), reading.selection.id is not None
    if by_id:
        at = times.absolute[reading.kept]
        firsts = reading.merge_customers(at)
        reading.warnings += doubts.about_ids(at - times.absolute[reading.kept][firsts], times)
    else:
        reading.warnings += doubts.about_even_rows(reading, times)
    reading.fields.clear()  # The text takes more memory than the times.
    pa.default_memory_pool().release_unused()
    windows = restrict(reading, times, uncovered_days(times, None, reading))
    absolute = local = times.absolute[reading.kept]
    if np.any(times.utc_offset):
        local = times.local[reading.kept][absolute.argsort(kind="stable")]
    in_order = bool((absolute[1:] >= absolute[:-1]).all())
    row_times = absolute if in_order else absolute.copy()
    absolute.sort()
    together = np.diff(windows.locate(local)) == 0 if len(windows.opens) > 1 else slice(None)
    gaps, starts = np.diff(absolute)[together] / SECOND, local[:-1][together]
    if not gaps.any():
        cause = "every gap is zero" if len(gaps) else "no two rows fall in the same period"
        raise ModelError(
            f"{reading.file} gives no time between arrivals: {cause}. "
            "Check timestamp, or select more rows."
        )
    demand, in_seconds = Demand(windows, times.kind == "dated", local), times.kind != "number"
    repeats = [] if by_id else doubts.about_repeats(reading, gaps)
    pattern, warnings = diagnose(gaps, starts, demand, in_seconds, bool(repeats))
    reading.warnings += [*repeats, *warnings, *doubts.about_dates(reading, times, gaps, starts)]
    if times.kind == "dated":
        reading.warnings += doubts.about_silences(gaps, starts, windows)
    by_hour = (*pattern._against_hourly_rates, *utc_warning(reading, times))
    pattern = replace(pattern, _against_hourly_rates=by_hour)
    return reading.log(gaps, in_seconds, arrivals=pattern, _demand=demand, _row_times=row_times)
