"""Staffing a day, and what planners add to any staffing."""

import itertools
import json

import numpy as np
import openpyxl
import pytest

import gpusim as gs
from gpusim.farm.runner import Farm
from gpusim.jobs.files import load_job
from gpusim.jobs.requests import pack, unpack
from gpusim.logs import Upload
from gpusim.reports.spreadsheets import workbook
from gpusim.studies.shifts import Cover, Shift
from tests.conftest import ROOT

RUN = {"seed": 1, "workers": 1}
CALLS = {"service": gs.LogNormal(mean="3 min", sd="4 min"), "wait_limit": "20 s"}
MORNING = gs.Day(interval="1 h", opens="8 h", arrivals=[20, 60, 90, 30, 45], **CALLS)


def erlang(per_hour, seconds):
    arrivals, service = gs.Exponential(rate=f"{per_hour}/h"), gs.Exponential(mean=f"{seconds} s")
    return gs.Queue(arrivals=arrivals, service=service, servers=999, wait_limit="20 s")


def by_interval(day, servers, name, **goal):
    name += "_by_interval"
    return gs.estimate(day._replace(servers=servers), name, **goal, seed=2)[name].mean


def test_shrinkage_occupancy_and_speed_of_answer_against_erlang_c():
    found = gs.staff(erlang(180, 260), service_level=0.8, shrinkage="30%", rtol=0.02, **RUN)
    assert (found.servers, found.scheduled, found.to_dict()["scheduled"]) == (17, 25, 25)
    assert found._targets.scheduled([14, 7, 0]) == [20, 10, 0]
    busy = gs.staff(erlang(600, 330), service_level=0.8, max_occupancy="85%", rtol=0.02, **RUN)
    assert busy.servers == 65
    assert gs.staff(erlang(170, 360), max_occupancy=0.85, **RUN).servers == 20  # Exactly 85%.
    # Erlang C gives 17.1 s with 13 servers, and 7.8 s with 14.
    assert gs.staff(erlang(200, 180), served_wait="10 s", rtol=0.05, **RUN).servers == 14


@pytest.mark.parametrize(
    ("day", "most_hours"),
    [
        pytest.param(
            gs.Day(
                interval="1 h",
                arrivals=6 * (1 + 0.6 * np.sin(2 * np.pi * (np.arange(24) - 7.5) / 24)),
                service=gs.LogNormal(mean="3 h", sd="1.5 h"),
                wait_limit="15 min",
                repeats=True,
            ),
            535,
            id="department",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            gs.Day(
                interval="15 min",
                arrivals=np.where(np.arange(32) == 8, 200, 50),
                patience=gs.Exponential(mean="5 min"),
                **CALLS,
            ),
            114.75,
            id="peak",
        ),
    ],
)
def test_every_interval_meets_its_target_on_fresh_days(day, most_hours):
    found = gs.staff(day, service_level="80%", **RUN)
    assert by_interval(day, found.servers, "service_level", atol=0.008).min() > 0.785
    assert sum(found.servers) * day.interval / 3600 <= most_hours


def test_each_target_binds_somewhere_and_no_server_is_spare():
    patience = gs.Exponential(mean="4 min")
    day = MORNING._replace(arrivals=[20, 0, 300, 30], patience=patience, shift_end="overtime")
    found = gs.staff(day, served_wait="12 s", max_occupancy="80%", **RUN)

    def worst(servers):
        waits, busy = (
            by_interval(day, servers, name, replications=4000)
            for name in ("served_wait", "utilization")
        )
        return max(waits.max() / 12, busy.max() / 0.8)

    assert found.servers[1] <= 1
    assert worst(found.servers) < 1.02
    assert all(worst(found.servers - np.eye(4, dtype=int)[at]) > 0.97 for at in (0, 2, 3))


@pytest.mark.parametrize("repeats", [False, True])
def test_shifts_are_the_cheapest_cover_by_exhaustive_search(repeats):
    needs, kinds = [1, 3, 1, 0, 2], [Shift(length="2 h"), Shift(length="3 h", start="10:00")]
    placed, people = Cover(MORNING._replace(repeats=repeats), kinds).cheapest(needs)
    rows = [np.roll([1, 1, 0, 0, 0], at) for at in range(4 + repeats)] + [np.array([0, 0, 1, 1, 1])]
    covers = np.array(list(itertools.product(range(4), repeat=len(rows)))) @ rows
    assert (np.array(people) >= needs).all()
    assert sum(people) == sum(each.length * each.people for each in placed)
    assert sum(people) == covers[(covers >= needs).all(axis=1)].sum(axis=1).min()


@pytest.mark.thorough
def test_a_job_gives_shifts_a_workbook_and_a_report(command, tmp_path):
    job, book, page = ROOT / "examples/staff_day.toml", tmp_path / "r.xlsx", tmp_path / "r.html"
    run = command("staff", job, "--json", "--xlsx", book, "--report", page, "--rtol", "0.1")
    found = json.loads(run.stdout)
    needed, (low, high) = np.array(found["servers"]), np.transpose(found["servers_range"])
    assert (0.8 * np.array(found["scheduled"]) >= needed - 1e-9).all()
    assert (low <= needed).all()
    assert low.sum() < needed.sum() < high.sum()
    sheets = openpyxl.load_workbook(book)
    roster = list(sheets["Roster"].values)
    assert roster[0][:4] == ("interval", "arrivals", "servers", "scheduled")
    assert [row[3] for row in roster[1:]] == found["scheduled"]
    assert list(sheets["Shifts"].values)[1] == tuple(found["shifts"][0].values())
    assert "log supports" in page.read_text()


@pytest.mark.slow
def test_a_detached_job_and_a_checkpoint_give_the_same_roster(tmp_path):
    job = load_job(ROOT / "examples/staff_day.toml").with_goal(rtol=0.2)
    request = pack(job)
    stored, _ = unpack(request.content, request.code, "job")
    with Farm(job.settings) as farm:
        here, there = job.answer(farm), stored.answer(farm, tmp_path / "kept")
    restored = stored.stored_answer(json.loads(json.dumps(there._to_data())))
    assert restored.to_dict() == here.to_dict()
    assert here.servers_range


def test_text_stays_text_in_a_workbook(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(workbook({"A": [{"=x": "=1+1", "n": 2}]}, ["#N/A\x07"]))
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    cells = [(cell.value, cell.data_type) for row in book["A"] for cell in row]
    assert cells == [("=x", "s"), ("n", "s"), ("=1+1", "s"), (2, "n")]
    assert book["Notes"]["A2"].data_type == "s"


@pytest.mark.parametrize(
    ("counts", "service", "message"),
    [
        ([5, 5, 5, 5, 9, 9, 9, 9], "40 min", "too long"),
        ([50, 200, 50, 50, 50, 50, 50, 50], "20 s", "sharply within the hour from 8:00 for"),
    ],
)
def test_hourly_warns_of_what_it_cannot_see(counts, service, message):
    rows = [f"2025-03-03 {8 + at // 4}:{at % 4 * 15:02},{x}" for at, x in enumerate(counts)]
    file = Upload("r.csv", "\n".join(["start,calls", *rows]).encode())
    log = gs.read_log(file, timestamp="start", count="calls")
    queue = erlang(1, 1)._replace(service=gs.Exponential(mean=service))
    with pytest.warns(gs.GpusimWarning, match=message):
        gs.staff(queue, service_level=0.8, hourly=log, rtol=0.2, **RUN)


def test_a_replay_may_need_fewer_servers_than_its_load():
    trace = gs.Replay(arrivals=[0, 1, 2], service=[90, 90, 90], wait_limit=1)
    assert gs.staff(trace, service_level=0.9, **RUN).servers == 3


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (MORNING, {"shifts": ["8 h"]}, "does not fit into the day's 5 intervals, from 8:00 to 13"),
        (MORNING, {"shifts": ["90 min"]}, "not a whole number of intervals"),
        (MORNING, {"shifts": [{"start": "9:00", "length": "4 h"}]}, "covers the interval 8:00"),
        (MORNING, {"shifts": [4]}, "has a unit"),
        (MORNING, {"shifts": []}, "list of 1 to"),
        (MORNING, {"shrinkage": "100%"}, "shrinkage"),
        (MORNING, {"p_abandon": 0.1}, "patience"),
        (erlang(9, 9), {"shifts": ["4 h"]}, "shifts cover a Day"),
    ],
)
def test_bad_input(model, keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.staff(model, service_level=0.8, **keywords)
