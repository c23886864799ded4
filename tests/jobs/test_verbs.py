"""Every verb saves itself, and goes on to the answer of an unbroken run."""

import json
import shutil
import threading

import pytest

import gpusim as gs
from gpusim.backends.base import Stopped
from gpusim.farm.runner import Farm
from gpusim.jobs.files import load_job, parse_job
from gpusim.jobs.requests import pack, unpack
from tests.conftest import ROOT
from tests.farm.common import JOB

MODEL = JOB.partition("[run]")[0]
RUN = "[run]\nseed = 1\nworkers = 1\nbatch_size = 100\n"
LOG = '{ file = "log.csv", column = "time" }'
JOBS = {
    "estimate": MODEL + RUN + 'rtol = "5%"',
    "sample": MODEL + RUN + '[sample]\nreplications = 5e3\ndataset = "draws"',
    "sweep": MODEL + RUN + f"rtol = 0.05\n[sweep]\nservers = [1, 2, 3]\nservice = [{LOG}]",
    "staff": MODEL + RUN + "rtol = 0.05\n[staff]\nwait = 0.1",
    "hourly": MODEL.replace(
        'dist = "exponential", rate = 3', 'file = "log.csv", timestamp = "at", unit = "s"'
    ).replace("rate = 2", 'mean = "1 min"')
    + RUN
    + 'rtol = 0.05\n[staff]\nwait = "20 s"\nhourly = true',
}


class CancelledAfter(threading.Event):
    """Set once the farm has counted this many replications."""

    def __init__(self, count):
        super().__init__()
        self.count = count

    def is_set(self):
        return self.farm.counted.total() >= self.count or super().is_set()


@pytest.mark.parametrize("name", JOBS)
def test_a_stored_job_resumes_and_repeats_no_work(tmp_path, name):
    rows = (f"{(0.2, 0.5, 0.9)[row % 3]},{61 * row + row**2 % 41}" for row in range(120))
    (tmp_path / "log.csv").write_text("\n".join(["time,at", *rows]))
    (tmp_path / "job.toml").write_text(JOBS[name])
    job = load_job(tmp_path / "job.toml")
    with Farm(job.settings) as whole:
        expected = job.answer(whole)
    shutil.rmtree(tmp_path / "draws", ignore_errors=True)

    job, _ = unpack(pack(job).content, None, "It")
    cancelled = CancelledAfter(0.6 * whole.counted.total())
    with Farm(job.settings, cancelled=cancelled) as cancelled.farm, pytest.raises(Stopped):
        job.answer(cancelled.farm, tmp_path / "checkpoint")
    with Farm(job.settings) as rest:
        answer = job.answer(rest, tmp_path / "checkpoint")
    assert 0 < rest.counted.total() <= 0.4 * whole.counted.total()
    stored = job.stored_answer(json.loads(json.dumps(answer._to_data())))
    for each in (answer, stored):
        assert each.to_dict() == expected.to_dict()
        assert (each._text(), each._csv()) == (expected._text(), expected._csv())


def test_the_checkpoint_of_another_study_is_refused(tmp_path):
    model = parse_job(JOB.encode(), "job", None).model
    gs.sweep(model, {"servers": [2]}, ["wait"], rtol=0.2, checkpoint=tmp_path)
    with pytest.raises(gs.ModelError, match="differs in its grid"):
        gs.sweep(model, {"servers": [3]}, ["wait"], rtol=0.2, checkpoint=tmp_path)
    with pytest.raises(gs.ModelError, match="differs in its"):
        gs.staff(model, wait=1, checkpoint=tmp_path)


def test_a_dataset_is_relative_to_its_job_file(tmp_path, command, monkeypatch):
    job = shutil.copy(ROOT / "examples" / "draws.toml", tmp_path)
    monkeypatch.chdir("/")
    printed = json.loads(
        command("run", job, "-n", 100, "--json", "--report", tmp_path / "r.html").stdout
    )
    assert (printed["path"], printed["replications"]) == (str(tmp_path / "draws"), 100)
    assert "<img" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (".".join("a" * 3000) + " = 1", "more than 32 deep"),
        (".".join("a" * 30_000) + " = 1", "more than 32 deep"),
        ("[" + " . ".join(['"a.b"'] * 30_000) + "]", "more than 32 deep"),
        ("x = { " + ".".join("a" * 30_000) + " = 1 }", "more than 32 deep"),
        ("x = " + "{ a.b.c = " * 100 + "1" + "}" * 100, "more than 32 deep"),
        ("x = " + "[" * 10**5, "more than 32 deep"),
        ("seed = " + "9" * 5000, "100 digits"),
        ("seed = 0x" + "f" * 5000, "100 digits"),
        ("[sample]\nreplicatons = 1", "Did you mean 'replications'"),
        ("[sample]\ndataset = 1", "must be the path"),
        ("[sample]\nreplications = 1\noutputs = [[1]]", "Unknown output"),
        ("[sample]\n[sweep]", "cannot both sample and sweep"),
        ('[run]\nrtol = "lots%"', "rtol must be a share"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_job_file(text, message):
    with pytest.raises(gs.ModelError, match=message):
        parse_job((MODEL + text).encode(), "job.toml", None).check()


def test_a_sweep_says_that_it_leaves_out_the_error_of_a_log(tmp_path, command):
    (tmp_path / "log.csv").write_text("time\n" + "0.2\n0.5\n0.9\n" * 40)
    (tmp_path / "job.toml").write_text(JOBS["sweep"])
    ran = command("run", tmp_path / "job.toml")
    assert ran.returncode == 0, ran.stderr
    assert "The intervals leave out the error of any log" in ran.stdout
