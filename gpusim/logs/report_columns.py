"""Columns of an interval report that are not each interval's own count, or its mean duration."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.guesses import DAY_NAME, Guess
from gpusim.logs.keys import names_in
from gpusim.logs.log import DAY, Floats
from gpusim.logs.reading import Reading

_RISING = 12  # Intervals. A morning's counts may rise for fewer.


def check_one_day(reading: Reading) -> None:
    """Columns for several queues add up, but not those for several days."""
    names = [
        each.name for each in _named(reading, reading.selection.count or reading.selection.rate)
    ]
    if len(names) > 1 and all(re.search(DAY_NAME, name) for name in names):
        raise ModelError(
            f"In {reading.file}, {' and '.join(names[:2])} are different days, and their sum would "
            "be staffed as one. Give one of them, or save a row for each date and interval."
        )


def about_running_totals(opens: Floats, counts: Floats) -> Iterator[str]:
    steps = np.diff(counts)[np.diff(opens // DAY) == 0]
    if (steps >= 0).all() and np.count_nonzero(steps) >= _RISING * len(np.unique(opens // DAY)):
        yield (
            "The counts only ever rise through the day. If they are running totals, the rates are "
            "far too high, so save the arrivals of each interval alone."
        )


def as_means(reading: Reading, durations: Floats, counts: Floats) -> Floats:
    """A total grows in proportion to its count, and a mean does not."""
    columns = _named(reading, reading.selection.column)
    if any(each.is_named(r"\b(aht|att|avg|average|mean|per)\b") for each in columns):
        return durations
    names, both = " and ".join(each.name for each in columns), (durations > 0) & (counts > 0)
    as_mean, as_total = (np.log(durations[both] / base).var() for base in (1, counts[both]))
    if all(each.is_named(r"\b(total|tot|sum)\b") for each in columns):
        if both.sum() >= 6 and as_total < as_mean / 2:
            reading.notes.append(f"{names} is read as each interval's total, over its count.")
            return durations / np.where(counts > 0, counts, np.inf)
        doubtful = as_total <= 2 * as_mean
    else:
        doubtful = both.sum() >= 12 and as_total < as_mean / 3
    if doubtful:
        reading.warnings.append(
            f"{names} is read as each interval's mean, but may be its total. If so, the durations "
            "are far too long: divide the column by the number handled."
        )
    return durations


def _named(reading: Reading, columns: Any) -> list[Guess]:
    return [reading.guesses[reading.header.find(name)] for name in names_in(columns)]
