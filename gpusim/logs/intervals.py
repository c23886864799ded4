"""Interval reports and tables of rates: a row for each interval, and not for each customer."""

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.demand import Demand, ratio, sums
from gpusim.logs.diagnostics import describe_report
from gpusim.logs.log import DAY, HOUR, SECOND, Floats, Instants, Log
from gpusim.logs.reading import IN_UTC, Reading
from gpusim.logs.source import MAX_ROWS
from gpusim.logs.windows import Windows

_QUIET = 7  # An interval that expects fewer arrivals than this may have none, and so no row.


def read_report(reading: Reading) -> Log:
    selection, rows = reading.selection, reading.rows
    wanted = selection.rate if selection.count is None else selection.count
    times = None if selection.timestamp is None else reading.clock()
    if times is not None:
        step = _step(reading, times)
        if reading.guesses[reading.header.find(selection.timestamp or 1)].is_end:
            times = Instants(times.local - step, times.kind, times.utc_offset, times.zoned)
            rows.notes.append(
                "Each time is read as the end of its interval, as its column's name says."
            )
        listed = np.unique(times.local[rows.kept])
    counts, _ = reading.amounts(wanted, counted=True)
    reading.skip_blank(counts, wanted)
    rows.require_some()
    if times is not None:
        lengths = np.full(len(counts), step)
        if selection.rate is not None:
            lengths = _until_next(listed, step)[np.searchsorted(listed[:-1], times.local)]
            counts = counts * lengths / HOUR
        windows = reading.watch(times, counts)
    if not counts[rows.kept].any():
        raise ModelError(f"{reading.header.file} has no arrivals in the rows chosen.")
    means = None if selection.column is None else _means(reading, counts)
    if times is None:
        assert means is not None
        timed = rows.kept & (means > 0)
        return reading.log(means[timed], True, weights=counts[timed])

    kept = rows.kept
    opens, firsts, index = np.unique(times.local[kept], return_index=True, return_inverse=True)
    totals, closes = sums(index, counts[kept]), opens + lengths[kept][firsts]
    if len(opens) < len(index):
        _check_repeats(reading, times, index, counts[kept])
    durations = None
    if means is not None:
        weights = counts[kept] * (means[kept] > 0)
        durations = ratio(sums(index, weights * np.nan_to_num(means[kept])), sums(index, weights))
    quiet = (
        np.empty(0) if selection.count is None else _quiet(reading, opens, totals, step, windows)
    )
    order = np.append(opens, quiet).argsort()

    def with_quiet(values: Floats, filler: Floats | float) -> Floats:
        return np.append(values, np.broadcast_to(filler, len(quiet)))[order]

    watched = Windows(with_quiet(opens, quiet), with_quiet(closes, quiet + step))
    durations = None if durations is None else with_quiet(durations, np.nan)
    demand = Demand(watched, times.kind == "dated", None, with_quiet(totals, 0), durations)
    pattern = describe_report(demand, [IN_UTC] * reading.is_utc(times))
    rows.warnings += pattern._against_one_rate
    if means is None:
        values, weights = (
            ((closes - opens) / SECOND)[totals > 0] / totals[totals > 0],
            totals[totals > 0],
        )
    else:
        values, weights = means[kept & (means > 0)], counts[kept & (means > 0)]
    return reading.log(values, True, arrivals=pattern, weights=weights, _demand=demand)


def _step(reading: Reading, times: Instants) -> float:
    """The length of an interval: the commonest time from one start to the next."""
    rows, file = reading.rows, reading.header.file
    starts = np.unique(times.local[rows.kept])
    steps, frequencies = np.unique(np.diff(starts), return_counts=True)
    if not len(steps) or (step := float(steps[frequencies.argmax()])) >= DAY:
        raise ModelError(
            f"{file} needs at least two intervals in a day, to show their length and the time of "
            "day. Set timestamp to the column of times, and date to that of dates."
        )
    if reading.selection.count is not None:
        # Quiet intervals may have no row, so that the commonest step is a multiple of the true one.
        step = float(steps[0]) if 3 * frequencies[0] >= frequencies.max() else step
        phases, frequencies = np.unique(starts % step, return_counts=True)
        rows.reject(
            times.local % step != phases[frequencies.argmax()],
            reading.header.find(reading.selection.timestamp or 1),
            f"not the start of an interval of {step / SECOND / 60:g} min",
            "With count, intervals must have one length. If they do not, give rates as rate.",
        )
    return step


def _until_next(starts: Floats, step: float) -> Floats:
    """A day's last rate holds for one step, or until midnight if the table starts then."""
    lengths = np.append(np.diff(starts), np.inf)
    last = np.append(np.diff(starts // DAY) > 0, True)
    if np.sum(lengths[~last] == step) >= 0.9 * np.sum(
        ~last
    ):  # A regular table, with a few rows missing.
        return np.minimum(lengths, step)
    to_midnight = DAY - starts % DAY
    usual = to_midnight if starts[0] % DAY == 0 else np.minimum(step, to_midnight)
    return np.where(last, usual, lengths)


def _means(reading: Reading, counts: Floats) -> Floats:
    """An interval with no arrivals has no mean, whatever its cell says."""
    rows = reading.rows
    means, in_seconds = reading.amounts(reading.selection.column, within=rows.kept & (counts > 0))
    if not (means[rows.kept] > 0).any():
        raise ModelError(f"{reading.header.file} has no mean duration in the rows chosen.")
    if not in_seconds and reading.form.unit is None:
        raise ModelError(
            f'Give the unit of the means in {reading.header.file}, such as unit = "s".'
        )
    return means


def _check_repeats(reading: Reading, times: Instants, index: np.ndarray, counts: Floats) -> None:
    """Rows for several queues add up. Rows for several days, copies and totals must not."""
    file, sizes = reading.header.file, np.bincount(index)
    varied = [each for each in reading.others if len(set(each.filled)) > 1]
    if times.kind != "dated":
        days = [each for each in varied if each.is_day]
        if days or not (
            reading.selection.where or any(e.kind in ("labels", "text", "codes") for e in varied)
        ):
            raise ModelError(
                f"{file} has several rows for the same time of day. If they are different days, "
                f"set date{f' = {days[0].quoted}' if days and days[0].kind == 'dates' else ''}, or "
                "choose one day with where."
            )
    totals, largest = sums(index, counts), np.zeros(len(sizes))
    np.maximum.at(largest, index, counts)
    shared = (sizes > 1) & (totals > 10)
    halves = np.isclose(2 * largest, totals)[shared]
    if halves.any() and (halves.all() or (halves.sum() > 3 and halves.mean() > 0.8)):
        raise ModelError(
            f"In {file}, intervals have a row that copies another or totals the others, which "
            "would count their arrivals twice. Remove those rows, or leave them out with where."
        )
    reading.rows.warnings.append(
        f"{np.count_nonzero(sizes > 1):,} intervals have several rows, and their arrivals are "
        "added up. To staff one queue of several, choose it with where."
    )


def _quiet(
    reading: Reading, opens: Floats, counts: Floats, step: float, windows: Windows
) -> Floats:
    """The intervals that have no row because nobody came. Other missing ones were not watched."""
    if (opens[-1] - opens[0]) / step > 2 * MAX_ROWS:
        raise ModelError(f"{reading.header.file} spans too many intervals. Choose fewer days.")
    grid = np.arange(opens[0], opens[-1], step)
    absent = grid[~np.isin(grid, opens) & (windows.locate(grid) >= 0)]
    clocks, index = np.unique(opens % DAY, return_inverse=True)
    usual = sums(index, counts) / np.bincount(index)
    expected = np.interp(absent % DAY, clocks, usual, left=np.nan, right=np.nan)
    after = np.searchsorted(opens, absent)
    beside = np.minimum(counts[after - 1], counts[after])
    holes = absent[
        (expected >= _QUIET) & (beside >= _QUIET) & (opens[after] - opens[after - 1] <= 5 * step)
    ]
    if len(holes):
        first = str(np.datetime64(int(holes[0] // (60 * SECOND)), "m")).replace("T", " ")
        reading.rows.warnings.append(
            f"The count is missing for {len(holes):,} busy interval{'s' * (len(holes) > 1)} of "
            f"{step / SECOND / 60:g} min, from {first.removeprefix('1970-01-01 ')}. "
            "Rates are taken from the "
            "others. If the intervals differ in length, give arrivals an hour as rate."
        )
    return absent[expected < _QUIET]
