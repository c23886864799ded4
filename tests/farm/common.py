"""A job for the farm's tests, and real processes to run it. All listen on loopback only."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import gpusim as gs

QUEUE = gs.Queue(arrivals=gs.Exponential(rate=3), service=gs.Exponential(rate=2), servers=2)
JOB = """
[model]
kind = "queue"
servers = 2
arrivals = { dist = "exponential", rate = 3 }
service = { dist = "exponential", rate = 2 }

[run]
quantities = ["wait", "p_wait"]
stretch = 0
seed = 1
"""


def undisturbed(replications):
    """What JOB must give."""
    return gs.estimate(QUEUE, ["wait", "p_wait"], replications=replications, stretch=0, seed=1)


def until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Processes:
    """Starts each command in a process group of its own, and ends them all on leaving."""

    def __init__(self, folder):
        self.folder, self._started = Path(folder), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self._started):
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(20)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def start(self, *command, env=None):
        log = self.folder / f"process-{len(self._started)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=file,
                stderr=file,
                start_new_session=True,
                env=os.environ | {"GPUSIM_STATE": str(self.folder / "state")} | (env or {}),
            )
        process.output = log.read_text
        self._started.append(process)
        return process

    def gpusim(self, *arguments, env=None):
        return self.start(sys.executable, "-m", "gpusim", *arguments, env=env)

    def cluster(self, workers, port=0, env=None):
        """The process also gets the addresses that it printed."""
        ports = "--port", port, "--dashboard-port", 0
        process = self.gpusim("cluster", "--workers", workers, *ports, env=env)
        until(lambda: "Workers  " in process.output() or process.poll() is not None)
        assert process.poll() is None, process.output()
        printed = {line[:11].strip(): line[11:] for line in process.output().splitlines()}
        process.address, process.page = printed["Scheduler"], printed["Jobs page"]
        return process
