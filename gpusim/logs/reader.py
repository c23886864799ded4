"""Read what a selection asks for. Durations are read here."""

from typing import Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.arrivals import read_arrivals
from gpusim.logs.coverage import placeholders
from gpusim.logs.demand import sums
from gpusim.logs.filters import failures
from gpusim.logs.intervals import read_report
from gpusim.logs.keys import Format, Selection
from gpusim.logs.log import DAY, SECOND, Column, Floats, Instants, Log, Mask
from gpusim.logs.reading import Reading


def read(file: Any, selection: Selection, form: Format) -> Log:
    reading = Reading(file, selection, form)
    header = reading.header
    if selection.is_report:
        return read_report(reading)
    if selection.start is not None and selection.end is not None:
        return _differences(reading, selection.start, selection.end)
    if selection.column is not None:
        return _durations(reading, selection.column)
    if selection.timestamp is not None:
        return read_arrivals(reading)
    if len(header.names) == 1:
        return _durations(reading, 1)
    raise ModelError(
        f"Say what to read from {header.file}: column for durations, start and end for their "
        f"difference, or timestamp for arrivals. {header.describe()} gpusim inspect suggests a job."
    )


def _durations(reading: Reading, column: Any) -> Log:
    rows = reading.rows
    if reading.schedule.is_chosen:
        reading.restrict(reading.clock())
    values, in_seconds = reading.amounts(column)
    reading.skip_blank(values, column)
    rows.require_some()
    values, censored = values[rows.kept], _censored(reading)
    if isinstance(column, Column):
        rows.warnings += _oddities(reading, values, reading.header.find(column))
    if reading.selection.id is not None:
        customers = reading.customers()
        later = customers != np.arange(len(values))
        if later.sum() >= 3 and (values == values[customers]).all():
            rows.notes.append("Rows with the same id repeat one duration, so it is counted once.")
        else:
            values = sums(customers, values, len(values))
        return _one_each(reading, values, in_seconds, censored)
    return _finish(reading, values, in_seconds, censored)


def _differences(reading: Reading, start: Column, end: Column) -> Log:
    rows, find = reading.rows, reading.header.find
    if reading.schedule.is_chosen:
        reading.restrict(reading.clock())
    starts, ends = reading.times(start, end)
    if "time of day" in (starts.kind, ends.kind):
        # An end just before its start is a fault in the log, not a service of nearly a day.
        lengths = (ends.absolute - starts.absolute) % DAY
        lengths[(ends.local % DAY < starts.local % DAY) & (lengths > DAY * 0.75)] -= DAY
        if reading.form.time_zone:
            starts = reading.dated(starts, start)
            ends = reading.zoned(Instants(starts.local + lengths, starts.kind), end)
            lengths = ends.absolute - starts.absolute
    else:
        starts, ends = reading.zoned(starts, start), reading.zoned(ends, end)
        lengths = ends.absolute - starts.absolute
        for column, times in ((start, starts), (end, ends)) if starts.kind == "dated" else ():
            rows.reject(placeholders(times.local), find(column), "a placeholder for a date")
    rows.reject(lengths < 0, find(end), "before the start")
    rows.require_some()
    lengths, in_seconds = lengths[rows.kept] / SECOND, starts.kind != "number"
    if reading.selection.id is None:
        return _finish(reading, lengths, in_seconds, _censored(reading))
    # From the first start to the last end.
    customers, opens = reading.customers(), starts.absolute[rows.kept]
    opens = opens - opens[customers]
    if starts.kind == "time of day":
        opens = (opens + DAY / 2) % DAY - DAY / 2
    first, last = np.zeros((2, len(lengths)))
    np.minimum.at(first, customers, opens / SECOND)
    np.maximum.at(last, customers, opens / SECOND + lengths)
    return _one_each(reading, last - first, in_seconds, _censored(reading))


def _censored(reading: Reading) -> Mask | None:
    if not reading.selection.censored:
        return None
    tests = failures(reading.columns, reading.rows, reading.selection.censored)
    failed = [mask for mask, _ in tests] or [~reading.rows.kept]
    return ~np.logical_or.reduce(failed)[reading.rows.kept]


def _one_each(reading: Reading, values: Floats, in_seconds: bool, censored: Mask | None) -> Log:
    """Each customer's value is in the first row. One who was served in any row is censored."""
    customers = reading.customers()
    firsts = customers == np.arange(len(values))
    if censored is not None:
        censored = np.bincount(customers, censored, len(values))[firsts] > 0
    reading.keep_one_row_each(firsts)
    return _finish(reading, values[firsts], in_seconds, censored)


def _finish(reading: Reading, values: Floats, in_seconds: bool, censored: Mask | None) -> Log:
    patiences = values[:0] if censored is None else values[~censored]
    if (zeros := np.count_nonzero(patiences == 0)) > 0.05 * len(patiences):
        reading.rows.warnings.append(
            f"{zeros:,} of the {len(patiences):,} who gave up did so at time 0, which makes "
            "patience look short. If they left before joining the line, leave them out with "
            "missing = 0."
        )
    return reading.log(values, in_seconds, censored=censored)


def _oddities(reading: Reading, values: Floats, position: int) -> list[str]:
    """Signs that a column of valid numbers does not hold what the user thinks."""
    label = reading.header.label(position)
    if reading.guesses[position].is_mean:
        for counts in (each for each in reading.others if each.kind == "counts"):
            return [
                f"{label} seems to hold the mean of each interval, which varies far less than "
                f'single times do. If so, set count = "{counts.key}".'
            ]
    if len(values) < 8 or values[0] == values[-1]:
        return []
    if np.isclose(values[-1], values[:-1].sum(), rtol=1e-6, atol=0):
        return [f"The last value of {label} is the sum of the rest. If it is a total, remove it."]
    if subtotals := _subtotals(values):
        row = reading.rows.number(reading.rows.widened(np.arange(len(values)) == subtotals[0]))
        return [
            f"{len(subtotals):,} values of {label}, from row {row} on, are each the sum of those "
            "above. If they are totals, remove them, or leave them out with where."
        ]
    if len(values) >= 20 and (values[1:] >= values[:-1]).all():
        return [
            f"The values of {label} only ever rise. If they are arrival times and not sorted "
            "durations, give the column as timestamp."
        ]
    return []


def _subtotals(values: Floats) -> list[int]:
    """The ends of groups, if the column is nothing but groups that each end with their sum."""
    found: list[int] = []
    while 1 < len(rest := values[found[-1] + 1 if found else 0 :]) < 100_000 and len(found) < 1000:
        running = np.cumsum(rest[:-1])
        fits = np.isclose(rest[1:], running, rtol=1e-6, atol=0) & (running > rest[0])
        if not fits.any():
            return []
        found.append(len(values) - len(rest) + 1 + int(fits.argmax()))
    return found if len(found) > 1 else []
