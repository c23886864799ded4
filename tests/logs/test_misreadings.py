"""Exports that would give a wrong rate or mean if they were taken at face value."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import gpusim as gs
from gpusim.errors import ModelError
from gpusim.jobs.overview import Overview
from gpusim.logs import Upload
from gpusim.logs.keys import Format
from tests.logs.common import read
from tests.logs.test_coverage import MONDAY, arrivals, stamps

HALF = dt.timedelta(minutes=30)
STARTS = [dt.datetime(2025, 3, day, 8) + i * HALF for day in (17, 18) for i in range(16)]
COUNTS = np.random.default_rng(1).integers(20, 120, len(STARTS))
MEANS = np.random.default_rng(2).integers(160, 200, len(STARTS))
FRAME = pd.DataFrame({"start": STARTS, "calls": COUNTS})
KEYS = {"timestamp": "start", "count": "calls"}


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False, sep=";")


def assert_rates(log):
    expected = COUNTS.reshape(2, 8, 2).sum(axis=(0, 2)) / 2
    assert log.arrivals.hourly_rates[8:16].tolist() == expected.tolist()


@pytest.mark.parametrize(
    "form",
    [
        "{0:%d.%m.%Y %H.%M}",
        "{0:%Y-%m-%d_%H-%M-%S}",
        "{0:%d%b%Y:%H:%M:%S}",
        "{0:%Y年%m月%d日 %H:%M}",
        "{0:%I:%M %p %m/%d/%Y}",
        "{0:%d/%m/%Y %H:%M} - {1:%d/%m/%Y %H:%M}",
        "{0:%Y-%m-%dT%H:%M:%S}.000Z/{1:%Y-%m-%dT%H:%M:%S}.000Z",
    ],
)
def test_spellings_of_a_start(form):
    starts = [form.format(start, start + HALF) for start in STARTS]
    assert_rates(read(table(start=starts, calls=COUNTS), **KEYS))


def test_periods_and_json_with_a_schema():
    assert_rates(gs.read_log(FRAME.assign(start=FRAME.start.dt.to_period("30min")), **KEYS))
    assert_rates(read(FRAME.to_json(orient="table"), **KEYS))


def test_a_date_only_in_the_first_row_of_its_day():
    days = [start.date() if i % 16 == 0 else "" for i, start in enumerate(STARTS)]
    log = read(table(day=days, start=FRAME.start.dt.time, calls=COUNTS), date="day", **KEYS)
    assert_rates(log)
    assert log.notes == ("A blank day is read as the one above it.",)


def test_many_rows_with_no_time_are_not_dropped_in_silence():
    times = [time if i % 4 else "" for i, time in enumerate(stamps([0], 200))]
    log = read(table(kind="call", at=times), timestamp="at")
    assert "the rate is too low" in log.warnings[-1]


@pytest.mark.parametrize(
    ("name", "values", "is_right"),
    [
        ("Total Handle Time", COUNTS * MEANS, True),
        ("Total Handle Time", MEANS, True),
        ("Handle Time", MEANS, True),
        ("Handle Time", COUNTS * MEANS, False),
    ],
)
def test_total_durations_are_not_taken_for_means(name, values, is_right):
    log = read(table(start=STARTS, calls=COUNTS, **{name: values}), column=name, unit="s", **KEYS)
    assert np.allclose(log.values, MEANS) == is_right
    assert any("may be its total" in each for each in log.warnings) != is_right


def test_running_totals():
    running = COUNTS.reshape(2, -1).cumsum(axis=1).ravel()
    for counts in (running, COUNTS):
        log = read(table(start=STARTS, calls=counts), **KEYS)
        assert any("running totals" in each for each in log.warnings) == (counts is running)


def test_columns_for_days_are_not_added_up():
    text = table(start=["8:00", "9:00"], Mon=[5, 6], Tue=[7, 8])
    with pytest.raises(ModelError, match="Mon and Tue are different days"):
        read(text, timestamp="start", count=["Mon", "Tue"])


def test_an_outage_is_told_from_a_weekly_early_closing():
    times = np.array(stamps(range(21), 400))
    day, hour = np.divmod((times - MONDAY).astype(int) // 3600, 24)
    for closed, count in ((day == 9, 1), (day % 7 == 5, 0)):
        warnings = arrivals(times[~closed | (hour < 11)]).warnings
        assert sum("No row lies between 2025-03-12T10:5" in each for each in warnings) == count
        assert sum("No row lies" in each for each in warnings) == count


@pytest.mark.parametrize(
    ("lines", "keys", "said"),
    [
        (["a", "3", "None", "Unknown"], {}, r'missing = \["None", "Unknown"\]'),
        (["a,b", "05:09.0,x", "47:10.3,x"], {"timestamp": "a"}, "drops the date and hour"),
        (["a", "2025-03-20 08:00"], {"where": {"a": {"above": "19.03.2025"}}}, "year first"),
    ],
)
def test_messages_name_the_cause(lines, keys, said):
    with pytest.raises(ModelError, match=said):
        read(lines, **keys)


def inspected(text):
    return Overview(Upload("log.csv", text.encode()), Format(), {}).to_dict()


def test_inspect_does_not_take_total_handle_time_for_the_count():
    job = inspected(table(start=STARTS, Offer=COUNTS, **{"Total Handle": COUNTS * MEANS}))["job"]
    assert 'count = "Offer", column = "Total Handle"' in job


def test_inspect_leaves_out_the_steps_of_slurm_jobs():
    times = stamps([0], 100)
    ids = [f"{job}{step}" for job in range(len(times)) for step in ("", ".batch", ".0")]
    found = inspected(table(JobID=ids, Submit=np.repeat(times, 3), Elapsed="1-00:00:00"))
    assert found["job"].count('where = { JobID = { not_like = "*.*" } }') == 2
    assert f"{len(times)} rows used" in found["notes"][0]
