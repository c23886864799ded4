"""A process that runs detached jobs, one at a time.

It takes its orders from the board on standard input, and reports in lines of JSON. It stays for
the next job, since starting Python and Dask costs far more than a small job does. When its input
closes it saves its checkpoint and leaves.
"""

import json
import os
import pickle
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from gpusim.backends.base import Stopped
from gpusim.errors import GpusimError, ModelError
from gpusim.farm.connection import connect
from gpusim.farm.runner import Farm
from gpusim.jobs.requests import unpack
from gpusim.service import folders
from gpusim.service.reporting import ending, reporting
from gpusim.storage import read_bytes

_LEAVING_SECONDS = 10

Order = tuple[Path, str, Any, threading.Event]  # A job's folder, name, goal and stop signal.


def main() -> None:
    address, security = pickle.load(sys.stdin.buffer)
    send = partial(_send, os.fdopen(os.dup(1), "w"))
    os.dup2(2, 1)  # Whatever a user's code prints must not pass for a report.
    orders: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    with connect(address, security) as client:
        for order in iter(orders.get, None):
            send(_outcome(partial(_drive, order, client, send)) | {"over": True})
            if client.status != "running":
                break
        os._exit(0)


def _listen(orders: "queue.SimpleQueue[Order | None]") -> None:
    """An order is a job's folder, name and goal, or None to stop the job in hand."""
    stop = threading.Event()
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            if order := pickle.load(sys.stdin.buffer):
                orders.put((order[0], order[1], order[2], stop := threading.Event()))
            else:
                stop.set()
    stop.set()
    orders.put(None)
    time.sleep(_LEAVING_SECONDS)
    os._exit(1)


def _send(output: IO[str], report: dict[str, Any]) -> None:
    with suppress(BrokenPipeError):
        output.write(json.dumps(report) + "\n")
        output.flush()


def _outcome(drive: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    try:
        return drive()
    except Stopped:
        return {}
    except GpusimError as error:
        return {"state": "failed", "error": str(error), "refused": isinstance(error, ModelError)}
    except Exception as error:
        traceback.print_exc()
        return {"state": "failed", "error": f"{type(error).__name__}: {error}"}


def _drive(order: Order, client: Any, send: Callable[[Any], None]) -> dict[str, Any]:
    folder, name, goal, stop = order
    request, code = folder / folders.REQUEST, folder / folders.CODE
    job, stored = unpack(read_bytes(request), read_bytes(code) if code.exists() else None, request)
    job = job.with_goal(**goal or {}).within(folder)
    farm = Farm(job.settings, client, patient=True, cancelled=stop, name=name)
    with farm, reporting(farm, send):
        answer = job.answer(farm, folder / folders.CHECKPOINT)
    folders.save_answer(folder, answer, stored)
    return ending(job, answer)


if __name__ == "__main__":
    main()
