"""Sweeps against the M/M/1 formulas."""

import csv
import json

import numpy as np
import pytest

import gpusim as gs
from tests.assertions import assert_estimate
from tests.conftest import ROOT

QUEUE = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2))
GRID = {"arrivals.mean": [1, 2], "service.rate": [2, 4]}


def test_each_design_is_an_estimate_with_a_seed_of_its_own():
    found = gs.sweep(QUEUE, GRID, ["wait"], rtol=0.05, seed=1)
    for design, result in zip(found.designs, found.results, strict=True):
        rate, speed = 1 / design["arrivals.mean"], design["service.rate"]
        assert_estimate(result["wait"], rate / speed / (speed - rate))
    assert len({result.seed for result in found.results}) == 4
    assert found.result(0) == gs.estimate(QUEUE, ["wait"], rtol=0.05, seed=found.result(0).seed)
    assert_estimate(found.difference("wait", 0, {"arrivals.mean": 1, "service.rate": 4}), 5 / 12)
    table = found.to_pandas()
    assert list(table.columns[:4]) == [*GRID, "quantity", "mean"]
    assert table["difference"][1] == table["mean"][1] - table["mean"][0]
    with pytest.raises(gs.ModelError, match="matches 2 designs"):
        found.result({"service.rate": 4})


def test_workers_and_a_cluster_change_nothing(client):
    one, *others = (
        gs.sweep(QUEUE, GRID, ["wait"], replications=50, stretch=20, seed=1, **where).to_dict()
        for where in ({"workers": 1}, {"workers": 3}, {"client": client})
    )
    assert others == [one, one]


def test_the_error_of_a_difference_is_its_real_spread():
    """Shared random numbers would make these scores 0, and a wrong formula would scale them."""
    pairs = 150
    grid = {"servers": [1] * 2 * pairs}
    found = gs.sweep(QUEUE, grid, ["p_wait"], replications=200, stretch=0, seed=1)
    differences = [found.difference("p_wait", 2 * i, 2 * i + 1) for i in range(pairs)]
    scores = np.array([each.mean / each.standard_error for each in differences])
    assert abs(scores.std() - 1) < 4.5 / np.sqrt(2 * pairs)


def test_a_refused_design_is_reported_and_the_rest_run():
    with pytest.warns(gs.GpusimWarning, match="arrivals.rate = 3: Refused. The queue is unstable"):
        found = gs.sweep(QUEUE, {"arrivals.rate": [3, 1]}, ["wait"], rtol=0.1, seed=1)
    assert [result is None for result in found.results] == [True, False]
    with pytest.raises(gs.ModelError, match="was refused"):
        found.difference("wait", 0, 1)


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    queue = gs.Queue(arrivals=gs.Exponential(mean="2 s"), service=gs.Exponential(mean="1 s"))
    found = gs.sweep(queue, {"arrivals.mean": ["+2 s", "+4 s"]}, {"=A1": "wait"}, rtol=0.2, seed=1)
    found.to_csv(tmp_path / "table.csv")
    row = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))[1]
    assert (row["arrivals.mean"], row["quantity"]) == ("'+4 s", "'=A1")
    assert float(row["difference"]) < 0


@pytest.mark.parametrize(
    ("grid", "keywords", "message"),
    [
        ({}, {}, "needs names"),
        ({"servers": 3}, {}, "must be a list"),
        ({"servers": []}, {}, "must be a list"),
        ({"sevrers": [1]}, {}, "Did you mean 'servers'"),
        ({"arivals.rate": [1]}, {}, "Did you mean 'arrivals'"),
        ({"arrivals.rate.x": [1]}, {}, "has no part"),
        ({"servers": range(1, 10**12)}, {}, "more than 10,000 designs"),
        ({"servers": range(200), "wait_limit": range(200)}, {}, "more than 10,000 designs"),
        ({"servers": [1]}, {"sead": 1}, "Did you mean 'seed'"),
    ],
)
def test_bad_input(grid, keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.sweep(QUEUE, grid, **keywords)


def test_a_job_runs_its_grid(command):
    job = ROOT / "examples" / "sweep.toml"
    designs = json.loads(command("run", job, "--json", "--rtol", 0.2).stdout)["designs"]
    assert designs[-1]["design"] == {"arrivals.rate": "132/h", "servers": 10}
