"""Interval reports and tables of rates: a row for each interval, and not for each customer."""

from dataclasses import replace

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs import report_columns
from gpusim.logs.coverage import uncovered_days
from gpusim.logs.demand import Demand, sums
from gpusim.logs.diagnostics import describe_report
from gpusim.logs.log import DAY, HOUR, SECOND, Floats, Indices, Instants, Log
from gpusim.logs.reading import Reading
from gpusim.logs.source import check_rows
from gpusim.logs.times import clock, restrict, utc_warning
from gpusim.logs.windows import Windows

_QUIET = 7  # An interval that expects fewer arrivals than this may have none, and so no row.
_MINUTE = 60 * SECOND


def read_report(reading: Reading) -> Log:
    selection, kept = reading.selection, reading.kept
    report_columns.check_one_day(reading)
    if selection.timestamp is None:
        counts, _ = reading.amounts(selection.count or selection.rate, counted=True)
        _, timed, work = _amounts(reading, counts)
        return reading.log(work[timed > 0] / timed[timed > 0], True, weights=timed[timed > 0])

    times, step = _starts(reading)
    listed = np.unique(times.local[kept])
    counts, _ = reading.amounts(selection.count or selection.rate, counted=True)
    lengths = np.full(len(listed), step) if selection.count else _until_next(listed, step)
    if not selection.count:
        counts *= lengths[np.searchsorted(listed[:-1], times.local)] / HOUR
    windows = restrict(reading, times, uncovered_days(times, counts, reading))
    amounts, starts = _amounts(reading, counts), times.local[kept]
    opens, index = np.unique(starts, return_inverse=True)
    if len(opens) < len(starts):
        _check_repeats(reading, times, index, amounts[0])
    if selection.count:
        reading.warnings += report_columns.about_running_totals(opens, sums(index, amounts[0]))
        opens = np.union1d(opens, _quiet(reading, opens, sums(index, amounts[0]), step, windows))
    lengths = lengths[np.searchsorted(listed, opens)]
    amounts = np.array([sums(np.searchsorted(opens, starts), each, len(opens)) for each in amounts])
    demand = Demand(Windows(opens, opens + lengths), times.kind == "dated", amounts=amounts)
    pattern = describe_report(demand, utc_warning(reading, times))
    reading.warnings += pattern._against_one_rate
    weights, totals = (amounts[0], lengths / SECOND) if selection.column is None else amounts[1:]
    values, weights = totals[weights > 0] / weights[weights > 0], weights[weights > 0]
    return reading.log(values, True, arrivals=pattern, weights=weights, _demand=demand)


def _starts(reading: Reading) -> tuple[Instants, float]:
    """And the usual length of an interval."""
    times, field = clock(reading), reading.field(reading.selection.timestamp)
    starts = times.local[reading.kept]
    if times.kind == "time of day" and np.sum(np.diff(starts) < 0) == 1 and starts[-1] < starts[0]:
        times.local[times.local < starts[0]] += DAY * (len(starts) > 2)  # A night shift.
    starts = np.unique(times.local[reading.kept])
    steps, often = np.unique(np.diff(starts), return_counts=True)
    # Quiet intervals may have no row, so the commonest step may be a multiple of the true one.
    step = float(steps[(3 * often >= often.max()).argmax()]) if len(steps) else DAY
    doubtful = step < _MINUTE and times.kind == "elapsed" and not reading.form.timestamp_unit
    if step >= DAY or doubtful:
        raise ModelError(
            f"{field.label} does not show intervals of a day. Check that timestamp has the times "
            "of two or more, date has the dates, and timestamp_unit is that of plain numbers."
        )
    if reading.selection.count:
        phases, often = np.unique(starts % step, return_counts=True)
        problem = f"not the start of an interval of {step / _MINUTE:g} min"
        hint = "For intervals of several lengths, give arrivals an hour as rate."
        reading.reject(times.local % step != phases[often.argmax()], field, problem, hint)
    if reading.guesses[field.position].is_named(r"^(?!.*(start|begin)).*\b(end|ending|until)\b"):
        reading.notes.append(f"{field.name} is read as the end of each interval.")
        times = replace(times, local=times.local - step)
    return times, step


def _until_next(starts: Floats, step: float) -> Floats:
    """A day's last rate holds for one step, or until midnight if the table starts then."""
    lengths, to_midnight = np.append(np.diff(starts), np.inf), DAY - starts % DAY
    if np.sum(lengths == step) >= 0.9 * np.sum(lengths < to_midnight):
        return np.minimum(lengths, step)  # A regular table, of which a few rows may be missing.
    last = to_midnight if starts[0] % DAY == 0 else np.minimum(step, to_midnight)
    return np.where(lengths <= to_midnight, lengths, last)


def _amounts(reading: Reading, counts: Floats) -> Floats:
    """Those of `Demand`. An interval with no arrivals has no mean, whatever its cell says."""
    means, in_seconds, column = np.zeros_like(counts), True, reading.selection.column
    if column is not None:
        means, in_seconds = reading.amounts(column, optional=reading.kept & (counts > 0))
    counts, means = counts[reading.kept], np.nan_to_num(means[reading.kept])
    if not (counts if column is None else means).any():
        what = "mean durations" if counts.any() else "arrivals"
        raise ModelError(f"{reading.file} has no {what} in the rows chosen.")
    if not in_seconds and reading.form.unit is None:
        raise ModelError(f'Give the unit of the means in {reading.file}, such as unit = "s".')
    if column is not None and counts[means > 0].any():
        means = report_columns.as_means(reading, means, counts)
    return np.array([counts, counts * (means > 0), counts * means])


def _check_repeats(reading: Reading, times: Instants, index: Indices, counts: Floats) -> None:
    """Rows for several queues add up. Rows for several days, copies and totals must not."""
    varied = [each for each in reading.others if len(set(each.filled)) > 1]
    days = [each.quoted for each in varied if each.is_day]
    queues = reading.selection.where or any(each.kind in (None, "codes") for each in varied)
    if times.kind != "dated" and (days or not queues):
        raise ModelError(
            f"{reading.file} has several rows for one time of day. If they are different days, "
            f"set {' = '.join(['date', *days[:1]])}, or choose one day with where."
        )
    totals, sizes, largest = sums(index, counts), np.bincount(index), np.zeros(index.max() + 1)
    np.maximum.at(largest, index, counts)
    halves = np.isclose(2 * largest, totals)[(sizes > 1) & (totals > 10)]
    if halves.sum() > 0.8 * len(halves):
        raise ModelError(
            f"In {reading.file}, intervals have a row that copies another or totals the others, "
            "which would count their arrivals twice. Remove those, or leave them out with where."
        )
    reading.warnings.append(
        f"{np.count_nonzero(sizes > 1):,} intervals have several rows, and their arrivals are "
        "added up. To staff one queue of several, choose it with where."
    )


def _quiet(reading: Reading, opens: Floats, counts: Floats, step: float, chosen: Windows) -> Floats:
    """The intervals that have no row because nobody came. Other missing ones were not watched."""
    check_rows(f"With its empty intervals, {reading.file}", int((opens[-1] - opens[0]) / step))
    grid = np.arange(opens[0], opens[-1], step)
    absent = grid[~np.isin(grid, opens) & (chosen.locate(grid) >= 0)]
    clocks, index = np.unique(opens % DAY, return_inverse=True)
    usual = sums(index, counts) / np.bincount(index)
    expected = np.interp(absent % DAY, clocks, usual, left=np.nan, right=np.nan)
    after = np.searchsorted(opens, absent)
    busy = np.minimum.reduce([expected, counts[after - 1], counts[after]]) >= _QUIET
    if len(holes := absent[busy & (opens[after] - opens[after - 1] <= 5 * step)]):
        first = str(np.datetime64(int(holes[0] // _MINUTE), "m")).removeprefix("1970-01-01T")
        reading.warnings.append(
            f"{len(holes):,} of the busy intervals have no count, from {first} on. "
            "Rates are taken from the rest. If intervals differ in length, give rates as rate."
        )
    return absent[expected < _QUIET]
