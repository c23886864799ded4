"""Who shares the work of one long replication in Python: other threads, or other Dask workers."""

import operator
import pickle
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from gpusim._version import __version__
from gpusim.backends import sources
from gpusim.farm.cores import usable_cores

_SHARES_PER_THREAD = 2


def share_out(
    threads: int | None, function: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """`threads` serve if this is not a task of Dask's."""
    if _in_dask_task():
        return _on_cluster(function, items)
    with ThreadPoolExecutor(threads or usable_cores(), thread_name_prefix="gpusim") as pool:
        return list(pool.map(function, items))


def _in_dask_task() -> bool:
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):
        return False


def _on_cluster(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """As in remote.py, a task holds only bytes and functions of the standard library."""
    import cloudpickle
    from distributed import worker_client

    with worker_client() as client:
        size = -(-len(items) // (_SHARES_PER_THREAD * sum(client.nthreads().values())))
        shares = [
            partial(_do_share, _release(), function, items[at : at + size])
            for at in range(0, len(items), size)
        ]
        unpacked = client.map(pickle.loads, list(map(cloudpickle.dumps, shares)), pure=False)
        results = []
        for share, future in zip(shares, client.map(operator.call, unpacked), strict=True):
            try:
                results += future.result()
            except Exception:  # That worker is unfit or lost. An error of the job's recurs here.
                results += share()
        return results


def _release() -> tuple[str, str]:
    return __version__, sources.kernel_version()


def _do_share(release: tuple[str, str], function: Callable[[Any], Any], items: Any) -> list[Any]:
    if release != _release():
        raise ImportError("This worker has another release of gpusim.")
    return list(map(function, items))
