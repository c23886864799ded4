"""The process that checks a job sent from the page.

It reads {"name", "job", "files"} as JSON, with files in base 64. It writes its verdict on one line,
and then the request. A log can only be one of those files: no path is ever opened. Its
argument is a folder on the disk where the job would be kept.
"""

import base64
import json
import sys
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from gpusim.errors import GpusimError, ModelError
from gpusim.jobs.files import parse_job
from gpusim.jobs.requests import pack
from gpusim.logs import Upload

_MOST_BYTES_OF_MEMORY = 4 * 2**30


def examine(body: bytes, folder: Path | None = None) -> tuple[dict[str, Any], bytes]:
    try:
        form = json.loads(body)
        name, text = form.pop("name", ""), form.pop("job").encode()
        files = {
            PureWindowsPath(file).name: base64.b64decode(content, validate=True)
            for file, content in form.pop("files", {}).items()
        }
        if form or not isinstance(name, str):
            raise ValueError
        name.encode()
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise ModelError(
            'Send JSON like {"name": TEXT, "job": TOML, "files": {NAME: BASE64}}.'
        ) from None

    def find_file(path: str) -> Upload:
        file = PureWindowsPath(path).name
        if file not in files:
            raise ModelError(f"The log {file!r} is not attached. Add it with the job.")
        return Upload(file, files[file])

    job = parse_job(text, "The job", find_file)
    if folder:
        job.within(folder).check()
    request = pack(job)
    if request.code:
        raise ModelError("The job holds a date or a time of day where a number or text should be.")
    kind = str(job.subject.get("kind")).title().replace("_", "")
    return {"name": name.strip() or kind, "about": request.about}, request.content


def limit_memory() -> None:
    with suppress(ImportError, ValueError, OSError):  # It may have a lower limit, or no way to one.
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES_OF_MEMORY,) * 2)


def main() -> None:
    limit_memory()
    try:
        verdict, request = examine(sys.stdin.buffer.read(), Path(sys.argv[1]))
    except GpusimError as error:
        verdict, request = {"error": str(error)[:2000]}, b""
    except MemoryError:
        needs = f"Checking the job needs over {_MOST_BYTES_OF_MEMORY >> 30} GB of memory"
        verdict, request = {"error": f"{needs}, the page's limit. Use gpusim submit."}, b""
    sys.stdout.buffer.write(json.dumps(verdict).encode() + b"\n" + request)


if __name__ == "__main__":
    main()
