"""Reach a Dask scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpusim.errors import GpusimError, ModelError

_TIMEOUT_SECONDS = 4


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None if there is no address."""
    if address is None:
        yield None
        return
    from distributed import Client

    # Given no host, Dask would start a cluster of its own, or look up this machine's address.
    if not address.rpartition("://")[2].rpartition(":")[0]:
        raise ModelError(f"{address!r} is not an address. Write it like tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=_TIMEOUT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise ModelError(f"{address!r} is not a scheduler's address: {error}.") from None
    except OSError:
        raise GpusimError(f"No Dask scheduler answers at {address}. Is it running?") from None
    with client:
        yield client
