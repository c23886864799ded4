"""The process that checks a job sent from the page.

It reads {"name", "job", "files"} as JSON, with files in base 64. It writes its verdict on one line,
and then the request. A log can only be one of those files: no path is ever opened.
"""

import base64
import json
import sys
from pathlib import PureWindowsPath
from typing import Any

from gpusim.errors import GpusimError, ModelError
from gpusim.jobs.files import parse_job
from gpusim.logs import Upload
from gpusim.service.request import pack


def examine(body: bytes) -> tuple[dict[str, Any], bytes]:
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
    model = job.model
    request, code = pack(model, job.run)
    assert code is None, "a job file holds no functions"
    return {"name": name.strip() or type(model).__name__, "notes": job.notes}, request


def main() -> None:
    try:
        verdict, request = examine(sys.stdin.buffer.read())
    except GpusimError as error:
        verdict, request = {"error": str(error)[:2000]}, b""
    sys.stdout.buffer.write(json.dumps(verdict).encode() + b"\n" + request)


if __name__ == "__main__":
    main()
