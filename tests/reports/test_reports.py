"""Plots, reports, and what a job makes of its logs."""

import re
import shlex
import subprocess
import sys
from html import unescape

import matplotlib
import pytest
from matplotlib import pyplot

import gpusim as gs
from gpusim.farm.runner import Farm
from gpusim.jobs.files import load_job, parse_job
from gpusim.jobs.requests import pack, unpack
from gpusim.logs import Upload
from gpusim.studies.sweeps import label
from tests.conftest import ROOT

matplotlib.use("agg")
QUEUE = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2), wait_limit=[1, 2])
CLOCKS = b"outcome,talk\nAGENT,0:00:10\nHANG,0:00:20\nAGENT,0:00:30\nHANG,0:00:40\n"
JOB = """# <script>alert(1)</script> café
[model]
kind = "queue"
arrivals = { dist = "exponential", mean = 60 }
service = { file = "<b>.csv", column = "talk" }
"""


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


def parse(content):
    return parse_job(content, "job.toml", lambda name: Upload(name, CLOCKS))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_job_opens_as_editors_save_it(encoding):
    assert parse(JOB.replace("\n", "\r\n").encode(encoding)).model == parse(JOB.encode()).model


@pytest.mark.parametrize(("mean", "unit"), [("60", None), ('"1 min"', "s")])
def test_clock_times_go_with_or_without_units(mean, unit):
    job = parse(JOB.replace("60", mean).encode())
    assert (job.model.load, job.model.service.unit) == (25 / 60, unit)
    assert "simulation error only" in pack(job).about["notes"][-1]


def test_patience_from_a_log_allows_for_those_who_were_served():
    line = 'patience = { file = "a.csv", column = "talk", censored = { outcome = "AGENT" } }'
    # One of the three still waiting at 20 s gives up. The others get a tail from there.
    assert parse((JOB + line).encode()).model.patience.mean == pytest.approx(20 + 2 / 3 * 40)
    unmarked = parse(f'{JOB}patience = {{ file = "a.csv", column = "talk" }}'.encode())
    assert any("understate" in note for note in unmarked.inputs[-1].warnings)


def test_a_job_can_fit_its_log(tmp_path):
    (tmp_path / "<b>.csv").write_text("talk\n10\n30\n5\n45\n20\n10\n")
    (tmp_path / "job.toml").write_text(JOB.replace('"talk"', '"talk", fit = "exponential"'))
    assert load_job(tmp_path / "job.toml").model.service == gs.Exponential(mean=20)


def test_an_ordinary_job_does_not_import_pandas():
    code = (
        "import sys; from gpusim.jobs.files import load_job; "
        "from gpusim.farm.runner import Farm; load_job('examples/staff_by_hour.toml'); "
        "job = load_job('examples/call_centre.toml'); str(job.answer(Farm(job.settings))); "
        "print('pandas' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "False\n"


def test_a_report_is_self_contained_and_reproduces_itself(command, tmp_path):
    job, page = tmp_path / "job.toml", tmp_path / "report.html"
    job.write_text(JOB)
    (tmp_path / "<b>.csv").write_bytes(CLOCKS)
    first = command("run", job, "--rtol", 0.1, "--report", page)
    text = page.read_text()
    assert "simulation error only" in first.stderr
    assert "simulation error only" in text
    assert not re.search("<script|<b>|https?:", text)
    assert set(re.findall(r'src="(\w+):', text)) == {"data"}
    _, *again = shlex.split(unescape(re.findall("<pre>(.*)</pre>", text)[-1]))
    assert command(*again).stdout == first.stdout
    assert page.read_text() == text


@pytest.mark.parametrize("name", ["job.toml", "<b>.csv", "missing/table.csv"])
def test_an_export_overwrites_no_input(command, tmp_path, name):
    (tmp_path / "job.toml").write_text(JOB)
    (tmp_path / "<b>.csv").write_bytes(CLOCKS)
    run = command("run", tmp_path / "job.toml", "--csv", tmp_path / name)
    assert (run.returncode, run.stdout) == (2, "")


def test_draws_plot_their_shares():
    draws = gs.sample(QUEUE, 500, outputs=["p_wait", "wait", "workload"], seed=1)
    axes = draws.plot().axes
    assert [each.get_title() for each in axes] == ["p_wait", "wait", "workload, all entries"]
    assert axes[0].patches[1].get_height() == draws["p_wait"].mean()


def test_a_vector_of_events_plots_each_entry():
    draws = gs.sample(QUEUE, 500, outputs=["service_level"], seed=1)
    heights = [bar.get_height() for bar in draws.plot().axes[0].patches]
    assert heights == draws["service_level"].mean(axis=0).tolist()


def test_a_sweep_plots_a_line_for_each_other_value():
    grid = {"service.rate": [2, 3], "servers": [1, 2, 3]}
    (axes,) = gs.sweep(QUEUE, grid, ["sojourn"], rtol=0.2, seed=1).plot().axes
    assert (axes.get_xlabel(), len(axes.containers)) == ("servers", 2)


def test_a_model_may_plot_its_own_draws(monkeypatch):
    monkeypatch.setattr(gs.Queue, "_plot_draws", lambda _, __, axes: axes.set_title("own"), False)
    assert gs.sample(QUEUE, 5, seed=1).plot().axes[0].get_title() == "own"


def test_a_sweep_names_a_log_as_its_job_did():
    grid = (
        '[sweep]\nservice = [{ file = "a.csv", column = "talk" }, { file = "b.csv", column = 2 }]'
    )
    job = parse(f"{JOB}{grid}\n[run]\nrtol = 0.5\nquantities = ['p_wait']".encode())
    for each in job, unpack(pack(job).content, None, "It")[0]:
        with Farm(each.settings) as farm:
            labels = [row[1] for row in each.answer(farm)._table()[1:]]
        assert labels == ["file = a.csv, column = talk", "file = b.csv, column = 2"]


def test_long_tables_get_short_labels_that_differ():
    one, other = (label([[1.5, x]] * 500) for x in (1, 2))
    assert one != other
    assert re.fullmatch(r"<500 entries, \w{6}>", one)
