"""Place the rows of a reading in time."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.arrow import blanked, first, matches
from gpusim.logs.columns import Field
from gpusim.logs.instants import FORMS, parse_dates, parse_instants
from gpusim.logs.layout import TOTAL
from gpusim.logs.log import DAY, HOUR, Floats, Instants
from gpusim.logs.numbered import Numbering
from gpusim.logs.reading import Reading
from gpusim.logs.windows import Windows
from gpusim.logs.zones import in_zone

_CUT = "A spreadsheet drops the date and hour like this when it saves a CSV. Use the original."


def clock(reading: Reading) -> Instants:
    """The time of each row."""
    selection, field, file = reading.selection, reading.field(reading.selection.clock), reading.file
    times = on_dates(reading, as_written(reading, field)[0], field)
    if selection.days is not None and times.kind != "dated":
        raise ModelError(f"days needs dates. Set date to the column of {file} that has them.")
    if selection.needs_calendar and times.kind == "number":
        key = "An interval report" if selection.is_report else "hours"
        raise ModelError(f'{key} needs the unit of the times in {file}, as timestamp_unit = "s".')
    some = times.local[:9999][reading.kept[:9999]]
    if selection.hours is not None and len(some) and not (some % DAY).any():
        raise ModelError(f"hours needs times of day, but {field.label} has only dates.")
    hours, back = some % DAY // HOUR, np.flatnonzero(np.diff(some) < -HOUR)
    if {*hours} <= {*range(1, 13)} and {(hours[i], hours[i + 1]) for i in back} == {(12, 1)}:
        raise ModelError(f"{field.label} goes from 12 to 1 o'clock. Save it with a 24-hour clock.")
    reading.warnings += utc_warning(reading, times) * reading.schedule.is_chosen
    return times


def utc_warning(reading: Reading, times: Instants) -> tuple[str, ...]:
    if not times.zoned or reading.form.time_zone or np.any(times.utc_offset):
        return ()
    return ('The times are in UTC. For local days and hours, set time_zone, as "Europe/Berlin".',)


def restrict(reading: Reading, times: Instants, without: Any = ()) -> Windows:
    """The chosen time, without these days. Rows outside it are skipped."""
    earliest = times.local.min(where=reading.kept, initial=np.inf)
    latest = times.local.max(where=reading.kept, initial=-np.inf)
    windows = reading.schedule.windows(earliest, latest, without)
    if reading.schedule.is_chosen or len(without):
        why = "outside the chosen days and hours" if reading.schedule.is_chosen else "on empty days"
        reading.skip(windows.locate(times.local) < 0, why)
    return windows


def as_written(reading: Reading, *fields: Field) -> list[Instants]:
    """The times in columns that are written alike."""
    names, selection = " and ".join(field.name for field in fields), reading.selection
    if len(numbered := {field.has_numbered_times() for field in fields}) > 1:
        raise ModelError(
            f"In {reading.file}, one of {names} holds clock times and the other plain numbers. "
            "Choose two columns of the same kind."
        )
    if True in numbered:
        numbering = Numbering(fields, reading.form, selection)
        found, meaning = numbering.instants()
        reading.notes += [f"The numbers in {names} are read as {meaning}."] * bool(meaning)
    else:
        found = [parse_instants(f.cells, f.label, reading.form, reading.any_day) for f in fields]
    for field, times in zip(fields, found, strict=True):
        _check(reading, field, times.local, "not a readable time")
        if times.kind in ("number", "elapsed"):
            reading.reject(times.local < 0, field, "negative")
    return found


def on_dates(reading: Reading, times: Instants, field: Field) -> Instants:
    """With the dates of the `date` column, and in the time zone."""
    if reading.selection.date is not None:
        if times.kind in ("number", "elapsed"):
            raise ModelError(
                f"date needs times of day such as 9:30:00, but {reading.file} has plain numbers. "
                "Leave date out, or choose another column for the time."
            )
        dates = reading.field(reading.selection.date)
        local = parse_dates(dates.cells, dates.label, reading.form, reading.any_day)
        if _heads_groups(reading, dates):
            reading.notes.append(f"A blank {dates.name} is read as the one above it.")
            above = np.maximum.accumulate(np.where(dates.absent, 0, np.arange(len(local))))
            local, dates.absent = local[above], dates.absent[above]
        _check(reading, dates, local, "not a readable date")
        local += times.local % DAY if times.kind == "dated" else times.local
        times = replace(times, local=local, kind="dated")
    return zoned(reading, times, field)


def _heads_groups(reading: Reading, dates: Field) -> bool:
    """Merged cells and pivot tables give a date only in the first row of its day."""
    blank = dates.absent[reading.kept]
    return bool(blank.mean() > 0.5 and not dates.absent[: reading.kept.argmax() + 1].all())


def zoned(reading: Reading, times: Instants, field: Field) -> Instants:
    zone = reading.form.time_zone
    # A report has rows for the hour that the clocks skip, and its intervals keep their length.
    if zone is None or times.kind != "dated" or (reading.selection.is_report and not times.zoned):
        return times
    times, unsure = in_zone(times, zone)
    reading.reject(np.isnan(times.local), field, f"a time that the clocks skip in {zone}")
    if (unsure := unsure & reading.kept).any():
        reading.warnings.append(
            f"Row {reading.number(unsure)} is in the hour that the clocks repeat, and the order of "
            "the rows does not say in which pass. Such rows are put in the first."
        )
    return times


def _check(reading: Reading, field: Field, values: Floats, problem: str) -> None:
    reading.skip(field.absent, f"with no {field.name}")
    if (unread := reading.kept & ~np.isfinite(values)).any():
        reading.skip(matches(blanked(field.cells, ~unread), TOTAL), "of totals")
        is_cut = re.fullmatch(r"\d\d:\d\d\.\d", first(field.cells, unread))
        reading.reject(unread, field, problem, _CUT if is_cut else FORMS)
