"""Empty days, stray dates, closed hours and repeated rows: found when real, and only then."""

import numpy as np
import pytest

from tests.logs.common import read

MONDAY = np.datetime64("2025-03-03T00:00:00")


def stamps(days, per_day, hours=(9, 17), seed=1):
    random = np.random.default_rng(seed)
    counts = random.poisson(per_day, len(days))
    seconds = 86400 * np.repeat(days, counts) + 3600 * random.uniform(*hours, counts.sum())
    return list(MONDAY + np.sort(seconds).astype("m8[s]"))


def arrivals(times, **keys):
    return read(["at", *times], timestamp="at", **keys)


@pytest.mark.parametrize(
    ("days", "per_day", "said"),
    [
        ([d for d in range(26) if d % 7 < 5], 100, "every Saturday, every Sunday"),
        ([d for d in range(700) if d % 7 < 5], 2, "every Saturday, every Sunday"),
        ([0, 1, 3, 4], 400, "2025-03-05"),
        ([0, 1, 400, 401], 400, "398 of the 402 days"),
    ],
)
@pytest.mark.parametrize("keys", [{}, {"hours": [9, 17]}])
def test_empty_days_do_not_dilute_the_rate(days, per_day, said, keys):
    log = arrivals(stamps(days, per_day), **keys)
    assert said in log.warnings[0]
    error = 4.5 / np.sqrt(per_day * len(days))
    assert log.arrivals.hourly_rates[9:17].sum() == pytest.approx(per_day, rel=error)


@pytest.mark.parametrize("per_day", [0.2, 1, 3])
def test_days_that_are_empty_by_chance_stay(per_day):
    for seed in range(10):
        log = arrivals(stamps(range(200), per_day, (0, 24), seed))
        assert (len(log.values), log.skipped, log.warnings) == (log.used - 1, {}, ())


def test_quiet_weekends_and_a_late_start_are_not_strays():
    times = ["2025-03-02T23:58:00", *stamps(range(5), 300), *stamps([5, 6], 12)]
    assert arrivals(times).skipped == {}


@pytest.mark.parametrize(
    "strays",
    [
        ["1970-01-01T00:00:00"] * 30,
        ["1899-12-30T00:00:00", "2099-12-31T00:00:00"],
        ["2024-03-03T10:00:00"] * 3,
        ["2025-02-25T10:00:00"] * 2,
        ["2025-03-02T09:30:00"],
    ],
)
def test_stray_dates_change_nothing(strays):
    times = stamps([0], 200)
    log = arrivals([*times[:5], *strays, *times[5:]])
    assert log.warnings[0].startswith("Row 7 ")
    assert log.skipped == {"with a stray date": len(strays)}
    assert log.values.tolist() == arrivals(times).values.tolist()


def test_a_night_belongs_to_the_day_on_which_it_starts():
    log = arrivals(stamps([0, 7, 14], 400, (22, 30)), hours=[22, 6])
    assert np.nanmean(log.arrivals.hourly_rates) == pytest.approx(50, rel=0.13)


@pytest.mark.parametrize(("hours", "advice"), [((9, 17), "[9, 17]"), ((20, 28), "[20, 4]")])
def test_closed_hours_are_named_even_in_a_short_log(hours, advice):
    times = stamps(range(3), 25, hours) + stamps(range(2), 0.5, (0, 24))
    assert f"hours = {advice}" in arrivals(times).warnings[0]


def test_ties_are_suspected_only_beyond_what_rounding_explains():
    for per_day in (2000, 20_000):
        assert arrivals(stamps([0], per_day)).warnings == ()
    times = stamps([0], 500)
    log = arrivals(times + times[::2] + times[::2])
    assert "repeat the exact time" in log._by_hour().warnings[0]
