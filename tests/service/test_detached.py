import hashlib
import json
import shutil
import socket

import pandas as pd
import pytest

import gpusim as gs
from gpusim.farm import connection, remote, versions
from tests.conftest import ROOT
from tests.farm.common import JOB, QUEUE, free_port, undisturbed, until


@pytest.fixture
def job_file(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


@pytest.fixture
def on_board(board, command):
    return lambda *arguments: command(*arguments, "--scheduler", board.scheduler.address)


def test_a_job_from_the_command_line(on_board, job_file):
    job = on_board("submit", job_file, "--replications", 2000, "--name", "\x1b[2J").stdout.strip()
    assert json.loads(on_board("result", job, "--wait", "--json").stdout) == (
        undisturbed(2000).to_dict()
    )
    listed = next(line for line in on_board("jobs").stdout.splitlines() if job in line)
    assert listed.split()[:4] == [job, r"\x1b[2J", "done", "100%"]
    assert "p_wait" in on_board("status", job).stdout

    assert on_board("resume", job, "--replications", 1000).returncode == 2
    on_board("resume", job, "--replications", 5000)
    extended = json.loads(on_board("result", job, "--wait", "--json").stdout)
    assert extended["estimates"] == undisturbed(5000).to_dict()["estimates"]


def test_a_small_job_passes_a_large_one_which_can_be_cancelled(board):
    large = gs.submit(QUEUE, ["wait"], replications=10**13, stretch=0, client=board)
    try:
        until(lambda: large.status()["done"])
        functions = {"long": lambda draws: draws["wait"] > 2}
        small = gs.submit(QUEUE, functions, replications=1000, seed=1, client=board)
        expected = gs.estimate(QUEUE, functions, replications=1000, seed=1)
        assert small.result() == expected
        assert large.status()["state"] == "running"
        with pytest.raises(gs.GpusimError, match="still running"):
            large.result(timeout=0)
    finally:
        large.cancel()
    with pytest.raises(gs.GpusimError, match="is cancelled"):
        large.result()


def test_an_error_in_a_function_fails_the_job_with_its_message(board):
    job = gs.submit(QUEUE, {"cost": lambda draws: 1 / 0}, client=board)
    with pytest.raises(gs.GpusimError, match=r"failed: .*'cost' raised ZeroDivisionError"):
        job.result()
    assert job.status()["state"] == "failed"


@pytest.mark.thorough
def test_a_job_says_what_was_run_and_gives_the_report_of_run(on_board, command, tmp_path):
    job_file, log = (
        ROOT / "examples" / "call_centre.toml",
        ROOT / "examples" / "synthetic_calls.csv",
    )
    job = on_board("submit", job_file, "--rtol", "5%", "--seed", 7).stdout.strip()

    def outlets(name):
        return "--csv", tmp_path / f"{name}.csv", "--report", tmp_path / f"{name}.html"

    detached = on_board("result", job, "--wait", *outlets("detached"))
    local = command("run", job_file, "--rtol", 0.05, "--seed", 7, *outlets("local"))
    assert (detached.stdout, detached.stderr.replace("detached.", "local.")) == (
        local.stdout,
        local.stderr,
    )
    for suffix in ("csv", "html"):
        texts = {
            (tmp_path / f"{name}.{suffix}")
            .read_text()
            .partition("To reproduce")[0]
            .partition("</h1>")[2 * (suffix == "html")]
            for name in ("detached", "local")
        }
        assert len(texts) == 1
    status = json.loads(on_board("status", job, "--json").stdout)
    assert (status["seed"], status["version"], status["model"]["kind"]) == (
        7,
        gs.__version__,
        "queue",
    )
    assert status["inputs"][0]["sha256"] == hashlib.sha256(log.read_bytes()).hexdigest()
    assert on_board("status", job).stdout.count("\np_wait ") == 1


def test_every_verb_from_python(board, tmp_path):
    def detached(model, *quantities, **keywords):
        return gs.submit(model, *quantities, client=board, seed=1, **keywords).result()

    grid = {"servers": range(1, 4), "service": [gs.Empirical(values=[0.2, 0.6])]}
    with pytest.warns(gs.GpusimWarning, match="unstable"):
        swept = (
            detached(QUEUE, ["wait"], grid=grid, rtol="10%"),
            gs.sweep(QUEUE, grid, ["wait"], rtol=0.1, seed=1),
        )
    assert swept[0].to_dict() == swept[1].to_dict()
    staffed = detached(QUEUE, wait=0.1, rtol=0.1), gs.staff(QUEUE, wait=0.1, rtol=0.1, seed=1)
    assert repr(staffed[0]) == repr(staffed[1])
    dataset = detached(QUEUE, replications=1500, dataset=tmp_path / "draws", outputs="wait")
    assert pd.read_parquet(dataset).equals(
        gs.sample(QUEUE, 1500, outputs="wait", seed=1).to_pandas()
    )


def test_draws_are_extended_and_outlive_their_job(on_board, job_file, tmp_path):
    job = on_board("submit", job_file, "-n", "1e3", "--dataset", tmp_path / "draws").stdout.strip()
    on_board("result", job, "--wait")
    assert_one_line(on_board("resume", job, "--rtol", 0.1), 2, "A [sample] job takes no rtol")
    on_board("resume", job, "-n", "2.5e3")
    assert "2,500 draws in" in on_board("result", job, "--wait").stdout
    assert on_board("delete", job).stdout == f"Job {job} is deleted.\n"
    assert job not in on_board("jobs").stdout
    assert pd.read_parquet(tmp_path / "draws").equals(gs.sample(QUEUE, 2500, seed=1).to_pandas())


def test_a_running_job_can_be_deleted(board):
    job = gs.submit(QUEUE, ["wait"], replications=10**13, stretch=0, client=board)
    until(lambda: job.status()["done"])
    job.delete()
    assert not list(board.cluster.scheduler.plugins["gpusim"].state.glob(f"jobs/{job.id}*"))
    until(lambda: not board.cluster.scheduler.tasks)


def test_functions_are_not_sent_to_another_python(board, monkeypatch):
    monkeypatch.setattr(versions, "PYTHON", "3.0")
    with pytest.raises(
        gs.GpusimError, match="holds Python functions, and the scheduler has Python"
    ):
        gs.submit(QUEUE, {"long": lambda draws: draws["wait"] > 2}, client=board)


@pytest.mark.builds
@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.toml")))
def test_an_example_gives_the_same_json_detached(board, on_board, command, tmp_path, name):
    """It is cancelled at its first report, unless it is over by then."""
    path = (
        shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=lambda *_: ["draws"])
        / name
    )
    local = json.loads(command("run", path, "--json", "--seed", 3).stdout)
    shutil.rmtree(path.with_name("draws"), ignore_errors=True)
    job = gs.JobHandle(on_board("submit", path, "--seed", 3).stdout.strip(), board)
    until(lambda: job.status()["stage"] or job.status()["state"] not in ("queued", "running"))
    job.cancel()
    job.resume()
    assert json.loads(on_board("result", job.id, "--wait", "--json").stdout) == local


def test_a_bad_job_is_refused_before_it_is_sent():
    nowhere = f"tcp://127.0.0.1:{free_port()}"
    for keywords, message in [
        ({"quantities": ["wiat"]}, "Did you mean 'wait'"),
        ({"rtoll": 0.1}, "Did you mean 'rtol'"),
        ({"rtol": 5}, "rtol must be"),
        ({"dataset": "draws"}, "needs the number of draws"),
        ({"dataset": "draws", "replications": 10, "rtol": 0.1}, "no rtol"),
        ({"dataset": "draws", "replications": 1e15}, "GB free"),
        ({"grid": {"servers": [1]}}, "No design can be run"),
        ({"wait": 1, "replications": 10}, "Staffing sizes its own runs"),
        ({"scheduler": None}, "Give either"),
        ({"scheduler": ":8786"}, "not an address"),
    ]:
        with pytest.raises(gs.ModelError, match=message):
            gs.submit(QUEUE, **{"scheduler": nowhere} | keywords)


def assert_one_line(done, code, words):
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (code, "", 1), done
    assert words in done.stderr


@pytest.mark.parametrize("action", ["status", "result", "cancel", "resume", "delete"])
def test_an_unknown_job(on_board, action):
    assert_one_line(on_board(action, "../x"), 2, "There is no job '../x'")


def test_an_unreachable_scheduler(command, monkeypatch):
    monkeypatch.setattr(connection, "_TIMEOUT_SECONDS", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    for arguments in (("jobs", "--scheduler", address), ("worker", address)):
        assert_one_line(command(*arguments), 1, f"No Dask scheduler answers at {address}")


def test_a_cluster_with_no_workers(command, job_file, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(remote, "_FIRST_WAIT_SECONDS", 0.2)
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as cluster:
        done = command("run", job_file, "--scheduler", cluster.scheduler_address)
    assert_one_line(done, 1, "The cluster has no workers")


@pytest.mark.parametrize("option", ["--port", "--dashboard-port"])
def test_a_port_in_use(command, option, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        ports = {"--port": 0, "--dashboard-port": 0, option: server.getsockname()[1]}
        done = command("cluster", "--state", tmp_path, *(x for pair in ports.items() for x in pair))
    assert_one_line(done, 1, f"Address already in use. Choose another with {option}.")


def test_a_machine_with_other_kernels_cannot_join(command, client, monkeypatch):
    from gpusim.service import launch

    monkeypatch.setattr(launch, "kernel_version", lambda: "0ther")
    done = command("worker", client.scheduler.address)
    assert_one_line(done, 1, f"Worker {socket.gethostname()} is refused. The scheduler has kernels")


def test_each_gpu_gets_a_worker_of_its_own(monkeypatch):
    from gpusim.service import launch

    def devices(cpu_workers):
        return list(launch.worker_devices(cpu_workers, said.append).values())

    said = []
    monkeypatch.setattr(launch, "usable_cores", lambda: 6)
    monkeypatch.setattr(launch, "usable_devices", lambda: (["2", "5"], []))
    assert (devices(None), devices(1), said) == (["2", "5", "", ""], ["2", "5", ""], [])
    monkeypatch.setattr(launch, "usable_devices", lambda: ([], ["it is too old"]))
    assert (devices(None), said) == ([""] * 6, ["A GPU is left out, since it is too old."])


def test_dask_shows_the_name_of_a_job_on_its_tasks(board):
    from dask.utils import key_split
    from distributed import get_task_stream

    with get_task_stream(board) as stream:
        name = "<b>Monday's</b> call-centre"
        gs.submit(QUEUE, ["wait"], replications=100, client=board, name=name).result()
    names = {key_split(task["key"]) for task in stream.data}
    assert "b_Monday_s_b_call_centre_queue_survey" in names
