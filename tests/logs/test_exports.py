"""One small invented export for each way in which real ones have been misread or refused."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

from gpusim.jobs.files import load_job
from gpusim.logs import read_log

EXPORTS = Path(__file__).parent / "exports"


@pytest.fixture
def job(tmp_path):
    def edited(case, old="", new=""):
        path = shutil.copytree(EXPORTS / case, tmp_path, dirs_exist_ok=True) / "job.toml"
        path.write_text(path.read_text().replace(old, new))
        return path

    return edited


def roster(command, path):
    run = command("staff", path, "--json")
    assert run.returncode == 0, run.stderr
    hours = json.loads(run.stdout)["hours"]
    return [hour["rate"] for hour in hours], [hour["servers"] for hour in hours], run.stderr


@pytest.mark.parametrize(
    ("file", "flags", "rows", "mean"),
    [
        ("clock-change/calls.csv", "--timestamp arrived --time-zone Europe/Berlin", 24, 600),
        ("day-durations/sacct.txt", "--column Elapsed", 16, 107066.1),
        ("day-numbers/export.csv", "--timestamp Start --unit s", 25, 296.5),
        ("epoch-days/queue_log", "--timestamp 1 --unit s --days Mon-Fri --hours 9-10", 16, 363.929),
        ("handle-time-sum/calls.csv", "--column talk --column hold --column wrap", 12, 346.833),
        ("json-log/calls.jsonl", "--column duration --unit s", 10, 317.2),
        (
            "one-unit/requests.csv",
            "--column latency_ms --unit ms --timestamp ts --hours 0-12",
            24,
            0.2664,
        ),
        ("packed-clock/clinic.csv", "--start seen --end left --unit min", 20, 1614),
        ("ragged-events/queue_log", "--column 7 --unit s --where 5=COMPLETECALLER", 7, 197),
        ("ruled-table/sacct.txt", "--column Elapsed --where Partition=short", 8, 1733.125),
        ("stamp-forms/calls.csv", "--timestamp zone", 10, 484.333),
        ("stamp-forms/calls.csv", "--timestamp month", 10, 484.333),
        ("stamp-forms/calls.csv", "--timestamp ctime", 10, 484.333),
        ("stamp-forms/calls.csv", "--timestamp narrow_space", 10, 484.333),
        ("subtotals/by_queue.csv", "--column Talk --unit s", 30, 223.067),
        ("typed-decimals/calls.xlsx", "--column minutes", 10, 3.7),
        ("unit-durations/calls.csv", "--column Duration", 12, 218),
        ("web-log/access.log", "--column 11 --unit s", 12, 0.43567),
    ],
)
def test_rows_and_means(command, file, flags, rows, mean):
    run = command("fit", EXPORTS / file, *shlex.split(flags), "--law", "exponential")
    count, rest = run.stderr.split(": ", 1)[1].split(" rows used (mean ")
    assert int(count) == rows
    assert float(rest.split(")")[0].split()[1]) == pytest.approx(mean, rel=2e-4)


def test_a_change_of_the_clocks_leaves_no_gap_and_is_suspected_without_a_zone():
    path = EXPORTS / "clock-change/calls.csv"
    log = read_log(path, timestamp="arrived", time_zone="Europe/Berlin")
    assert (log.values.tolist(), log.warnings) == ([600] * 23, ())
    assert "set time_zone" in read_log(path, timestamp="arrived").warnings[0]


def test_an_interval_report_is_staffed_by_its_counts(command, job):
    refusal = command("staff", job("interval-report"))
    assert refusal.returncode == 2
    assert 'set count = "Calls Offered"' in refusal.stderr
    counted = job("interval-report", 'Start" }', 'Start", count = "Calls Offered" }')
    assert roster(command, counted)[:2] == ([88, 200, 292, 168], [9, 17, 24, 15])


@pytest.mark.parametrize(
    ("case", "rate", "servers", "warning"),
    [("empty-days", 60, 8, "12 of the 15 days are empty"), ("stray-date", 90, 9, "Row 39 has")],
)
def test_time_that_the_log_does_not_cover_is_left_out(command, job, case, rate, servers, warning):
    rates, found, said = roster(command, job(case))
    assert (rates, found) == ([pytest.approx(rate, rel=0.03)], [servers])
    assert warning in said


def test_the_legs_of_a_call_are_one_arrival(command, job):
    (warning,) = load_job(job("repeated-calls")).inputs[0].warnings
    assert warning.startswith("60 of the first 140 rows repeat the call_id")
    by_id = job("repeated-calls", '"start" }', '"start", id = "call_id" }')
    assert roster(command, by_id)[:2] == ([pytest.approx(80, rel=0.03)], [8])


def test_closed_nights_are_warned_of_with_the_hours_to_choose(job):
    warning = load_job(job("closed-nights")).inputs[0].warnings[0]
    assert "changes through the day" in warning
    assert "hours = [9, 13]" in warning
    queue = load_job(job("closed-nights", '"arrived",', '"arrived", hours = [9, 13],')).model
    assert queue.service.mean / queue.arrivals.mean / 4 == pytest.approx(0.625, rel=0.03)


def test_handle_time_is_a_sum(job):
    queue = load_job(job("handle-time-sum")).model
    assert queue.service.mean / queue.arrivals.mean / 5 == pytest.approx(0.7707, abs=1e-4)


def test_the_wait_is_in_a_field_that_depends_on_the_event():
    column = {"by": 5, "CONNECT": 6, "ABANDON": 8}
    log = read_log(EXPORTS / "split-wait/queue_log", column=column, censored={5: "CONNECT"})
    assert (log.values.sum(), (~log.censored).sum()) == (658, 6)
