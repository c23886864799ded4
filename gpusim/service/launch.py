"""Start a scheduler and workers on this machine, and keep them until told to stop."""

import asyncio
import logging
import os
import signal
import socket
import threading
import time
import webbrowser
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import dask
from distributed import Nanny, Scheduler, Security
from distributed.comm.addressing import unparse_host_port
from distributed.utils import get_ip

from gpusim.backends import sources
from gpusim.backends.devices import usable_devices
from gpusim.backends.sources import kernel_version
from gpusim.errors import GpusimError
from gpusim.farm import versions
from gpusim.farm.connection import connect, host_of
from gpusim.farm.cores import usable_cores
from gpusim.parameters import Parameters, whole
from gpusim.service.board import Board, default_state
from gpusim.service.client import scheduler_versions
from gpusim.storage import claim

Say = Callable[[str], None]
Port = Annotated[int, whole(0, 65535)]

_REJOIN_SECONDS = 120
_CORES_PER_GPU = 2  # To prepare its launches, and to reduce or write their rows.
# Ctrl-C reaches the whole process group. A worker that closed itself would race with its nanny.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
# Dask's timers wake each of its processes up to 100 times a second, on cores that the kernels need.
_DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.scheduler.work-stealing-interval": "1s",
}


class Launch(Parameters):
    workers: Annotated[int, whole(0, 4096)] | None = None
    port: Port = 0
    dashboard_port: Port = 0
    opens_page: bool = False


def worker_devices(cpu_workers: int | None, say: Say) -> dict[str, str]:
    """The name and the CUDA_VISIBLE_DEVICES of each worker."""
    gpus, reasons = usable_devices()
    for reason in reasons:
        say(f"A GPU is left out, since {reason}.")
    cpus = (
        max(usable_cores() - _CORES_PER_GPU * len(gpus), 0) if cpu_workers is None else cpu_workers
    )
    # Names must be unique in a cluster, and a machine may run this more than once.
    prefix = f"{socket.gethostname()}-{os.getpid()}"
    devices = {f"{prefix}-gpu{number}": device for number, device in enumerate(gpus)}
    return devices | {f"{prefix}-cpu{number}": "" for number in range(cpus)}


def run_cluster(host: str, launch: Launch, state: Path | None, say: Say) -> None:
    for port, option in ((launch.port, "--port"), (launch.dashboard_port, "--dashboard-port")):
        _check_free(host, port, option)
    if launch.port and launch.port == launch.dashboard_port:
        raise GpusimError(f"Port {launch.port} cannot serve both. Change --dashboard-port.")
    state = state or default_state()
    claim(state).close()  # Dask would bury this error in its log.
    _until_stopped(_cluster(host, launch, Board(state), say))


def run_workers(address: str, host: str | None, launch: Launch, say: Say) -> None:
    """If the scheduler goes away they wait a while, so that it can be restarted."""
    _check_versions(address)
    # The address of the interface that leads to the scheduler.
    host = host or get_ip(host_of(address))
    _check_free(host, 0, "--host")
    devices = worker_devices(launch.workers, say)
    if not devices:
        raise GpusimError("There is no GPU here, and --workers is 0. Nothing to start.")
    while _until_stopped(_serve(address, host, devices, say)):
        say(f"The scheduler has gone. Waiting up to {_REJOIN_SECONDS} s for it to return.")
        deadline = time.monotonic() + _REJOIN_SECONDS
        while not _answers(address):
            if time.monotonic() > deadline:
                raise GpusimError(f"The scheduler at {address} did not return.")
        _check_versions(address)


def _answers(address: str) -> bool:
    with suppress(GpusimError), connect(address):
        return True
    time.sleep(0.5)
    return False


def _check_versions(address: str) -> None:
    with connect(address) as client:
        theirs = scheduler_versions(client)
        has_gpusim = theirs["gpusim"] is not None  # A scheduler that only passes tasks needs none.
        difference = versions.mismatch(theirs if has_gpusim else {"Python": theirs["Python"]})
        if has_gpusim and not difference:
            kernels = client.run_on_scheduler(sources.kernel_version)
            if kernels != kernel_version():
                difference = (
                    f"has kernels {kernels}, not {kernel_version()}. Install the same everywhere."
                )
    if difference:
        raise GpusimError(f"Worker {socket.gethostname()} is refused. The scheduler {difference}")


def _check_free(host: str, port: int, option: str) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise GpusimError(
            f"Cannot listen on {host}:{port}: {os.strerror(error.errno or 0) if port else error}. "
            f"Choose another with {option}."
        ) from None


def _until_stopped(work: Coroutine[Any, Any, None]) -> bool:
    """True if the work ended by itself, and False on SIGTERM. Ctrl-C is raised as usual."""

    async def main() -> bool:
        task = asyncio.create_task(work)
        with suppress(NotImplementedError):  # As on Windows.
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        try:
            await task
        except asyncio.CancelledError:
            if (own := asyncio.current_task()) and own.cancelling():
                raise
            return False
        return True

    logging.getLogger("distributed").setLevel(logging.WARNING)
    with dask.config.set(_DASK_SETTINGS):
        return asyncio.run(main())


async def _cluster(host: str, launch: Launch, board: Board, say: Say) -> None:
    security = Security()
    secure = security.require_encryption or dask.config.get("distributed.comm.tls.scheduler.cert")
    async with Scheduler(
        host=host,
        port=launch.port,
        protocol="tls" if secure else "tcp",
        dashboard=True,
        dashboard_address=unparse_host_port(host, launch.dashboard_port),
        security=security,
    ) as scheduler:
        await scheduler.register_scheduler_plugin(board, idempotent=True)
        own_host = host_of(scheduler.address)
        page = board.page.format(host=unparse_host_port(own_host))
        devices = worker_devices(launch.workers, say)
        async with _nannies(scheduler.address, own_host, devices):
            say(f"Scheduler  {scheduler.address}")
            say(f"Dashboard  {page.partition('gpusim?')[0]}status")
            say(f"Jobs page  {page}")
            say(f"State      {board.state}")
            say(f"Workers    {_described(devices)}")
            if launch.opens_page:  # Some browsers do not return until they are closed.
                threading.Thread(target=_open_form, args=(page, say), daemon=True).start()
            try:
                await scheduler.finished()
            finally:
                await board.before_close()  # Drivers save before their workers go.


def _open_form(page: str, say: Say) -> None:
    if not webbrowser.open(f"{page}#new"):
        say("No browser could be started here. Open the jobs page, above, in yours.")


async def _serve(address: str, host: str, devices: dict[str, str], say: Say) -> None:
    async with _nannies(address, host, devices) as nannies:
        say(f"Joined {address} with {_described(devices)}")
        await asyncio.gather(*(nanny.finished() for nanny in nannies))


@asynccontextmanager
async def _nannies(address: str, host: str, devices: dict[str, str]) -> AsyncIterator[list[Nanny]]:
    """A nanny restarts its worker's process if that dies."""
    nannies = [
        Nanny(
            address,
            name=name,
            nthreads=1,
            host=host,
            dashboard_address=unparse_host_port(host, 0),
            env={"CUDA_VISIBLE_DEVICES": device},
            memory_limit=0,  # Results are small, and Dask would pause a worker for its scratch.
            silence_logs=logging.ERROR,
            death_timeout=60,
            preload=["gpusim.farm.remote", _IGNORE_CTRL_C],
        )
        for name, device in devices.items()
    ]
    async with AsyncExitStack() as stack:
        await asyncio.gather(*map(stack.enter_async_context, nannies))
        yield nannies


def _described(devices: dict[str, str]) -> str:
    gpus = sum(map(bool, devices.values()))
    return f"{gpus} on GPUs, {len(devices) - gpus} on CPU cores"
