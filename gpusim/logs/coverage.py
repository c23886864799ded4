"""The days that a log really covers.

An export of three Mondays says nothing about the days between them, and one row dated 1970 says
nothing about the years since. Counting such time as watched would dilute every rate.

If N arrivals fall at random on D days, the chance that L given days get none is (1 - L/D)^N. Its
negative logarithm is their surprise. Where the days that do have arrivals vary more than Poisson
counts, by a factor f, a negative binomial scales the surprise by log(f) / (f - 1).
"""

import numpy as np

from gpusim.logs.log import DAY, Floats, Indices, Instants, Mask
from gpusim.logs.reading import Reading
from gpusim.logs.windows import MAX_DAYS, WEEKDAYS, weekday

_SURPRISE = 7  # With the logarithm of the number of days: once in a thousand logs, by chance.
_FAR = 30  # Days, and also interquartile ranges of the dates.


def uncovered_days(times: Instants, counts: Floats | None, rows: Reading) -> Indices:
    """Skip rows with stray dates, and give the days whose emptiness chance cannot explain."""
    local, dated = times.local[rows.kept], times.kind == "dated"
    if times.kind == "number" or np.ptp(local) < DAY / 2:
        return np.empty(0, int)
    local = np.divide(np.subtract(local, rows.schedule.dawn, out=local), DAY, out=local)
    step = 1 + len(local) // 9999
    origin = int(max(np.floor(local.min()), np.median(local[::step]) - MAX_DAYS))
    local -= origin
    day = local.clip(0, 2 * MAX_DAYS, out=local).astype(np.int32)
    totals = np.bincount(day, None if counts is None else counts[rows.kept]).astype(float)
    days = origin + np.arange(len(totals))
    chosen = rows.schedule.has(days)
    if not totals[chosen].any() or (len(days) > 2 * MAX_DAYS and not dated):
        return np.empty(0, int)

    # A log may start late in its first day and stop early in its last, and miss most arrivals.
    stray, parts, clock = np.zeros(len(days), bool), np.ones(len(days)), local[::step] % 1
    parts[0], parts[-1] = np.mean(clock >= local.min() % 1), np.mean(clock <= local.max() % 1)
    stray[chosen] = _strays(days[chosen], totals[chosen], parts[chosen])
    stray |= dated & (totals > 0) & (days < 2) & (2 * totals[days > 3650].sum() >= totals.sum())
    if stray.any():
        count = np.count_nonzero(mask := rows.widened(stray[day]))
        rows.warnings.append(
            f"Row {rows.number(mask)}{f' and {count - 1:,} more have' if count > 1 else ' has'} a "
            f"stray date ({_listed(days[stray], dated)}), far from the rest or on a day with "
            "almost no rows. Such rows are left out, so as not to dilute the rate."
        )
        rows.skip(mask, "with a stray date")
    present = np.flatnonzero(((totals if counts is None else np.bincount(day)) > 0) & ~stray)
    chosen[: present[0]] = chosen[present[-1] + 1 :] = False
    days, totals = days[chosen], np.where(stray, 0, totals)[chosen]
    empty = _unexplained(days, totals, dated)
    if empty.any():
        rows.warnings.append(
            f"{empty.sum():,} of the {len(days):,} days {'are' if empty.sum() > 1 else 'is'} "
            f"empty, beyond chance ({_listed(days[empty], dated, days)}). Rates and gaps "
            "leave out such days, as closed or not exported."
        )
    return days[empty]


def _strays(days: Indices, totals: Floats, parts: Floats) -> Mask:
    typical = np.quantile(totals, 0.5, weights=totals, method="inverted_cdf")
    low, high = np.quantile(days, [0.25, 0.75], weights=totals, method="inverted_cdf")
    far = np.maximum(low - days, days - high) > _FAR * max(1, high - low)
    alone = np.convolve(totals > 0, [1, 0, 1])[1:-1] == 0
    expected = typical * np.where(alone, 1, parts)
    thin = totals <= np.where(alone, 0.1 * expected, np.minimum(3, 0.05 * expected))
    surprise = expected * _discount(totals[~thin & ~far & (totals > 0)])
    beyond_chance = thin & (surprise > _SURPRISE + np.log(high - low + 1))
    return (totals > 0) & (beyond_chance | (far & (totals <= max(2, 0.2 * typical))))


def _unexplained(days: Indices, totals: Floats, dated: bool) -> Mask:
    """Runs of empty days, and weekdays that are always empty. Each find sharpens the next."""
    empty, found = totals == 0, np.zeros(len(days), bool)
    if empty.all() or not empty.any():
        return found
    runs = np.cumsum(~empty)
    closed = dated & ~np.isin(weekday(days), weekday(days[~empty]))
    weight = totals.sum() * _discount(totals[~empty])
    while True:
        left = empty & ~found
        lengths = np.maximum(np.bincount(runs, left)[runs], closed * (closed & left).sum())
        watched = len(days) - found.sum()
        new = left & (-weight * np.log1p(-lengths / watched) > _SURPRISE + np.log(watched))
        if not new.any():
            return found
        found |= new


def _discount(totals: Floats) -> float:
    whole = totals[1:-1]  # The first and last days may be partial.
    factor = whole.var(ddof=1) / whole.mean() if len(whole) > 2 else 1
    return float(np.log(factor) / (factor - 1)) if factor > 1.01 else 1.0


def _listed(days: Indices, dated: bool, among: Indices | None = None) -> str:
    """Dates, or weekdays if all of the log's are among them."""
    names = []
    if dated and among is not None and len(among) > 7:
        always = np.setdiff1d(weekday(days), weekday(np.setdiff1d(among, days)))
        names = [f"every {WEEKDAYS[number].title()}" for number in always]
        days = days[~np.isin(weekday(days), always)]
    names += [str(np.datetime64(int(day), "D")) if dated else f"day {day}" for day in days[:3]]
    return ", ".join(names) + (f" and {len(days) - 3:,} more" if len(days) > 3 else "")
