"""Timestamps, windows and the warnings about arrivals."""

import datetime as dt

import numpy as np
import pytest

from gpusim.errors import ModelError
from gpusim.logs import Upload, read_log


def read(*lines, **keys):
    return read_log(Upload("log.csv", "\n".join(lines).encode()), **keys)


def arrivals(times, **keys):
    return read("t", *map(str, times), timestamp="t", **keys)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S+05:30",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%a %d %b %Y %H:%M:%S",
        "%Y%m%d%H%M%S",
    ],
)
def test_unsorted_timestamps_in_any_form(form):
    start = dt.datetime(2024, 1, 31, 12, 30)
    stamps = [(start + dt.timedelta(minutes=m)).strftime(form) for m in (700, 0, 60, 1)]
    assert arrivals(stamps).values.tolist() == [60, 3540, 38400]


@pytest.mark.parametrize(
    "dates", [("990228", "990301"), ("19990228", "19990301"), ("28/2/1999", "1/3/1999")]
)
def test_date_and_time_columns(dates):
    log = read("d,t", f"{dates[1]},0:00:05", f"{dates[0]},23:59:58", timestamp="t", date="d")
    assert log.values.tolist() == [7]


@pytest.mark.parametrize("dates", [("01/02/2024", "02/02/2024"), ("010224", "020224")])
def test_the_order_of_day_and_month_is_never_guessed(dates):
    stamps = [f"{date} 9:00:00" for date in dates]
    with pytest.raises(ModelError, match='date_order = "dmy" or "mdy"'):
        arrivals(stamps)
    assert arrivals(stamps, date_order="dmy").values == [86400]
    assert arrivals(stamps, date_order="mdy").values == [31 * 86400]


def test_offsets_keep_gaps_right_when_the_clocks_change():
    assert arrivals(["2024-10-27T02:59:00+02:00", "2024-10-27T02:01:00+01:00"]).values == [120]


def test_end_minus_start_crosses_midnight_but_does_not_run_backwards():
    rows = ["a,b", "9:00:00,9:03:00", "23:59:00,0:01:30"]
    assert read(*rows, start="a", end="b").values.tolist() == [180, 150]
    with pytest.raises(ModelError, match=r"row 4: .* before the start"):
        read(*rows, "9:00:05,9:00:00", start="a", end="b")


# Two weeks from Monday 1 January 2024, with an arrival every ten minutes.
FORTNIGHT = [dt.datetime(2024, 1, 1) + dt.timedelta(minutes=10 * i) for i in range(14 * 144)]


@pytest.mark.parametrize(
    ("keys", "hours", "windows"),
    [
        ({"hours": [9, 17]}, 14 * 8, 14),
        ({"hours": "9:30-12:00", "days": ["Sat", "sunday"]}, 4 * 2.5, 4),
        ({"days": "Sun-Thu"}, 10 * 24, 3),
        ({"days": dt.date(2024, 1, 3), "hours": [dt.time(22), dt.time(6)]}, 8, 1),
    ],
)
def test_no_gap_crosses_a_window(keys, hours, windows):
    log = arrivals(FORTNIGHT, **keys)
    assert log.used == 6 * hours
    assert log.values.tolist() == [600] * (log.used - windows)
    assert log.arrivals.rate == pytest.approx(1 / 600, rel=0.001)
    assert np.nanmedian(log.arrivals.hourly_rates) == pytest.approx(6)
    assert log.warnings == ()


def test_windows_restrict_durations_too():
    rows = ["t,talk", "2024-01-01 08:59:59,1", "2024-01-01 09:00:00,2", "2024-01-01 10:00:00,3"]
    assert read(*rows, column="talk", timestamp="t", hours=[9, 10]).values == [2]


@pytest.mark.parametrize(
    ("times", "keys", "message"),
    [
        ([5, 5, 5], {}, "every gap is zero"),
        ([5], {}, "no two rows"),
        (["9:00:00", "9:61:00"], {}, "row 3: t is '9:61:00'"),
        (["9:00:00", "9:01:00"], {"days": "Mon"}, "days needs dates"),
        ([1, 2], {"hours": [0, 1]}, "needs the unit"),
        (FORTNIGHT[:9], {"days": "Tue"}, "9 outside the chosen days"),
        (FORTNIGHT[:9], {"days": "Funday"}, "not a weekday"),
        (FORTNIGHT[:9], {"hours": [9, 10, 11]}, "hours must be"),
        (FORTNIGHT[:9], {"hours": [9, 25]}, "hours must be"),
    ],
)
def test_errors_name_the_cause(times, keys, message):
    with pytest.raises(ModelError, match=message):
        arrivals(times, **keys)


RENEWAL = {
    "Poisson": lambda rng, n: rng.exponential(60, n),
    "lognormal": lambda rng, n: rng.lognormal(2, 2.5, n),
    "Pareto": lambda rng, n: 20 * rng.pareto(1.2, n),
    "hyperexponential": lambda rng, n: rng.exponential(np.where(rng.random(n) < 0.05, 2000, 5)),
    "regular": lambda rng, n: np.full(n, 60.3),
}


@pytest.mark.parametrize("law", RENEWAL)
def test_a_renewal_log_raises_no_warning(law):
    rng = np.random.default_rng(1)
    for count in (120, 1000, 10_000):
        assert arrivals(RENEWAL[law](rng, count).cumsum().round(), unit="s").warnings == ()


def test_a_daily_cycle_is_reported_with_its_rates():
    rng = np.random.default_rng(2)
    times = rng.uniform(0, 20 * 86400, 20 * 24 * 60)
    times = times[(times % 86400 >= 43200) | (rng.random(len(times)) < 0.5)]
    log = arrivals(times, unit="s")
    assert "changes through the day" in log.warnings[0]
    # The standard error of an hour's rate is at most 4%.
    assert log.arrivals.hourly_rates == pytest.approx([30] * 12 + [60] * 12, rel=0.15)


def test_a_trend_is_reported():
    gaps = np.random.default_rng(3).exponential(np.linspace(1, 2, 5000))
    assert "rate drifts" in arrivals(gaps.cumsum()).warnings[0]


def test_correlated_gaps_are_reported():
    gaps = np.random.default_rng(4).exponential(1, 2000).repeat(2)
    log = arrivals(gaps.cumsum())
    assert "bursts" in log.warnings[-1]
    # Half of all neighbours are equal, and the rest are independent.
    assert log.arrivals.autocorrelation[:2] == pytest.approx([0.5, 0], abs=0.06)


def test_doubtful_timestamps_are_reported():
    assert "too coarse" in arrivals([0, 0, 0, 60, 60, 60]).warnings[0]
    assert "single day" in arrivals(["9:00:00", "9:00:30"]).warnings[0]
    assert "longer hours" in arrivals(FORTNIGHT, hours=[9, 9.5]).warnings[0]
    rows = ["d,t", "990207,9:00:00", "990209,9:00:00"]
    by_date = read(*rows, timestamp="t", date="d", where={"d": [990207, 990209]})
    assert "days instead" in by_date.warnings[0]


def test_aligned_clock_times_are_not_taken_for_one_timestamp():
    assert read("id t", "1 9:00:00", "2 9:00:30", timestamp="t").values == [30]
