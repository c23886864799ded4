"""Check gaps against what the models assume: a steady rate and independent gaps.

The tests use gap / (gap + typical gap), which is bounded, so their null distributions hold for
heavy-tailed gaps too. A warning needs an effect that is both beyond chance and large enough to
matter, because in a long log every small departure is significant.
"""

from dataclasses import replace

import numpy as np

from gpusim.logs.demand import Demand, ratio
from gpusim.logs.log import HOUR, SECOND, ArrivalPattern, Floats, Indices
from gpusim.logs.windows import Windows

_LAGS = 20
_STRETCHES = 24
_MIN_GAPS = 50  # In a stretch or an hour, for its mean to be roughly normal.
_BEYOND_CHANCE = 4.5  # Standard deviations.
_RATE_RATIO = 1.25
_CORRELATION = 0.05
_POISSON_CV = 1.25
_LEAST_WATCHED = 0.25  # Of an hour. In less, a few arrivals would give a wild rate.


def diagnose(
    gaps: Floats, gap_starts: Floats, demand: Demand, in_seconds: bool, has_repeats: bool
) -> tuple[ArrivalPattern, list[str]]:
    """Describe gaps that are not all zero. Repeated rows would pass for bursts."""
    arrivals, windows = demand.times, demand.watched
    assert arrivals is not None
    scores = gaps / (gaps + np.median(gaps[gaps > 0][:: 1 + len(gaps) // 100_000]))
    scores -= scores.mean()
    stretches = np.array_split(gaps, np.clip(len(gaps) // _MIN_GAPS, 1, _STRETCHES))
    with np.errstate(divide="ignore"):
        stretch_rates = 1 / np.array([stretch.mean() for stretch in stretches])
    # Gaps that differ only by rounding are constant, and have no pattern.
    varies = (variance := np.einsum("i,i", scores, scores) / len(scores)) > 1e-10
    lags = range(1, min(_LAGS + 1, len(gaps)))
    covariances = np.array([np.einsum("i,i", scores[:-k], scores[k:]) for k in lags])
    by_hour = np.bincount(_hour_of_day(arrivals), minlength=24).astype(float)
    pattern = ArrivalPattern(
        rate=len(arrivals) * SECOND / float((windows.closes - windows.opens).sum()),
        hourly_rates=ratio(by_hour, windows.hours_watched()) if in_seconds else None,
        stretch_rates=stretch_rates,
        autocorrelation=covariances / (len(gaps) * variance if varies else np.inf),
        cv=float(gaps.std() / gaps.mean()),
    )
    closed = _closed_hours(pattern, demand)
    warnings = [_short_windows(len(gaps), len(arrivals)), _ties(gaps), closed]
    if varies and len(gaps) >= 2 * _MIN_GAPS:
        scores /= np.sqrt(variance)
        if not closed:
            warnings.append(_daily_cycle(pattern, scores, gap_starts) or _drift(pattern, scores))
        warnings.append(None if has_repeats else _bursts(pattern, len(gaps)))
    found = list(filter(None, warnings))
    if in_seconds:
        pattern = replace(pattern, _against_one_rate=tuple(found))
        pattern = _by_hour(pattern, gaps[:0] if has_repeats else gaps, gap_starts, windows)
    return pattern, found


def describe_report(demand: Demand, by_hour: tuple[str, ...]) -> ArrivalPattern:
    assert demand.amounts is not None
    seconds, counts = (demand.watched.closes - demand.watched.opens) / SECOND, demand.amounts[0]
    watched, arrivals = demand.tally(3600)[1].sum(axis=1)[:2]
    rate, rates = float(counts.sum() / seconds.sum()), ratio(arrivals, watched)
    expected = 3600 * rate * watched
    varies = (abs(arrivals - expected) > _BEYOND_CHANCE * np.sqrt(expected) + 1e-6).any()
    changing = (_changing(rates),) * bool(varies and _changing(rates))
    busy, stretches = tuple(np.flatnonzero(rates > 0).tolist()), counts / seconds
    return ArrivalPattern(rate, rates, stretches, np.empty(0), np.nan, busy, changing, by_hour)


def _by_hour(pattern: ArrivalPattern, gaps: Floats, starts: Floats, at: Windows) -> ArrivalPattern:
    """Judge the model in which arrivals are Poisson, at a rate for each hour of the day."""
    assert pattern.hourly_rates is not None
    seen, brief = pattern.hourly_rates > 0, at.hours_watched() < _LEAST_WATCHED
    warnings = [
        f"The log covers under 15 minutes of the hour from {hour}:00, so that hour is left out."
        for hour in np.flatnonzero(seen & brief)
    ]
    some = slice(None, None, 1 + len(gaps) // 100_000)
    gaps, starts = gaps[some], starts[: len(gaps)][some]
    within = starts % HOUR + gaps * SECOND < HOUR
    scaled = gaps[within] * np.nan_to_num(pattern.hourly_rates)[_hour_of_day(starts[within])]
    if len(scaled) >= 2 * _MIN_GAPS and scaled.std() > _POISSON_CV * scaled.mean():
        warnings.append(
            "Even within an hour, arrivals come in bursts or differ from day to day: the "
            f"coefficient of variation of the gaps is {scaled.std() / scaled.mean():.1f}, where "
            "Poisson arrivals have 1. Real waits are likely to be longer than the model says."
        )
    hours = tuple(np.flatnonzero(seen & ~brief).tolist())
    return replace(pattern, _busy_hours=hours, _against_hourly_rates=tuple(warnings))


def _hour_of_day(times: Floats) -> Indices:
    hours = np.floor(times / HOUR).astype(np.int64)
    return hours - hours // 24 * 24  # Several times faster than %.


def _means_differ(sums: Floats, counts: Indices) -> bool:
    """Chi-square on the group means of standard scores, by Wilson and Hilferty's cube root."""
    large = counts >= _MIN_GAPS
    freedom = large.sum() - 1
    if freedom < 1:
        return False
    ratio = (sums[large] ** 2 / counts[large]).sum() / freedom
    spread = 2 / (9 * freedom)
    return bool(np.cbrt(ratio) > 1 - spread + _BEYOND_CHANCE * np.sqrt(spread))


def _daily_cycle(pattern: ArrivalPattern, scores: Floats, gap_starts: Floats) -> str | None:
    rates = pattern.hourly_rates
    # In less than a day, the partly watched first and last hours would give wild rates.
    if rates is None or gap_starts[-1] - gap_starts[0] < 24 * HOUR:
        return None
    hours = _hour_of_day(gap_starts)
    sums = np.bincount(hours, scores).astype(float)
    if not _means_differ(sums, np.bincount(hours)):
        return None
    return _changing(rates)


def _closed_hours(pattern: ArrivalPattern, demand: Demand) -> str | None:
    """Hours with almost no arrivals start no gaps, so a test of the gaps cannot see them."""
    if (rates := pattern.hourly_rates) is None:
        return None
    watched, mean, runs = demand.watched.hours_watched(), 3600 * pattern.rate, np.zeros(48, int)
    quiet = ~(rates > 0.5 * mean)
    for hour in range(48):  # Twice round the clock, for the night.
        runs[hour] = quiet[hour % 24] * (runs[hour - 1] + 1)
    end = int(runs.argmax())
    hours = (end - np.arange(runs[end])) % 24
    lost, seen = watched[hours].sum(), np.nansum((rates * watched)[hours])
    if lost < (4 if demand.dated else 8) or lost * mean < max(20, 7 * seen):
        return None
    opening, closing = (end + 1) % 24, (end - runs[end]) % 24 + 1
    return f"{_changing(rates)} Few come outside hours = [{opening}, {closing}]."


def _changing(rates: Floats) -> str:
    low, high = np.nanargmin(rates), np.nanargmax(rates)
    if rates[high] < _RATE_RATIO * rates[low]:
        return ""
    return (
        f"The arrival rate changes through the day, from {_round(rates[low])} an hour at "
        f"{low}:00 to {_round(rates[high])} an hour at {high}:00. A model with one steady rate "
        "understates the waits at busy times. Use hours and days to model one period at a time."
    )


def _drift(pattern: ArrivalPattern, scores: Floats) -> str | None:
    stretches = np.array_split(scores, len(pattern.stretch_rates))
    sums, counts = np.array([s.sum() for s in stretches]), np.array([len(s) for s in stretches])
    low, high = pattern.stretch_rates.min(), pattern.stretch_rates.max()
    if high < _RATE_RATIO * low or not _means_differ(sums, counts):
        return None
    scale, per = (1, "per unit of time") if pattern.hourly_rates is None else (3600, "an hour")
    return (
        f"The arrival rate drifts: stretches of the log run from {_round(low * scale)} to "
        f"{_round(high * scale)} {per}. A model with one steady rate understates the waits at "
        "busy times. Model a shorter, steadier period."
    )


def _bursts(pattern: ArrivalPattern, count: int) -> str | None:
    # Negative correlation is left alone: rounded timestamps cause it, and it shortens waits.
    for lags in (1, _LAGS):
        correlation = pattern.autocorrelation[:lags].mean()
        if correlation > max(_CORRELATION, _BEYOND_CHANCE / np.sqrt(count * lags)):
            return (
                f"Arrivals come in bursts: short gaps tend to follow short gaps (correlation "
                f"{correlation:.2f}, coefficient of variation {pattern.cv:.1f}). The model draws "
                "gaps independently, so real waits are likely to be longer than it says. To keep "
                'the bursts, replay the log itself with Replay, or kind = "replay".'
            )
    return None


def _ties(gaps: Floats) -> str | None:
    share = np.mean(gaps == 0)
    if share <= 0.5:
        return None
    return (
        f"{share:.0%} of the gaps are zero. Unless arrivals really come in batches, the "
        "timestamps are too coarse to give gaps. Export finer ones, or state a rate instead."
    )


def _short_windows(gaps: int, arrivals: int) -> str | None:
    windows = arrivals - gaps
    if windows == 1 or arrivals >= 10 * windows:
        return None
    return (
        f"The chosen hours hold only {arrivals / windows:.1f} arrivals at a time. Long gaps do not "
        "fit inside them, so the gaps that remain overstate the rate. Choose longer hours."
    )


def _round(rate: float) -> str:
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
