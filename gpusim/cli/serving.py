"""Commands that start a cluster, or join one."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()
_say = partial(print, flush=True)

CpuWorkers = Annotated[
    int | None,
    typer.Option(
        help="CPU workers, besides one for each GPU. By default, one a core if there is no GPU."
    ),
]


@commands.command()
def cluster(
    workers: CpuWorkers = None,
    host: Annotated[
        str, typer.Option(help="Where to listen. Anyone who can reach it can run code here.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="The scheduler's port, or 0 for any.")] = 8786,
    dashboard_port: Annotated[int, typer.Option(help="The dashboard's port, or 0 for any.")] = 8787,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where jobs are kept: $GPUSIM_STATE, or ~/.local/state/gpusim."
        ),
    ] = None,
    opens_page: Annotated[
        bool, typer.Option("--open", help="Open the form for a new job in a browser.")
    ] = False,
) -> None:
    """Start a Dask scheduler, its dashboard and workers on this machine."""
    from gpusim.service.launch import Launch, run_cluster

    launch = Launch(
        workers=workers, port=port, dashboard_port=dashboard_port, opens_page=opens_page
    )
    run_cluster(host, launch, state, _say)


@commands.command()
def worker(
    address: Annotated[str, typer.Argument(help="The scheduler's, such as tcp://HOST:8786.")],
    workers: CpuWorkers = None,
    host: Annotated[
        str | None, typer.Option(help="Where to listen. By default, facing the scheduler.")
    ] = None,
) -> None:
    """Add this machine's GPUs or cores to a cluster."""
    from gpusim.service.launch import Launch, run_workers

    run_workers(address, host, Launch(workers=workers), _say)
