"""How batches are shared among a cluster's workers."""

import asyncio
import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from distributed import Status, get_task_stream, get_worker

import gpusim as gs
from gpusim.farm import dispatch, parcel, roll, tasks, versions
from gpusim.farm.helpers import share_out
from gpusim.farm.remote import fetched
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import Task
from tests.farm.common import QUEUE, undisturbed, until


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """On a busy machine, a worker that is merely slow must not be taken for a stalled one."""
    monkeypatch.setattr(dispatch, "_GRACE_SECONDS", math.inf)
    monkeypatch.setattr(roll, "_SILENT_SECONDS", math.inf)


def estimate(client, replications=2000):
    names = ["wait", "p_wait"]
    return gs.estimate(QUEUE, names, replications=replications, stretch=0, seed=1, client=client)


@contextmanager
def other_kernels(client, workers):
    def pretend():
        from gpusim.backends import sources

        sources.true_version, sources.kernel_version = sources.kernel_version, lambda: "0ther"

    def restore():
        sources = sys.modules["gpusim.backends.sources"]
        sources.kernel_version = sources.true_version

    estimate(client)  # The workers import gpusim before it is changed.
    client.run(pretend, workers=workers)
    try:
        yield
    finally:
        client.run(restore, workers=workers)


def test_a_worker_with_other_kernels_is_refused_by_name(client, caplog):
    workers = client.scheduler_info()["workers"]
    address = min(workers)
    with other_kernels(client, [address]):
        assert estimate(client) == undisturbed(2000)
    assert f"Worker {workers[address]['name']} is refused. It has kernels 0ther" in caplog.text
    with (
        other_kernels(client, list(workers)),
        pytest.raises(gs.GpusimError, match=r"No worker can run this\. Worker \d is refused"),
    ):
        estimate(client)
    until(lambda: not client.cluster.scheduler.tasks)  # The error's traceback must hold none.


def test_a_faster_worker_gets_more_work(client, tmp_path):
    def dawdle(_, indices):
        """Worker 0 ends a batch only when the other has done four more, or all have been begun."""
        (tmp_path / f"{get_worker().name} {indices.start}").touch()

        def begun(name):
            return len(list(tmp_path.glob(f"{name} *")))

        while get_worker().name == 0 and begun(1) < 4 * begun(0) and begun("?") < 38:
            time.sleep(0.01)

    with Farm(Settings(batch_size=100), client) as farm:
        list(farm.run(Task("test", QUEUE._sampler(), dawdle), range(4000)))
    assert farm.done["1", "cpu"] > 2 * farm.done["0", "cpu"] > 0


def test_a_batch_worked_in_pieces_gives_the_same_bits(monkeypatch):
    expected = undisturbed(2000)
    monkeypatch.setattr(tasks, "PIECE_BYTES", 5000)
    assert undisturbed(2000) == expected


def test_a_model_sent_in_pieces_gives_the_same_bits(client, monkeypatch):
    monkeypatch.setattr(parcel, "_SMALL_BYTES", 0)
    monkeypatch.setattr(parcel, "_PIECE_BYTES", 1000)
    assert estimate(client) == undisturbed(2000)


def test_a_worker_with_another_python_gets_no_code(client, caplog, monkeypatch):
    monkeypatch.setattr(versions, "PYTHON", "3.0")
    monkeypatch.setattr(client, "submit", None)
    with pytest.raises(
        gs.GpusimError, match=r"Worker \d is refused. It has Python 3.1\d, not Python 3.0"
    ):
        estimate(client)


@contextmanager
def paused(client, address):
    def set_status(name, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # Or it would soon go on.
        dask_worker.status = Status[name]

    def statuses():
        return {each["status"] for each in client.scheduler_info()["workers"].values()}

    client.run(set_status, "paused", workers=[address])
    try:
        until(lambda: "paused" in statuses())
        yield
    finally:
        client.run(set_status, "running", workers=[address])
        until(lambda: "paused" not in statuses())


def test_a_paused_worker_gets_no_work_and_is_named(client, caplog):
    address, worker = min(client.scheduler_info()["workers"].items())
    with paused(client, address):
        assert estimate(client) == undisturbed(2000)
    assert f"Worker {worker['name']} is unresponsive: Dask has paused it" in caplog.text


@contextmanager
def other_python(client, address):
    def pretend(dask_worker):
        reply = {"packages": {"python": "3.0.1.final.0", "gpusim": gs.__version__}}
        dask_worker.handlers["versions"] = lambda packages=None: reply

    def restore(dask_worker):
        dask_worker.handlers["versions"] = dask_worker.versions

    client.run(pretend, workers=[address])
    try:
        yield
    finally:
        client.run(restore, workers=[address])


@pytest.mark.parametrize("fault", [paused, other_python])
def test_a_long_replication_is_not_shared_with_an_unfit_worker(client, fault):
    def where(item):
        time.sleep(0.1 * (item == 0))
        return item, get_worker().address

    unfit, fit = client.scheduler_info()["workers"]
    with fault(client, unfit):
        sharing = client.submit(share_out, None, where, range(20), workers=[fit], pure=False)
        assert sharing.result() == [(item, fit) for item in range(20)]


def test_a_replication_that_is_being_shared_is_not_begun_again(client, tmp_path, monkeypatch):
    released, begun_again = tmp_path / "released", []

    def is_late(_, batch):
        """At three roll calls, from when the scheduler has heard of the sharing."""
        workers = client.sync(client.scheduler.identity)["workers"].values()
        shares = any(each["metrics"]["task_counts"].get("long-running") for each in workers)
        if late := shares and not released.exists():
            begun_again.append(batch.overdue)
            if len(begun_again) == 3:
                released.touch()
        return late

    def hold(item):
        time.sleep(0.1 * (item == 0))
        while item and not released.exists():
            time.sleep(0.02)

    monkeypatch.setattr(dispatch.Dispatch, "_is_late", is_late)
    task = Task("test", QUEUE._sampler(), lambda *_: share_out(None, hold, range(20)))
    with Farm(Settings(), client) as farm:
        list(farm.run(task, range(1)))
    assert begun_again == [False] * 3


def test_sharing_stops_when_its_task_is_cancelled(client, tmp_path):
    def slow(item):
        (tmp_path / str(item)).touch()
        time.sleep(0.02)

    sharing = client.submit(share_out, None, slow, range(10**5))
    until(lambda: len(list(tmp_path.iterdir())) > 3)
    sharing.cancel()
    until(lambda: not any(client.run(lambda dask_worker: dask_worker.active_keys).values()))


def test_an_overdue_batch_runs_elsewhere_and_counts_once(client, tmp_path, monkeypatch):
    released, is_late = tmp_path / "released", dispatch.Dispatch._is_late
    monkeypatch.setattr(dispatch, "_GRACE_SECONDS", 0.5)
    monkeypatch.setattr(  # However slow the machine, the other worker is never late.
        dispatch.Dispatch, "_is_late", lambda run, one: one.worker.name == "0" and is_late(run, one)
    )

    def stick(_, indices):
        while get_worker().name == 0 and not released.exists():
            time.sleep(0.02)
        return indices

    with Farm(Settings(batch_size=100), client) as farm:
        try:
            batches = list(farm.run(Task("test", QUEUE._sampler(), stick), range(1000)))
            assert farm.unresponsive == {"0"}
        finally:
            released.touch()
    assert [index for batch in batches for index in batch] == list(range(1000))
    assert farm.done == {("1", "cpu"): 1000}


def test_an_error_in_a_function_fails_the_run_and_is_not_retried(client, tmp_path):
    calls = tmp_path / "calls"

    def broken(_):
        with calls.open("a") as file:
            file.write("x")
        raise KeyError("no such tariff")

    with pytest.raises(gs.GpusimError, match=r"'cost' raised KeyError.*no such tariff"):
        gs.estimate(QUEUE, {"cost": broken}, client=client, batch_size=10**6)
    assert calls.read_text() == "x"


def test_tasks_have_readable_names_and_are_released(client):
    from dask.utils import key_split

    with get_task_stream(client) as stream:
        estimate(client)
    names = {key_split(task["key"]) for task in stream.data}
    assert {"gpusim_queue_survey", "gpusim_queue_estimate"} <= names
    until(lambda: not client.cluster.scheduler.tasks)


def test_a_batch_cancelled_as_it_is_fetched_leaves_the_client_sound(client):
    async def after_cancelling(turns):
        future = client.submit(abs, -turns)
        await future
        fetch = asyncio.ensure_future(fetched(future))
        for _ in range(turns):
            await asyncio.sleep(0)
        fetch.cancel()
        await asyncio.wait([fetch])
        await asyncio.wait([later := asyncio.ensure_future(future)])
        return later.cancelled() or later.result()

    assert [client.sync(after_cancelling, turns) for turns in range(2, 20)] == list(range(2, 20))


@pytest.mark.parametrize("on_cluster", [False, True])
def test_one_farm_serves_several_runs_at_once(client, on_cluster):
    task = Task("test", QUEUE._sampler(), lambda batch, _: batch.columns()["wait"].tolist())
    with Farm(Settings(), client if on_cluster else None) as farm, ThreadPoolExecutor(3) as pool:

        def waits(seed):
            parts = farm.branch(Settings(seed=seed, batch_size=50)).run(task, range(500))
            return [wait for part in parts for wait in part]

        for seed, found in enumerate(pool.map(waits, range(3))):
            assert found == gs.sample(QUEUE, 500, seed=seed)["wait"].tolist()
