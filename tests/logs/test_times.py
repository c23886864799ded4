"""Timestamps, windows and the warnings about arrivals."""

import datetime as dt
import re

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
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M",
        "%Y-%m-%d %H:%M:%S EST",
        "%Y-%m-%d %H:%M:%S -0700 PDT",
        "%Y-%b-%d %I:%M:%S %p",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S CET %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        '"%B %d, %Y at %I:%M\u202f%p"',
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)",
        "[%d/%b/%Y:%H:%M:%S +0000]",
        "%d-%b-%y %I.%M.%S.000000 %p",
        "%d/%m/%Y %Hh%M",
    ],
)
def test_unsorted_timestamps_in_any_form(form):
    start = dt.datetime(2024, 1, 31, 12, 30)
    stamps = [(start + dt.timedelta(minutes=m)).strftime(form) for m in (700, 0, 60, 1)]
    assert read("t;n", *(f"{t};x" for t in stamps), timestamp="t").values.tolist() == [
        60,
        3540,
        38400,
    ]
    if not re.search(r"\(|\[|at|h|\.%M", form):  # These are several columns, if alone on a line.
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
        (["2024-01-01", "2024-01-02"], {"hours": [0, 9]}, "has only dates"),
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


def test_a_single_date_needs_no_order_unless_its_weekday_matters():
    stamps = ["01/02/2024 9:00", "01/02/2024 9:07"]
    assert arrivals(stamps).values == [420]
    with pytest.raises(ModelError, match="date_order"):
        arrivals(stamps, days="Thu")


def test_named_zones_keep_gaps_right_when_the_clocks_change():
    assert arrivals(["2024-11-03 01:59:00 EDT", "2024-11-03 01:01:00 EST"]).values == [120]


def test_the_repeated_hour_is_resolved_by_the_order_of_the_rows():
    stamps = [f"2024-10-27 {t}" for t in ("01:50", "02:10", "02:50", "02:05", "02:45", "03:00")]
    for order in (stamps, stamps[::-1]):
        log = arrivals(order, time_zone="Europe/Berlin")
        assert ((log.values / 60).tolist(), log.warnings) == ([20, 40, 15, 40, 15], ())
    assert "clocks repeat" in arrivals(sorted(stamps), time_zone="Europe/Berlin").warnings[0]
    with pytest.raises(ModelError, match=r"row 3: .* the clocks skip"):
        arrivals(["2024-03-31 01:30", "2024-03-31 02:30"], time_zone="Europe/Berlin")


def test_durations_across_a_change_of_the_clocks():
    keys = {"start": "a", "end": "b", "time_zone": "Europe/Berlin"}
    assert read("a,b", "2024-03-31 01:55,2024-03-31 03:05", **keys).values == [600]
    assert read("d,a,b", "2024-03-31,01:55,03:05", date="d", **keys).values == [600]


NOON_UTC = 1_749_556_800  # On Tuesday 10 June 2025.


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_unix_times_have_dates_and_local_hours(scale):
    stamps = [(NOON_UTC + seconds) * scale for seconds in (-60, 0, 30, 3600)]
    log = arrivals(stamps, days="Tue", hours=[8, 9], time_zone="America/New_York")
    assert log.values.tolist() == [30]
    assert "set time_zone" in arrivals(stamps, hours=[12, 13]).warnings[0]
    assert arrivals(stamps).values == pytest.approx(np.array([60, 30, 3570]) * scale)


def test_stray_unix_times_are_left_out_or_named():
    stamps = [NOON_UTC + i * i for i in range(40)]
    assert arrivals([0, *stamps, 1000 * NOON_UTC], unit="s").values.sum() == 39**2
    with pytest.raises(ModelError, match="row 2: t is '0'"):
        arrivals([0, *stamps])


def test_a_unit_that_gives_implausible_dates_is_stopped():
    stamps = [NOON_UTC, NOON_UTC + 30]
    with pytest.raises(ModelError, match='Set timestamp_unit = "s"'):
        arrivals(stamps, unit="ms")
    assert arrivals(stamps, unit="ms", timestamp_unit="s").values == [30]
    assert arrivals(stamps, timestamp_unit="ms").values == pytest.approx([0.03])
    with pytest.raises(ModelError, match=r"row 3: .* placeholder"):
        read(
            "a,b",
            *(f"{t},{NOON_UTC + 9}" for t in (NOON_UTC, 0, NOON_UTC)),
            start=1,
            end=2,
            unit="s",
        )


@pytest.mark.parametrize("form", ["{:02}{:02}", "{}{:02}", "{:02}{:02}00", "{}{:02}00"])
def test_packed_clock_times(form):
    minutes = np.arange(500, 800, 7)
    stamps = [form.format(*divmod(minute, 60)) for minute in minutes]
    assert arrivals(stamps, unit="min").values.tolist() == [420] * (len(minutes) - 1)


def test_numbers_that_may_be_packed_clocks_or_day_numbers_are_asked_about():
    clocks = [817, 819, 849, 854, 907, 911, 925, 937, 1003]
    fine = 45860 + np.random.default_rng(1).random(9).cumsum()
    for times, unit, seconds in ((clocks, "hhmm", 106 * 60), (fine, "d", np.ptp(fine) * 86400)):
        with pytest.raises(ModelError, match=f'timestamp_unit = "{unit}"'):
            arrivals(times, unit="s")
        assert arrivals(times, timestamp_unit=unit).values.sum() == pytest.approx(seconds)
        assert arrivals(times, timestamp_unit="s").values.sum() == pytest.approx(np.ptp(times))
