import ctypes
import multiprocessing
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_configure():
    """A shell's background job ignores Ctrl-C, as would every process that the tests start."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a costly fixture run in one process."""
    for item in items:
        for fixture in {"gpu", "client"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.xdist_group(fixture))


def has_real_gpu():
    try:
        return ctypes.CDLL("libcuda.so.1").cuInit(0) == 0
    except OSError:
        return False


device = None  # The emulated one, in the process that has it.


def attach_device():
    global device
    if not has_real_gpu():
        from tests.emulation import install

        device = install()


@pytest.fixture(scope="session")
def gpu():
    """Calls a module-level function in a process that has a GPU: a real one, or else emulated."""
    pytest.importorskip("cupy_backends")
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, initializer=attach_device) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


@contextmanager
def local_cluster():
    """Two Dask worker processes, on loopback only."""
    import dask
    from distributed import Client, LocalCluster

    # While it idles between tests, Dask's monitors would take a tenth of a core.
    calm = {
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.worker.profile.enabled": False,
    }
    with (
        dask.config.set(calm),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def client():
    with local_cluster() as client:
        yield client


@pytest.fixture(scope="session")
def board(client, tmp_path_factory):
    """The same cluster, able to take detached jobs."""
    from gpusim.service.board import Board

    client.register_plugin(Board(tmp_path_factory.mktemp("state")))
    return client


@pytest.fixture
def interrupt(monkeypatch):
    """Presses Ctrl-C once a run has counted more than `after` replications, draws or designs."""
    from gpusim.farm.progress import Progress

    @contextmanager
    def interrupting(after):
        def report(self, standing):
            if standing.done > after:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(Progress, "report", report)
            with pytest.raises(KeyboardInterrupt):
                yield

    return interrupting


@pytest.fixture
def indices_run(monkeypatch):
    from gpusim.backends.base import Backend

    seen, run = [], Backend.run

    def record(self, kernel, seed, indices, *rest):
        seen.append(indices)
        return run(self, kernel, seed, indices, *rest)

    monkeypatch.setattr(Backend, "run", record)
    return seen


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs the command line in this process, and returns its code and what it printed."""
    from gpusim.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gpusim", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return subprocess.CompletedProcess(arguments, ending.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def real_logs():
    """A folder of public logs that are not this project's to distribute."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real logs are not here")
    return folder
