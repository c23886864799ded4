"""The commands that run a job on this machine."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gpusim as gs
from gpusim.estimators import selfcheck
from gpusim.jobs.files import load_job
from gpusim.models import MODELS
from tests.conftest import has_real_gpu

JOB = """
[model]
kind = "queue"
servers = 2
wait_limit = 20
arrivals = { dist = "exponential", mean = 30 }
service = { file = "calls.csv", column = "talk", where = { outcome = "AGENT" } }

[run]
quantities = ["wait", "service_level"]
seed = 1
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "calls.csv").write_text("outcome,talk\nAGENT,20\nHANG,0\nAGENT,70\n")
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_json_is_the_result_that_python_gives(command, job):
    service = gs.Empirical(values=[20, 70])
    queue = gs.Queue(arrivals=gs.Exponential(mean=30), service=service, servers=2, wait_limit=20)
    run = command("run", job, "--json", "--seed", 7, "--workers", 1, "--backend", "cpu")
    with pytest.warns(gs.GpusimWarning, match="cannot rule out overload"):
        expected = gs.estimate(
            queue, ["wait", "service_level"], seed=7, backend="cpu", input_error=True
        )
    assert (run.returncode, json.loads(run.stdout)) == (0, expected.to_dict())
    assert "2 rows used" in run.stderr


def test_a_scheduler_gives_the_same_table(command, job, client):
    local, remote = (
        command("run", job),
        command("run", job, "--scheduler", client.scheduler.address),
    )
    assert "unbiased" in local.stdout
    assert local.stdout == remote.stdout


@pytest.mark.parametrize("suffix", ["csv", "npz", "parquet"])
def test_saved_draws_are_exact(command, job, suffix):
    path = job.with_name(f"draws.{suffix}")
    assert command("sample", job, "-n", 200, "-o", path).returncode == 0
    expected = gs.sample(load_job(job).model, 200, seed=1)
    if suffix == "npz":
        saved = np.load(path)
        assert set(saved) == set(expected)
    elif suffix == "csv":
        saved, expected = pd.read_csv(path, engine="pyarrow"), expected.to_pandas()
    else:
        saved, expected = pd.read_parquet(path), expected.to_pandas()
    for name in expected:
        np.testing.assert_array_equal(saved[name], expected[name])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("servers = 2", "servers = 1", "at least 2 servers"),
        ("servers = 2", "servers = 2.5", "whole number"),
        ("servers = 2", "sevrers = 2", "Did you mean 'servers'"),
        ("servers = 2", "servers = ", "not valid TOML"),
        ("mean = 30", "mean = nan", "arrivals: Exponential: mean must be"),
        ("mean = 30", "mean = 22.50001", "work_limit"),
        ('"queue"', '"qeue"', "Did you mean 'queue'"),
        ('"talk"', '"time"', "talk"),
        ('"AGENT"', '"ROBOT"', "ROBOT"),
        ("calls.csv", "gone.csv", "gone.csv"),
        ("column =", "colum =", "Did you mean 'column'"),
        ("wait_limit = 20", "", "needs the model's wait_limit"),
        ("seed = 1", "sead = 1", "Did you mean 'seed'"),
        ("[run]", "[rum]", "Did you mean 'run'"),
        ("[model]", "format = 2\n[model]", "Upgrade gpusim"),
    ],
)
def test_bad_jobs_get_one_line_and_code_2(command, job, old, new, message):
    job.write_text(JOB.replace(old, new))
    run = command("run", job, "--json")
    assert (run.returncode, run.stdout) == (2, "")
    assert run.stderr.splitlines()[-1].startswith("Error: ")
    assert message in run.stderr.splitlines()[-1]


@pytest.mark.parametrize("name", ["draws.txt", "missing/draws.csv"])
def test_a_bad_destination_is_refused_before_the_run(command, job, name):
    assert command("sample", job, "-n", 10**9, "-o", job.parent / name).stderr.startswith(
        "Error: Cannot"
    )


def test_an_interrupt_gives_code_130(command, job, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gpusim.farm.runner.Farm.run", interrupt)
    assert command("run", job).returncode == 130


@pytest.mark.skipif(has_real_gpu(), reason="this machine has a GPU")
def test_an_absent_gpu(command):
    run = command("check", "--backend", "cuda")
    assert (run.returncode, len(run.stderr.splitlines())) == (1, 1)


def test_models_lists_every_kind(command):
    listing = command("models").stdout
    entries = {entry.partition(":")[0]: entry for entry in listing.split("\n\n")}
    assert entries.keys() >= {*MODELS, "quantile", "ratio", "logistic_regression"}
    assert "[coalescence_time]" in entries["queue"]
    assert "[coalescence_time]" not in entries["sde"]
    assert "[work]" in entries["sde"]
    assert "outputs: value, solution" in entries["linear_regression"]


@pytest.mark.thorough
def test_check_passes_and_can_fail(command, monkeypatch):
    monkeypatch.setattr(selfcheck, "MODELS", ["queue"])
    assert command("check").stdout.endswith("All checks passed.\n")
    case = gs.Queue._known_answers()[0]
    wrong = type(case)(case.name, case.model, {"wait": 1.02 * case.truths["wait"]})
    monkeypatch.setattr(gs.Queue, "_known_answers", lambda: [wrong])
    run = command("check")
    assert (run.returncode, run.stdout.count("FAILED")) == (1, 1)


def test_help_imports_nothing_heavy():
    code = "import sys, gpusim.cli; print({'numpy', 'pydantic', 'rich', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
