"""Interval reports, tables of rates, and `gpusim inspect`."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pytest

import gpusim as gs
from gpusim.errors import ModelError
from gpusim.jobs.files import parse_job
from gpusim.jobs.inputs import Reader, by_hour
from gpusim.logs import Upload
from gpusim.studies.hours import Hours, _with_mean
from tests.logs.common import read, workbook

COUNTS = [40, 48, 95, 105, 150, 142]
STARTS = [dt.datetime(2025, 5, 13, 8) + dt.timedelta(minutes=30 * i) for i in range(6)]
HOURLY = {8: 88, 9: 200, 10: 292}
HALF = dt.timedelta(minutes=30)


def report(spell=str, header="start,calls", days=(0,)):
    starts = [start + dt.timedelta(day) for day in days for start in STARTS]
    return [header, *(f"{spell(t)},{n}" for t, n in zip(starts, COUNTS * len(days), strict=True))]


def rates(lines, **keys):
    return Hours.of(read(lines, **{"timestamp": 1, "count": 2} | keys)).rates


@pytest.mark.parametrize(
    "spell",
    [
        str,
        "{:%H:%M}".format,
        "{:%I:%M %p}".format,
        "{:%H%M}".format,
        "{:%d/%m/%y %H:%M}".format,
        lambda t: f"{t:%H:%M}-{t + HALF:%H:%M}",
        lambda t: f"{t:%Y-%m-%d %I:%M %p} - {t + HALF:%I:%M %p}",
        lambda t: 100 * t.hour + t.minute,
        lambda t: t.hour + t.minute / 60,
        lambda t: round((t.hour + t.minute / 60) / 24, 6),
        lambda t: round((t - dt.datetime(1899, 12, 30)) / dt.timedelta(1), 6),
        lambda t: int(t.replace(tzinfo=dt.UTC).timestamp()),
    ],
)
def test_starts_in_any_spelling_are_read_with_count_and_stopped_without(spell):
    assert rates(report(spell)) == rates(report(spell)[1:]) == HOURLY
    with pytest.raises(ModelError, match='count = "calls"'):
        read(report(spell), timestamp=1)


def test_other_layouts():
    assert rates(report(lambda t: t + HALF, "interval end,calls")) == HOURLY
    assert rates(report(days=(0, 7, 14))) == HOURLY
    lines = report("{:%Y-%m-%d,%H:%M}".format, "day,start,calls", (0, 1))
    lines.insert(7, "2025-05-13,Total,580")
    assert rates(lines, timestamp="start", date="day", count="calls") == HOURLY
    with pytest.raises(ModelError, match='set date = "day"'):
        rates(lines, timestamp="start", count="calls")
    rows = [[t.time(), n] for t, n in zip(STARTS, COUNTS, strict=True)]
    assert rates(workbook(a=[["Week 20"], ["start", "calls"], *rows])) == HOURLY
    assert rates(report(), hours="9:30-10:30") == {9: 210, 10: 300}


@pytest.mark.parametrize("count", ['"1,063"', "1.063", "1\u202f063"])
def test_counts_with_separated_thousands(count):
    lines = ["at,calls", "8:00,937", f"8:30,{count}"]
    assert rates(lines) == {8: 2000}
    with pytest.raises(ModelError, match="looks like counts"):
        read(lines, timestamp=1)


def test_the_clock_may_pass_midnight_but_not_return_to_one_at_noon():
    night = ["22:00,30", "23:00,30", "0:00,20", "1:00,20"]
    assert rates(night) == rates(night, count=None, rate=2) == {22: 30, 23: 30, 0: 20, 1: 20}
    with pytest.raises(ModelError, match="24-hour clock"):
        rates(["11:00,10", "12:00,20", "1:00,30"])
    assert rates(["11-12 PM,10", "12-1 PM,20", "1-2 PM,30"]) == {11: 10, 12: 20, 13: 30}


def test_a_closed_day_of_zeros_is_left_out():
    zeros = [f"{start + dt.timedelta(1)},0" for start in STARTS]
    assert rates(report(days=(0, 2)) + zeros) == HOURLY


def test_a_missing_interval_is_empty_if_quiet_and_unknown_if_busy():
    assert rates(["8:00,2", "8:15,1", "8:45,1", "9:00,3", "9:15,1", "9:45,2"]) == {8: 4, 9: 6}
    log = read(["8:00,50", "8:15,50", "8:30,", "8:45,50"], timestamp=1, count=2)
    assert (Hours.of(log).rates, "from 08:30" in log.warnings[0]) == ({8: 200}, True)


def test_queues_add_up_but_copies_and_totals_do_not():
    rows = [f"{t},{n},{queue}" for t in STARTS for queue, n in (("a", 10), ("b", 30))]
    assert rates(rows) == dict.fromkeys(HOURLY, 80)
    for doubled in (rows + [f"{t},40,all" for t in STARTS], report() + report()[1:]):
        with pytest.raises(ModelError, match="count their arrivals twice"):
            rates(doubled)


def test_tables_of_rates():
    keys = {"count": None, "rate": 2}
    assert rates(report(), **keys) == {hour: count / 2 for hour, count in HOURLY.items()}
    assert rates(["hour,rate", "8,12.5", "9,30"], **keys) == {8: 12.5, 9: 30}
    steps = rates(["0:00,2", "7:30,10", "9:00,30", "18:00,4"], **keys)
    assert list(steps.values()) == [2] * 7 + [6, 10] + [30] * 9 + [4] * 6


@pytest.mark.parametrize("header", ["start,Anrufe", "start,שיחות", "start,Mon", "start,n", ""])
def test_counts_under_any_name_stop_a_reading_as_single_arrivals(header):
    with pytest.raises(ModelError, match="looks like counts"):
        read(report(header=header), timestamp=1)


def test_level_counts_with_no_telling_name_stop_it_too():
    rows = [f"{t},{n},{n + 99}" for t, n in zip(STARTS, (71, 59, 80, 64, 77, 68), strict=True)]
    with pytest.raises(ModelError, match="x looks like counts"):
        read(["start,x,y", *rows], timestamp=1)


def test_appointments_are_a_valid_log():
    random = np.random.default_rng(1)
    rows = [
        f"{STARTS[0] + i * HALF},{i + 1},{random.integers(1e5)},{random.integers(5, 40)},{i % 3},X"
        for i in range(16)
    ]
    log = read(["slot,visit,patient_id,minutes,room,doctor", *rows], timestamp="slot")
    assert (log.values.tolist(), log.warnings) == ([1800] * 15, ())
    assert read(report(), timestamp="start", id="start").used == 6


WITH_MEANS = "at,n,aht\n8:00,10,100\n8:30,30,200\n9:00,0,-\n9:30,20,400\n10:00,20,\n10:30,20,0\n"


@pytest.mark.parametrize("means_at", ["arrivals", "service"])
def test_each_hour_has_its_own_weighted_mean_duration(means_at):
    table = {"file": "a.csv", "timestamp": "at", "count": "n"}
    model = {"arrivals": table, "service": gs.Exponential(mean="1 min")}
    model[means_at] = table | {"column": "aht", "unit": "s"}
    reader = Reader(lambda name: Upload(name, WITH_MEANS.encode()), with_units=True)
    queue = gs.Queue(**reader.resolved(model, ""), servers=99)
    assert queue.arrivals.mean == pytest.approx(108)
    hours = Hours._from_data(json.loads(json.dumps(by_hour(reader.inputs)[1]._to_data())))
    assert hours.rates == {8: 40, 9: 20, 10: 40}
    means = [hours.model_at(queue, hour).service.mean for hour in hours.rates]
    assert means == pytest.approx([175, 400, 250])
    assert all(json.dumps(each.record().sketch, allow_nan=False) for each in reader.inputs)


@pytest.mark.parametrize(
    "law",
    [
        gs.Gamma(shape=2, rate="3/min"),
        gs.LogNormal(log_mean=1, log_sd=0.5),
        gs.HyperExponential(probabilities=[0.5, 0.5], rates=["1/s", "3/s"]),
        gs.Uniform(low=0, high="1 min"),
        gs.Lomax(shape=3, scale=2),
        gs.Empirical(values=[1, 4], unit="min"),
    ],
)
def test_a_law_keeps_its_shape_under_a_new_mean(law):
    scaled = _with_mean(law, 3 * law.mean)
    assert (scaled.mean, scaled.variance) == pytest.approx((3 * law.mean, 9 * law.variance))
    assert scaled._in_seconds == law._in_seconds


def test_fit_takes_a_report_to_be_exponential_and_says_so(command, tmp_path):
    (tmp_path / "a.csv").write_text(WITH_MEANS)
    flags = ["fit", tmp_path / "a.csv", "--count", "n", "--column", "aht", "--unit", "s"]
    found = json.loads(command(*flags, "--missing", "-", "--json").stdout)
    assert found["snippet"] == 'service = { dist = "exponential", mean = "250 s" }'
    assert "assumed, not tested" in found["warnings"][0]
    assert "only the means" in command(*flags, "--law", "gamma").stderr
    assert "mean of each interval" in read(WITH_MEANS, column="aht", missing="-").warnings[0]


def test_a_log_and_its_report_give_the_same_tally():
    times = [t + i * HALF / n for t, n in zip(STARTS, COUNTS, strict=True) for i in range(n)]
    for log in (read(["at", *times], timestamp=1), read(report(), timestamp=1, count=2)):
        days, (_, arrivals, *_) = log._demand.tally(1800)
        assert arrivals[0, 16:22] == pytest.approx(COUNTS)
        assert days.astype("M8[D]") == [np.datetime64("2025-05-13")]


@pytest.mark.parametrize(
    ("file", "holds", "keys"),
    [
        ("interval-report/intervals.csv", "timestamps counts durations", 'count = "Calls Offered"'),
        ("repeated-calls/legs.csv", "ids timestamps codes", 'id = "call_id"'),
        ("json-log/calls.jsonl", "timestamps labels durations", 'column = "duration"'),
        ("one-unit/requests.csv", "timestamps durations", 'unit = "ms"'),
    ],
)
def test_inspect_gives_a_job_that_loads(command, file, holds, keys):
    path = Path(__file__).parent / "exports" / file
    found = json.loads(command("inspect", path, "--json").stdout)
    assert [column["holds"] for column in found["columns"]] == holds.split()
    assert keys in found["job"]
    job = parse_job(found["job"].encode(), "job.toml", Path)
    for hour, rate in by_hour(job.inputs)[1].rates.items():
        assert found["rates"]["all"][hour] == pytest.approx(rate)
    assert found["job"] in command("inspect", path).stdout
