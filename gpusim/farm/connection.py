"""Reach a Dask scheduler."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ssl import SSLError
from typing import Any
from urllib.parse import urlsplit

from gpusim.errors import GpusimError, ModelError

_TIMEOUT_SECONDS = 3


def lost_scheduler() -> GpusimError:
    return GpusimError("The connection to the Dask scheduler was lost. Is it still running?")


def in_dask_task() -> bool:
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):
        return False


def host_of(address: str) -> str:
    # Given no host, Dask would start a cluster of its own, or look up this machine's address.
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        if parts.hostname and parts.port:
            return parts.hostname
    except ValueError:
        pass
    raise ModelError(f"{address!r} is not an address. Write it like tcp://127.0.0.1:8786.")


@contextmanager
def connect(scheduler: Any, security: Any = None) -> Iterator[Any]:
    """A client of the scheduler at an address. None, or a client, is passed through."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    host_of(scheduler)
    from distributed import Client

    logging.getLogger("distributed.batched").setLevel(logging.WARNING)  # It prints tracebacks.
    # Made in two steps, since one that fails to connect must be closed too, or it hangs at exit.
    client = Client.__new__(Client)
    try:
        with _explained(scheduler), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")  # See versions.py.
            Client.__init__(
                client, scheduler, timeout=_TIMEOUT_SECONDS, set_as_default=False, security=security
            )
        yield client
    finally:
        logger = logging.getLogger("distributed.client")
        # Closing a client that has lost its scheduler logs a traceback, which adds nothing.
        was_disabled, logger.disabled = logger.disabled, True
        with suppress(AttributeError, OSError):
            client.close()
        logger.disabled = was_disabled


@contextmanager
def _explained(address: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ModelError(f"{address!r} is not a scheduler's address: {error}.") from None
    except (TypeError, RuntimeError, FileNotFoundError, SSLError) as error:
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise GpusimError(f"Cannot connect to {address}; check the TLS settings: {cause}") from None
    except OSError:
        raise GpusimError(f"No Dask scheduler answers at {address}. Is it running?") from None


def page_address(client: Any) -> str:
    """For copies of the Slurm recipe of 0.1.0, which import it from here."""
    from gpusim.farm import preload

    return preload.page_address(client)
