"""Real processes are killed, and the job must still give the bits of an undisturbed run."""

import json
import math
import os
import signal
import sys
import threading

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, WorkerPlugin

import gpusim as gs
from gpusim.farm import dispatch
from gpusim.jobs.files import load_job
from gpusim.service import board
from tests.conftest import local_cluster
from tests.farm.common import JOB, QUEUE, Processes, free_port, undisturbed, until

pytestmark = pytest.mark.builds

ENDLESS = 10**13  # So that no job ends before it has been interfered with.


@pytest.fixture
def processes(tmp_path):
    (tmp_path / "job.toml").write_text(JOB + f"replications = {ENDLESS}\nbatch_size = 2000")
    with Processes(tmp_path) as started:
        yield started


def advance(job):
    """Waits until the job has counted more, and checks that it is not over."""
    before = job.status()["done"]
    until(lambda: job.status()["done"] > before)
    assert job.status()["state"] == "running"


def test_a_job_survives_its_client_its_workers_and_its_scheduler(processes, tmp_path):
    port = free_port()
    cluster = processes.cluster(workers=1, port=port)
    address = cluster.address
    submitter = processes.gpusim("submit", tmp_path / "job.toml", "--scheduler", address)
    assert submitter.wait() == 0
    job_id = submitter.output().strip()
    waiter = processes.gpusim("result", job_id, "--wait", "--scheduler", address)

    with Client(address, set_as_default=False) as client:
        job = gs.JobHandle(job_id, client)
        advance(job)
        waiter.kill()
        (pid,) = client.run(os.getpid).values()
        joined = processes.gpusim("worker", address, "--workers", 1)
        os.kill(pid, signal.SIGKILL)
        until(lambda: len(job.status()["workers"]) == 2)
        advance(job)
        job.cancel()
        assert job.status()["state"] == "cancelled"
        job.resume()
        advance(job)

    os.killpg(cluster.pid, signal.SIGKILL)
    cluster.wait()
    processes.cluster(workers=0, port=port)  # Only the worker that rejoins can go on.
    job = gs.JobHandle(job_id, address)
    until(lambda: job.status()["stage"] == "estimating")
    advance(job)
    job.cancel()
    job.resume(replications=(count := job.status()["done"] + 10_000))
    assert job.result() == undisturbed(count)
    assert joined.output().count("Joined") == 2


def drivers_of(cluster):
    return [
        each for each in psutil.Process(cluster.pid).children() if "driver" in each.cmdline()[-1]
    ]


def barrier(stop):
    """For a cluster whose workers never write the draws from `stop` on, however fast they are."""

    class Barrier(WorkerPlugin):
        def setup(self, worker):
            from gpusim.farm import dataset

            def write_or_wait(rows, about, path, write=dataset.write_parquet):
                if json.loads(about)["start"] >= stop:
                    threading.Event().wait()
                write(rows, about, path)

            dataset.write_parquet = write_or_wait

    return Barrier()


def test_a_dataset_survives_its_client_a_worker_and_its_scheduler(processes, tmp_path):
    port, place, count = free_port(), tmp_path / "draws", 1_500_000
    (tmp_path / "log.csv").write_text(
        "\n".join(["time", *(f"{k % 97 / 97}" for k in range(20_000))])
    )
    text = JOB.replace('dist = "exponential", rate = 2', 'file = "log.csv", column = "time"')
    (tmp_path / "job.toml").write_text(text)
    cluster = processes.cluster(workers=2, port=port)
    arguments = "-n", count, "--dataset", place, "--keep", "wait", "--scheduler", cluster.address
    with Client(cluster.address, set_as_default=False) as client:
        client.register_plugin(barrier(0.6 * count))
        submitter = processes.gpusim("submit", tmp_path / "job.toml", *arguments)
        assert submitter.wait() == 0
        job_id = submitter.output().split()[-1]

        pid = min(client.run(os.getpid).values())
        until(lambda: list(place.glob("part-*")))
        os.kill(pid, signal.SIGKILL)
        until(lambda: len(list(place.glob("part-*"))) > 3)
    os.killpg(cluster.pid, signal.SIGKILL)
    cluster.wait()
    assert not json.loads((place / "_gpusim.json").read_text())["complete"]
    dataset = gs.JobHandle(job_id, processes.cluster(workers=2, port=port).address).result()
    draws = gs.sample(load_job(tmp_path / "job.toml").model, count, outputs="wait", seed=1)
    assert pd.read_parquet(dataset).equals(draws.to_pandas())


def test_a_killed_driver_is_replaced_a_few_times(processes):
    cluster = processes.cluster(workers=1)
    with Client(cluster.address, set_as_default=False) as client:
        job = gs.submit(
            QUEUE, ["wait", "p_wait"], replications=ENDLESS, stretch=0, seed=1, client=client
        )
        advance(job)
        for deaths in range(1, 5):
            (driver,) = until(lambda: drivers_of(cluster))
            driver.kill()
            until(lambda deaths=deaths: job.status()["restarts"] == deaths)
            if deaths == 1:
                until(lambda: job.status()["stage"] == "estimating")
                advance(job)
        assert "Its driver died 4 times" in job.status()["error"]
        job.resume(replications=(count := job.status()["done"] + 10**6))
        assert job.result() == undisturbed(count)


@pytest.mark.parametrize("log_size", [0, 50_000], ids=["small model", "large model"])
def test_a_frozen_worker_stalls_nothing(processes, log_size):
    model = (
        QUEUE._replace(service=gs.Empirical(values=np.linspace(0, 1, log_size)))
        if log_size
        else QUEUE
    )
    keywords = {"quantities": ["wait"], "stretch": 0, "seed": 1}
    with Client(processes.cluster(workers=2).address, set_as_default=False) as client:
        pid = client.run(os.getpid)[next(iter(client.scheduler_info()["workers"]))]
        large = gs.submit(model, replications=ENDLESS, client=client, **keywords)
        until(lambda: len(large.status()["workers"]) == 2)
        os.kill(pid, signal.SIGSTOP)
        try:
            small = gs.estimate(model, replications=5000, client=client, **keywords)
            until(lambda: "is unresponsive" in " ".join(large.status()["notices"]))
            for _ in range(3):
                advance(large)
            assert sorted(each["responsive"] for each in large.status()["workers"]) == [False, True]
            large.cancel()
            large.resume(replications=(count := large.status()["done"] + 10_000))
            result = large.result()
        finally:
            os.kill(pid, signal.SIGCONT)
    assert small == gs.estimate(model, replications=5000, **keywords)
    assert result == gs.estimate(model, replications=count, **keywords)


KILLED_IN_MID_WRITE = """
import os, pathlib, signal
from gpusim.cli import main
from gpusim.estimators import checkpoint

checkpoint._SAVE_SECONDS, calls, original = 0, [], pathlib.Path.{method}

def die_on_the_way(path, argument):
    calls.append(path)
    if len(calls) == {call}:
        if isinstance(argument, bytes):
            original(path, argument[: len(argument) // 2])
        os.kill(os.getpid(), signal.SIGKILL)
    return original(path, argument)

pathlib.Path.{method} = die_on_the_way
main()
"""


@pytest.mark.parametrize(("method", "call"), [("write_bytes", 4), ("replace", 5), ("replace", 6)])
def test_a_local_run_killed_in_mid_write(processes, tmp_path, command, method, call):
    """With the file half written, before the first rename, and between the two."""
    place = tmp_path / "checkpoint"
    arguments = "run", tmp_path / "job.toml", "--replications", 20_000, "--checkpoint", place
    script = KILLED_IN_MID_WRITE.format(method=method, call=call)
    assert processes.start(sys.executable, "-c", script, *arguments).wait() == -signal.SIGKILL
    assert list(place.glob(".*.partial"))
    assert json.loads(command(*arguments, "--json").stdout) == undisturbed(20_000).to_dict()
    assert not list(place.glob(".*.partial"))


def test_a_dataset_whose_writer_was_killed(processes, tmp_path, command):
    place, count = tmp_path / "draws", 200_000
    arguments = "sample", tmp_path / "job.toml", "-n", count, "--keep", "wait", "--dataset", place
    script = KILLED_IN_MID_WRITE.format(method="replace", call=4)
    writer = processes.start(sys.executable, "-c", script, *arguments, "--workers", 1)
    assert writer.wait() == -signal.SIGKILL
    assert len(list(place.glob("part-*"))) == 2
    assert command(*arguments).returncode == 0
    draws = gs.sample(QUEUE, count, outputs="wait", seed=1)
    assert pd.read_parquet(place).equals(draws.to_pandas())


def test_a_function_that_kills_its_workers_fails_the_run(processes):
    with (
        Client(processes.cluster(workers=1).address, set_as_default=False) as client,
        pytest.raises(gs.GpusimError, match="5 workers died"),
    ):
        gs.estimate(QUEUE, {"fatal": lambda _: os._exit(1)}, client=client)


def test_a_run_reports_a_lost_scheduler(processes, tmp_path):
    cluster = processes.cluster(workers=1)
    arguments = "--scheduler", cluster.address, "--checkpoint", tmp_path / "c"
    run = processes.gpusim("run", tmp_path / "job.toml", *arguments)
    until((tmp_path / "c" / "checkpoint.previous.json").exists)
    os.killpg(cluster.pid, signal.SIGKILL)
    assert run.wait() == 1
    assert run.output().splitlines() == [
        "Error: The connection to the Dask scheduler was lost. Is it still running?"
    ]


def test_a_second_scheduler_cannot_share_the_state(processes):
    processes.cluster(workers=0)
    second = processes.gpusim("cluster", "--port", 0, "--dashboard-port", 0)
    assert second.wait() == 1
    (line,) = second.output().splitlines()
    assert "is in use" in line


@pytest.fixture
def own_client():
    with local_cluster() as client:
        yield client


def test_jobs_take_turns_when_drivers_are_scarce(own_client, tmp_path, monkeypatch):
    monkeypatch.setenv("GPUSIM_STATE", str(tmp_path))  # The first submission installs the board.
    monkeypatch.setattr(board, "_MOST_DRIVERS", 1)
    monkeypatch.setattr(board, "_TURN_SECONDS", 0)
    keywords = {"stretch": 0, "seed": 1, "client": own_client}
    large = gs.submit(QUEUE, replications=10**13, **keywords)
    try:
        small = gs.submit(QUEUE, ["wait", "p_wait"], replications=1000, **keywords)
        assert small.result() == undisturbed(1000)
        until(lambda: large.status()["state"] == "running")
        advance(large)
    finally:
        large.cancel()


def attach_emulated_gpu(dask_worker):
    from gpusim.backends.standby import GPU
    from tests.emulation import install

    del os.environ["CUDA_VISIBLE_DEVICES"]
    dask_worker.device = install()
    GPU.compile(QUEUE._sampler(), specialised=False)


def plan_fault(fault, dask_worker):
    from tests.emulation import Fault

    if fault == "allocation":
        dask_worker.device.fail_allocation(5)
    else:
        dask_worker.device.fail_launch(1, Fault[fault])
    return len(dask_worker.device.launches)


def launches_of(dask_worker):
    return dask_worker.device.launches


@pytest.fixture
def gpu_cluster(processes, tmp_path, monkeypatch):
    """Two workers, each with an emulated GPU that is awake. Emulation is slow, so neither this
    process nor a job's driver ever takes a batch for overdue."""
    pytest.importorskip("cupy_backends")
    monkeypatch.setattr(dispatch, "_GRACE_SECONDS", math.inf)
    (tmp_path / "sitecustomize.py").write_text(
        "from gpusim.farm import dispatch\ndispatch._GRACE_SECONDS = float('inf')\n"
    )
    paths = os.pathsep.join([os.getcwd(), str(tmp_path)])
    cluster = processes.cluster(workers=2, env={"PYTHONPATH": paths})
    with Client(cluster.address, set_as_default=False) as client:
        client.run(attach_emulated_gpu)
        yield client


def test_gpu_faults_shrink_a_launch_or_move_its_batch(gpu_cluster, caplog):
    client, workers = gpu_cluster, gpu_cluster.scheduler_info()["workers"]
    first = min(workers)

    def waits(**keywords):
        draws = gs.sample(QUEUE, 2000, seed=1, batch_size=500, **keywords)
        return draws.backend, draws["wait"].tolist()

    _, truth = waits()
    assert waits(client=client, backend="cuda") == ("cuda", truth)
    for fault in ("allocation", "OUT_OF_MEMORY"):
        before = client.run(plan_fault, fault, workers=[first])[first]
        assert waits(client=client, backend="cuda") == ("cuda", truth)
        assert client.run(launches_of)[first][before].grid[0] < 8  # The blocks of a whole batch.
    assert "refused" not in caplog.text

    client.run(plan_fault, "ILLEGAL_ADDRESS", workers=[first])
    assert waits(client=client, backend="cuda") == ("cuda", truth)
    assert f"Worker {workers[first]['name']} is refused. The GPU" in caplog.text


def test_a_detached_dataset_is_the_cpus_and_survives_a_gpu_fault(gpu_cluster, tmp_path):
    import pandas as pd

    client, count = gpu_cluster, 400_000
    faulty, sound = client.scheduler_info()["workers"]
    client.run(plan_fault, "ILLEGAL_ADDRESS", workers=[faulty])
    goal = {"replications": count, "outputs": ["wait", "in_system"], "seed": 1}
    job = gs.submit(QUEUE, **goal, dataset=tmp_path / "gpu", client=client)
    assert job.result().backend == "cpu+cuda"
    (notice,) = job.status()["notices"]
    assert "uses its CPU, since the GPU (emulated device) failed" in notice
    assert client.run(launches_of)[sound]

    gs.write_dataset(QUEUE, directory=tmp_path / "cpu", **goal, backend="cpu")
    names = [sorted(path.name for path in (tmp_path / x).glob("part*")) for x in ("gpu", "cpu")]
    assert names[0] == names[1]
    assert pd.read_parquet(tmp_path / "gpu").equals(pd.read_parquet(tmp_path / "cpu"))
