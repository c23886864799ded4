"""Sweeps and staffing of a network, and its picture."""

import io
import json

import pytest
from matplotlib.figure import Figure

import gpusim as gs
from tests.assertions import assert_estimate
from tests.models.network.cases import mean


def clinic(**doctors):
    """By Burke's theorem, the doctors are an M/M/c queue with an offered load of 10."""
    steps = {
        "desk": gs.Step(service=mean(0.05), then="doctors"),
        "doctors": gs.Step(service=mean(1), wait_limit=1 / 9),
    }
    return gs.Network(
        stations={"desk": gs.Station(), "doctors": gs.Station(servers=20, **doctors)},
        classes={"all": gs.Customers(arrivals=mean(0.1), steps=steps)},
    )


def test_a_sweep_reaches_any_parameter():
    grid = {"stations.desk.servers": [1], "classes.all.steps.desk.service.mean": [0.05, 0.08, 0.2]}
    with pytest.warns(gs.GpusimWarning):
        swept = gs.sweep(clinic(), grid, ["in_system[desk]"], seed=1)
    assert_estimate(swept.result(0)["in_system[desk]"], 1)
    assert_estimate(swept.result(1)["in_system[desk]"], 4)
    assert "load on each server at desk is 2" in str(swept)


@pytest.mark.slow
def test_a_named_station_is_staffed_as_erlang_would():
    assert gs.staff(clinic(), station="doctors", service_level=0.8, seed=1).servers == 14
    losing = gs.staff(clinic(waiting_room=0), station="doctors", blocking=0.05, seed=1)
    assert losing.servers == 15
    lax = gs.staff(clinic(), station="doctors", wait=5, seed=1)
    assert (lax.servers, lax.trials[10].verdict) == (11, "unstable")


def test_a_job_names_its_station(command, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(
        '[model]\nkind = "network"\nstations.desk = {}\n'
        '[model.classes.all]\narrivals = { dist = "exponential", rate = "10/h" }\n'
        'steps.desk.service = { dist = "exponential", mean = "1 h" }\n'
        '[staff]\nstation = "desk"\nwait = "5 min"\n[run]\nrtol = 0.05\nseed = 1\n'
    )
    assert json.loads(command("run", job, "--json").stdout)["servers"] == 14
    job.write_text(job.read_text().replace('station = "desk"\n', ""))
    assert json.loads(command("staff", job, "--station", "desk", "--json").stdout)["servers"] == 14


def test_a_queue_with_a_waiting_room_is_staffed_to_a_loss():
    """With one place to wait, 5 erlangs lose 8.0% on 7 servers and 4.2% on 8."""
    queue = gs.Queue(arrivals=mean(0.2), service=mean(1), waiting_room=1)
    found = gs.staff(queue, blocking=0.05, rtol=0.05, seed=1)
    assert found.servers == 8
    assert_estimate(found.trials[8].result["blocking"], 0.041942)
    with pytest.raises(gs.ModelError, match="needs a queue with a distribution of patience"):
        gs.staff(queue, p_abandon=0.05)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "which station.*desk, doctors"),
        ({"station": "doctor"}, "Did you mean 'doctors'"),
        ({"station": "desk", "service_level": 0.8}, "wait_limit"),
    ],
)
def test_a_wrong_question_is_refused(keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.staff(clinic(), wait=1, **keywords)


def test_the_picture_shows_each_load_and_wait():
    result = gs.estimate(clinic(), ["utilization", "wait[desk]"], seed=1)
    figure = Figure(layout="constrained")
    result._draw(figure)
    figure.savefig(io.BytesIO())
    texts = {text.get_text().split("\n")[0]: text.get_text() for text in figure.axes[0].texts}
    assert texts["desk"] == f"desk\n1 server\nload 50%\nwait {result['wait[desk]'].mean:.4f}"
    assert texts["doctors"].startswith("doctors\n20 servers\nload 50%\nwait ≈ ")
    assert len(figure.axes[0].patches) == 2
