"""The process that does the page's reading and drawing, which would hold up the scheduler.

An order is a line of JSON, with the errand, a folder and the size of the body that follows. The
reply is such a line too, with the verdict and the size of the file that follows.
"""

import json
import os
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from gpusim.errors import GpusimError

_MOST_BYTES_OF_MEMORY = 4 * 2**30


def main() -> None:
    _limit_memory()
    orders, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not pass for a reply.
    import_module("gpusim.service.page.preview")  # While the user is still choosing a file.
    for order in orders:
        errand, folder, size = json.loads(order)
        verdict, file = _outcome(errand, orders.read(size), Path(folder))
        replies.write(json.dumps([verdict, len(file)]).encode() + b"\n" + file)
        replies.flush()
        if errand == "intake.examine":
            import_module("gpusim.service.page.answers")  # While the job runs.


def _outcome(errand: str, body: bytes, folder: Path) -> tuple[dict[str, Any], bytes]:
    module, _, name = errand.partition(".")
    try:
        return getattr(import_module(f"gpusim.service.page.{module}"), name)(body, folder)
    except GpusimError as error:
        problem = str(error)
    except MemoryError:
        most = f"{_MOST_BYTES_OF_MEMORY >> 30} GB of memory"
        problem = f"This needs over {most}, the page's limit. Use the command line."
    except Exception as error:
        traceback.print_exc()
        problem = f"{type(error).__name__}: {error}"
    return {"error": problem[:2000]}, b""


def _limit_memory() -> None:
    with suppress(ImportError, ValueError, OSError):  # It may have a lower limit, or no way to one.
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES_OF_MEMORY,) * 2)


if __name__ == "__main__":
    main()
