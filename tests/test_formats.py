"""What earlier releases stored must stay readable, and what is stored now must keep their shape."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

import gpusim as gs
from gpusim.jobs.files import load_job
from gpusim.jobs.requests import unpack
from gpusim.service.entry import Entry
from gpusim.service.folders import parse_answer

FIXTURES = Path(__file__).parent / "fixtures"
RESULT = json.loads((FIXTURES / "result-1.json").read_text())
MODEL = gs.Queue(
    servers=2,
    wait_limit=["30 s", "1 min"],
    arrivals=gs.Exponential(rate="3/min"),
    service=gs.Empirical(values=[10, 50], unit="s"),
)
RUN = {"quantities": ["wait", "service_level", "wait_p90"], "replications": 200, "seed": 1}
KEPT = ["wait", "p_wait", "in_system", "workload"]


def equal_but_for_rounding(new, old):
    return new == old or np.allclose(new, old, rtol=1e-12, atol=0)


def assert_covers(new, old, same=equal_but_for_rounding):
    """Keys may have been added, and none taken away."""
    if isinstance(old, dict):
        for key in old:
            assert_covers(new[key], old[key], same)
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        for pair in zip(new, old, strict=True):
            assert_covers(*pair, same)
    else:
        assert same(new, old)


@pytest.fixture
def old_job(tmp_path):
    return shutil.copytree(next(FIXTURES.glob("state-1/jobs/*")), tmp_path / "job")


def unpacked(folder):
    return unpack((folder / "request.json").read_bytes(), None, "The request")[0]


def test_job_file():
    job = load_job(FIXTURES / "job-1.toml")
    assert (job.model, job.run) == (MODEL, RUN)


def test_result():
    result = gs.estimate(MODEL, **RUN)
    assert_covers(result.to_dict(), RESULT, lambda new, old: type(new) is type(old))
    head = (FIXTURES / "result-1.csv").read_text().splitlines()[0]
    assert result._csv().startswith(head)


def layout(path):
    if path.suffix == ".npz":
        with zipfile.ZipFile(path) as archive, np.load(path) as arrays:
            about = json.loads(archive.comment)
            return {name: (each.dtype, each.shape) for name, each in arrays.items()}, about
    if path.suffix == ".csv":
        return pd.read_csv(path).columns.tolist(), {}
    schema = parquet.read_schema(path)
    return schema.remove_metadata(), json.loads(schema.metadata[b"gpusim"])


@pytest.mark.parametrize("name", ["draws-1.csv", "draws-1.npz", "draws-1.parquet"])
def test_draws(tmp_path, name):
    gs.sample(MODEL, 5, outputs=KEPT, seed=1, backend="cpu")._save(tmp_path / name)
    (columns, about), (old_columns, old_about) = layout(tmp_path / name), layout(FIXTURES / name)
    assert columns == old_columns
    assert_covers(about | {"version": None}, old_about | {"version": None})


def test_dataset(tmp_path):
    place = shutil.copytree(FIXTURES / "dataset-1", tmp_path / "draws")
    draws = gs.sample(MODEL, 5, outputs=KEPT, checkpoint=place)
    assert draws.to_pandas().equals(pd.read_parquet(FIXTURES / "draws-1.parquet"))


def test_a_finished_checkpoint_is_read_whole(old_job):
    result = gs.estimate(MODEL, **RUN, checkpoint=old_job / "checkpoint")
    assert_covers(result.to_dict(), RESULT)
    assert "service_level[60]" in repr(result)


def test_detached_job(old_job):
    status = Entry.load(old_job).status
    assert_covers(status, {"state": "done", "done": 200, "name": "job-1"})
    assert_covers(status, {"seed": 1, "version": "0.1.0", "model": MODEL._to_data()})
    job = unpacked(old_job)
    assert (job.model, job.run) == (MODEL, RUN)
    stored = parse_answer((old_job / "checkpoint" / "checkpoint.json").read_bytes(), "It")
    assert_covers(stored.answer.to_dict(), RESULT)


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("state-2/jobs/*")), ids=lambda x: x.name)
def test_a_finished_job_of_each_verb(folder):
    job, stored = unpacked(folder), parse_answer((folder / "answer.json").read_bytes(), "It")
    job.check()
    assert Entry.load(folder).status["verb"] == job.verb
    assert_covers(stored.answer.to_dict(), json.loads((folder / "result.json").read_text()))
    assert stored.answer._csv().startswith((folder / "result.csv").read_text().splitlines()[0])


def test_a_newer_format_is_refused(old_job):
    for file in old_job.rglob("*.json"):
        file.write_text(file.read_text().replace('"format": 1', '"format": 99'))
    with pytest.raises(gs.ModelError, match=r"has format 99.*Upgrade"):
        gs.estimate(MODEL, **RUN, checkpoint=old_job / "checkpoint")
    with pytest.raises(gs.ModelError, match="has format 99"):
        unpacked(old_job)
    assert "has format 99" in Entry.load(old_job).status["error"]
