"""Signs that rows which can be read are not what the user takes them for."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.columns import Field
from gpusim.logs.guesses import CUSTOMER
from gpusim.logs.log import DAY, HOUR, SECOND, Floats, Instants
from gpusim.logs.reading import Reading
from gpusim.logs.windows import Windows, weekday

_SOME = 100_000  # Enough rows to show a pattern.


def about_durations(reading: Reading, values: Floats, field: Field) -> Iterator[str]:
    is_mean = reading.guesses[field.position].is_named(r"\b(aht|att|asa|avg|average|mean)\b")
    if is_mean and (counts := [each for each in reading.others if each.kind == "counts"]):
        yield (
            f"{field.name} seems to hold the mean of each interval, which varies far less than "
            f"single times do. If so, set count = {counts[0].quoted}."
        )
    if len(values) < 8 or values[0] == values[-1]:
        return
    if np.isclose(values[-1], values[:-1].sum(), rtol=1e-6, atol=0):
        yield f"The last value of {field.name} is the sum of the rest. If it is a total, remove it."
    elif len(totals := _subtotals(values)) > 1:
        row = reading.number(reading.widened(np.arange(len(values)) == totals[0]))
        yield (
            f"{len(totals):,} values of {field.name}, from row {row} on, are each the sum of those "
            "above. If they are totals, remove them, or leave them out with where."
        )
    elif len(values) >= 20 and (values[1:] >= values[:-1]).all():
        yield (
            f"The values of {field.name} only ever rise. If they are arrival times and not sorted "
            "durations, give the column as timestamp."
        )


def _subtotals(values: Floats) -> list[int]:
    """The ends of groups, if the column is nothing but groups that each end with their sum."""
    found: list[int] = []
    while 1 < len(rest := values[found[-1] + 1 if found else 0 :]) < _SOME and len(found) < 1000:
        running = np.cumsum(rest[:-1])
        fits = np.isclose(rest[1:], running, rtol=1e-6, atol=0) & (running > rest[0])
        if not fits.any():
            return []
        found.append(len(values) - len(rest) + 1 + int(fits.argmax()))
    return found


def about_patiences(patiences: Floats) -> Iterator[str]:
    if (zeros := np.count_nonzero(patiences == 0)) > 0.05 * len(patiences):
        yield (
            f"{zeros:,} of the {len(patiences):,} who gave up did so at time 0, which makes "
            "patience look short. If they left before joining the line, set missing = 0."
        )


def about_even_rows(reading: Reading, times: Instants) -> Iterator[str]:
    """Appointments are evenly spaced too, so only a column of counts marks an interval report."""
    starts, sizes = np.unique(times.local[reading.kept][:_SOME], return_counts=True)
    if len(starts) < 2:
        return
    steps = np.diff(starts) / (step := np.quantile(np.diff(starts), 0.4, method="lower"))
    # In a busy log every tick of the clock has some rows, but not equally many.
    even = np.bincount(sizes).max() >= 0.9 * len(sizes)
    coarse = times.kind != "number" and step >= 300 * SECOND and not starts[0] % (60 * SECOND)
    on_grid = np.mean(abs(steps - steps.round()) < 0.002) >= 0.95 and np.median(steps) < 2.1
    if not (on_grid and (coarse or (even and len(starts) > 3 and np.mean(steps < 1.1) > 0.7))):
        return
    named = [each for each in reading.others if each.kind in ("counts", "rates")]
    unnamed = [each for each in reading.others if each.kind == "unnamed" and np.ptp(each.numbers)]
    unnamed *= times.kind == "number" or bool(step >= 60 * SECOND)
    alone = sum(bool(each.kind) for each in reading.others) == 1
    likely = named + [g for g in unnamed if even and (alone or not g.name or g.varies_as_counts)]
    for suspect in (likely + unnamed)[:1]:
        key = "rate" if suspect.kind == "rates" else "count"
        advice = f"If each row is an interval, set {key} = {suspect.quoted}."
        if likely:
            raise ModelError(
                f"The rows of {reading.file} are evenly spaced, and "
                f"{reading.header.label(suspect.position)} looks like {key}s of arrivals. {advice} "
                "If each is one arrival, set id to their time, or to a column that names them."
            )
        yield f"The rows are evenly spaced, and each is read as one arrival. {advice}"


def about_repeats(reading: Reading, gaps: Floats) -> list[str]:
    """Transfers, and ringing several phones, give one call several rows."""
    advice = "and each counts as an arrival. If they are one customer, as a call's legs are, set id"
    for guess in (each for each in reading.others if each.is_named(CUSTOMER)):
        ids = list(filter(None, compress(guess.cells, reading.kept)))
        if len(ids) / 10 < (different := len(set(ids))) < 0.98 * len(ids):
            repeats = f"{len(ids) - different:,} of the first {len(ids):,} rows repeat"
            return [f"{repeats} the {guess.name} of another, {advice} = {guess.quoted}."]
    # With r arrivals to a tick of the clock, 1 - exp(-r) of the gaps above zero are one tick long,
    # and that share over r of the rows are the first in their tick.
    some = gaps[:_SOME]
    ties, positive = np.count_nonzero(some == 0), some[some > 0]
    single = (np.sum(positive < 1.5 * positive.min(initial=np.inf)) + 1) / (len(positive) + 2)
    expected = len(some) * (1 + single / np.log1p(-single))
    if ties < max(0.05 * len(some), 2 * expected + 4.5 * np.sqrt(expected)):
        return []
    ties = np.count_nonzero(gaps == 0)
    return [f"{ties:,} rows repeat the exact time of another, far beyond chance, {advice}."]


def about_ids(delays: Floats, times: Instants) -> Iterator[str]:
    if times.kind != "number" and (count := np.count_nonzero(delays > DAY / 2)):
        yield (
            f"{count:,} rows have the id of one over 12 hours earlier. If ids are used again, or "
            "name people who come back, arrivals are missed."
        )


def about_dates(reading: Reading, times: Instants, gaps: Floats, starts: Floats) -> Iterator[str]:
    if times.kind == "time of day":
        yield (
            "The arrival times have no date, so they were read as a single day. If the log "
            "covers more, set date to its column of dates."
        )
    placing = filter(None, (reading.selection.timestamp, reading.selection.date))
    for name in (reading.header.label(reading.header.find(column)) for column in placing):
        if (count := reading.skipped.get(f"with no {name}", 0)) > max(2, 0.05 * len(gaps)):
            yield f"{count:,} rows have no {name}. If they are arrivals too, the rate is too low."
    date, find = reading.selection.date, reading.header.find
    if date is not None and find(date) in map(find, reading.selection.where or ()):
        yield "Dates were chosen with where, so a gap may span those left out. Use days instead."
    # A lone hour with no arrivals, early on a Sunday, is the usual trace of summer time.
    naive = times.kind == "dated" and not (times.zoned or reading.form.time_zone)
    for i in np.flatnonzero((gaps >= 3600) & (gaps < 7200))[: 1000 * naive]:
        (day, time), around = divmod(starts[i], DAY), np.sort(gaps[max(0, i - 10) : i + 11])
        if weekday(day) == 6 and time < 3 * HOUR and len(around) > 6 and around[-2] < 900:
            yield (
                f"An hour is missing early on Sunday {np.datetime64(int(day), 'D')}. If the clocks "
                'changed then, set time_zone, as "Europe/Berlin".'
            )


def about_silences(gaps: Floats, starts: Floats, watched: Windows) -> Iterator[str]:
    """An outage of the logger need not empty a whole day. Closing times recur, by day or week."""
    least = max(30, 0.02 * len(gaps))
    for i in np.flatnonzero(gaps > max(3600, least * gaps.mean() / 2)):
        ends = starts[i] + np.array([0, gaps[i] * SECOND])
        for days in ((7, 14), (1, 2, 3)):
            others = ends + DAY * np.outer([-1, 1], days).reshape(-1, 1)
            opens, closes = watched.locate(others).T
            usable = (opens >= 0) & (opens == closes) & (abs(others[:, 0] - ends[0]) > np.ptp(ends))
            if len(usual := np.diff(np.searchsorted(starts, others[usable]))):
                break
        if len(usual) and usual.min() >= least:
            since, until = (np.datetime64(int(end), "us").astype("M8[m]") for end in ends)
            yield (
                f"No row lies between {since} and {until}, when other days have {usual.min():,} or "
                "more. If the log was not kept then, rates are too low, so choose other days."
            )
            return
