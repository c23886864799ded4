"""A log with a row for each arrival, and the signs that its rows are something else."""

from dataclasses import replace

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.demand import Demand
from gpusim.logs.diagnostics import diagnose, excess_ties
from gpusim.logs.log import DAY, HOUR, SECOND, Floats, Instants, Log
from gpusim.logs.reading import IN_UTC, Reading
from gpusim.logs.windows import weekday

_SOME = 20_000  # Enough rows to show a pattern.


def read_arrivals(reading: Reading) -> Log:
    selection, rows, header = reading.selection, reading.rows, reading.header
    times = reading.clock()
    if selection.id is not None:
        _keep_first_rows(reading, times)
    else:
        _check_not_counts(reading, np.sort(times.local[rows.kept][:_SOME]), times.kind != "number")
    windows = reading.watch(times)
    absolute = times.absolute[rows.kept]
    if np.any(times.utc_offset):
        order = absolute.argsort(kind="stable")
        absolute, local = absolute[order], times.local[rows.kept][order]
    else:
        absolute.sort()
        local = absolute
    kind, is_utc, naive = times.kind, reading.is_utc(times), not times.zoned
    del times
    reading.release()
    together = np.diff(windows.locate(local)) == 0 if len(windows.opens) > 1 else slice(None)
    gaps = np.diff(absolute)[together] / SECOND
    if not gaps.any():
        cause = "every gap is zero" if len(gaps) else "no two rows fall in the same period"
        raise ModelError(
            f"{header.file} gives no time between arrivals: {cause}. "
            "Check timestamp, or select more rows."
        )
    demand, starts = Demand(windows, kind == "dated", local), local[:-1][together]
    repeats = [] if selection.id is not None else _repeats(reading, gaps)
    pattern, warnings = diagnose(gaps, starts, demand, kind != "number", bool(repeats))
    rows.warnings += [*repeats, *warnings]
    if is_utc:
        pattern = replace(pattern, _against_hourly_rates=(*pattern._against_hourly_rates, IN_UTC))
    if kind == "dated" and naive and reading.form.time_zone is None:
        rows.warnings += _clock_change(gaps, starts)
    if kind == "time of day":
        rows.warnings.append(
            "The arrival times have no date, so they were read as a single day. If the log "
            "covers more, set date to its column of dates."
        )
    filtered = set(map(header.find, selection.where or ()))
    if selection.date is not None and header.find(selection.date) in filtered:
        rows.warnings.append(
            "Dates were chosen with where, so a gap may span the dates left out. "
            "Choose them with days instead."
        )
    return reading.log(gaps, kind != "number", arrivals=pattern, _demand=demand)


def _keep_first_rows(reading: Reading, times: Instants) -> None:
    customers, at = reading.customers(), times.absolute[reading.rows.kept]
    order = np.lexsort((at, customers))
    chosen = np.zeros(len(at), bool)
    chosen[order[np.diff(customers[order], prepend=-1) > 0]] = True
    if times.kind != "number" and (apart := abs(at - at[customers]) > DAY / 2).any():
        reading.rows.warnings.append(
            f"Row {reading.rows.number(reading.rows.widened(apart))} has the id of a row over 12 "
            "hours away. If ids are used again, or name people who come back, arrivals are missed."
        )
    reading.keep_one_row_each(chosen)


def _check_not_counts(reading: Reading, times: Floats, in_seconds: bool) -> None:
    """Appointments are evenly spaced too, so only a column of counts marks an interval report."""
    starts, sizes = np.unique(times, return_counts=True)
    steps, frequencies = np.unique(np.diff(starts), return_counts=True)
    if len(starts) < 2 or frequencies.max() < 0.5 * frequencies.sum():
        return
    step, even = steps[frequencies.argmax()], np.bincount(sizes).max() >= 0.9 * len(sizes)
    on_grid = (
        frequencies[np.isclose(steps / step, np.round(steps / step))].sum()
        >= 0.95 * frequencies.sum()
    )
    coarse = in_seconds and step >= 300 * SECOND and not starts[0] % (60 * SECOND)
    if not on_grid or not (coarse or (even and len(starts) > 3)):
        return  # In a busy log, every tick of the clock has some rows.
    named = [each for each in reading.others if each.kind in ("counts", "rates")]
    unnamed = [
        each
        for each in reading.others
        if each.kind == "unnamed numbers" and each.numbers.min() >= 0 and np.ptp(each.numbers)
    ]
    alone = sum(each.kind not in ("nothing", "labels") for each in reading.others) == 1
    likely = named + [
        each for each in unnamed if even and (alone or not each.name or each.is_smooth)
    ]
    for suspect in likely + unnamed:
        key = "rate" if suspect.kind == "rates" else "count"
        advice = f"If each row is an interval, set {key} = {suspect.quoted}."
        if not likely:
            reading.rows.warnings.append(
                f"The rows are evenly spaced, and each is read as one arrival. {advice}"
            )
            return
        raise ModelError(
            f"The rows of {reading.header.file} are evenly spaced, and "
            f"{reading.header.label(suspect.position)} looks like {key}s of arrivals. {advice} If "
            "each is one arrival, set id to a column that tells them apart, such as their time."
        )


def _repeats(reading: Reading, gaps: Floats) -> list[str]:
    """Transfers and ringing several phones give one call several rows."""
    advice = "If they are the same customer, as the legs of a call are, set id"
    for guess in (each for each in reading.others if each.names_customers):
        ids = [
            cell
            for cell, kept in zip(guess.cells, reading.rows.kept, strict=False)
            if kept and cell
        ]
        if len(ids) / 10 < (different := len(set(ids))) < 0.98 * len(ids):
            return [
                f"{len(ids) - different:,} of the first {len(ids):,} rows repeat the {guess.name} "
                f"of another, and each is read as an arrival. {advice} = {guess.quoted}."
            ]
    if ties := excess_ties(gaps):
        return [
            f"{ties:,} rows repeat the exact time of another, far more than chance explains, and "
            f"each is read as an arrival. {advice} to the column that names the customer."
        ]
    return []


def _clock_change(gaps: Floats, starts: Floats) -> list[str]:
    """A lone hour with no arrivals, early on a Sunday, is the usual trace of summer time."""
    for i in np.flatnonzero((gaps >= 3600) & (gaps < 7200))[:1000]:
        day, clock = divmod(starts[i], DAY)
        around = np.delete(gaps[max(0, i - 10) : i + 11], min(i, 10))
        if weekday(day) == 6 and clock < 3 * HOUR and len(around) > 5 and around.max() < 900:
            return [
                f"An hour is missing early on Sunday {np.datetime64(int(day), 'D')}. If the clocks "
                'changed then, set time_zone, such as "Europe/Berlin".'
            ]
    return []
