"""Call the board of jobs in a scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpusim.errors import GpusimError, ModelError
from gpusim.farm import versions
from gpusim.farm.connection import host_of, lost_scheduler


def ask(client: Any, action: str, **arguments: Any) -> Any:
    """Call the board, which is first installed if this scheduler has none."""
    with _reaching(client):
        if not getattr(client, "_has_gpusim_board", False):
            _install_board(client)
            client._has_gpusim_board = True
        reply = client.sync(client.scheduler.gpusim, action=action, arguments=arguments)
    if "error" in reply:
        raise (ModelError if reply["bad_input"] else GpusimError)(reply["error"])
    return reply["value"]


def scheduler_versions(client: Any) -> dict[str, str | None]:
    with _reaching(client):
        return versions.found_in(client.sync(client.scheduler.versions, **versions.REQUEST))


@contextmanager
def _reaching(client: Any) -> Iterator[None]:
    if not hasattr(client, "run_on_scheduler"):
        raise ModelError(f"Give a scheduler's address or a Dask client, not {client!r}.")
    if client.status != "running":
        raise lost_scheduler()
    try:
        yield
    except OSError:
        raise lost_scheduler() from None


def _install_board(client: Any) -> None:
    from gpusim.service.board import Board

    if difference := versions.mismatch({"gpusim": scheduler_versions(client)["gpusim"]}):
        raise GpusimError(f"The scheduler {difference}")
    client.register_plugin(Board())


def page_address(client: Any) -> str:
    host = host_of(client.scheduler.address)
    return ask(client, "address").format(host=f"[{host}]" if ":" in host else host)
