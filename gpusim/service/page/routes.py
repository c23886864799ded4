"""The page's routes. Dask's web server has no authentication, so each of these checks for itself.

They share the scheduler's event loop: a submitted job is parsed in another process.
"""

import asyncio
import hmac
import json
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tornado import web

from gpusim.errors import GpusimError, ModelError
from gpusim.service.page.examples import examples
from gpusim.service.processes import start_module

if TYPE_CHECKING:
    from gpusim.service.board import Board

MOST_BYTES = 96 * 2**20  # 64 MB of files, in base 64, and a job.
_MOST_DROPPED = 2**36
_TOO_LARGE = "A job and its logs may take 64 MB. For more, use gpusim submit."
_INTAKE_SECONDS = 120
_ASSETS = Path(__file__).parent
_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "json": "application/json",
    "csv": "text/csv",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_SIGN_IN = """<!doctype html><meta charset="utf-8"><title>gpusim</title>
<h1>This page needs its token</h1>
<p>Open the address that <code>gpusim cluster</code> or <code>gpusim page</code> prints, or paste
the token from it.</p>
<form><label>Token <input name="token" type="password" size="48" autofocus></label>
<button>Open</button></form>"""


def add_page(board: "Board") -> str:
    """Returns the page's address, with {host} to be filled in."""
    server = board.scheduler.http_server
    shared = {"board": board, "intakes": asyncio.Semaphore(2)}
    routes = {
        r"/gpusim": Page,
        r"/gpusim/(page\.css|page\.js|plot\.js)": Asset,
        r"/gpusim/api/examples": Examples,
        r"/gpusim/api/jobs": Jobs,
        r"/gpusim/api/jobs/(\w+)": Job,
        r"/gpusim/api/jobs/(\w+)/(cancel|resume|delete)": Action,
        r"/gpusim/api/jobs/(\w+)/(result\.json|result\.csv)": Download,
    }
    board.scheduler.http_application.add_handlers(
        ".*", [(path, handler, shared) for path, handler in routes.items()]
    )
    # Dask has no hook for its navigation bar. If this stops working, only the link is lost.
    with suppress(KeyError, AttributeError, TypeError):
        dashboard = sys.modules["distributed.dashboard.scheduler"]
        dashboard.template_variables(board.scheduler)["pages"].append("gpusim")
    scheme = "https" if server.ssl_options else "http"
    return f"{scheme}://{{host}}:{server.port}/gpusim?token={board.token}"


class Refusal(web.HTTPError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(status)
        self.message = message


@web.stream_request_body  # So that a request is refused before its body is read.
class Guarded(web.RequestHandler):
    def initialize(self, board: "Board", intakes: asyncio.Semaphore) -> None:
        self.board, self.intakes = board, intakes
        self.chunks: list[bytes] = []
        self.received = 0
        # Cookies are shared between the ports of a host, and so between its clusters.
        self.cookie = f"gpusim-{board.scheduler.http_server.port}"

    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("Cache-Control", "no-store")

    def prepare(self) -> None:
        headers = self.request.headers
        if "Origin" in headers and headers["Origin"].partition("://")[2] != self.request.host:
            raise Refusal(403, "Requests from other sites are refused.")
        if not hmac.compare_digest(self.offered_token().encode(), self.board.token.encode()):
            raise Refusal(403, "This needs the page's token. To see it, run: gpusim page")
        length = headers.get("Content-Length", "0")
        if not re.fullmatch(r"[0-9]{1,12}", length) or int(length) > MOST_BYTES:
            raise Refusal(413, _TOO_LARGE)
        # One of unstated length is read on and dropped, or its sender would never see the refusal.
        self.request.connection.set_max_body_size(_MOST_DROPPED)  # type: ignore[union-attr]
        kind = headers.get("Content-Type", "").partition(";")[0]
        if self.request.method == "POST" and kind != _TYPES["json"]:
            raise Refusal(415, "Send application/json.")

    def offered_token(self) -> str:
        bearer = self.request.headers.get("Authorization", "").removeprefix("Bearer ")
        return bearer or self.get_cookie(self.cookie) or ""

    def data_received(self, chunk: bytes) -> None:
        self.received += len(chunk)
        if self.received <= MOST_BYTES:
            self.chunks.append(chunk)

    def send(self, content: bytes | str, file: str) -> None:
        self.set_header("Content-Type", f"{_TYPES[file.rpartition('.')[2]]}; charset=utf-8")
        self.finish(content)

    def log_exception(self, kind: Any, error: Any, traceback: Any) -> None:
        if not isinstance(error, GpusimError):
            super().log_exception(kind, error, traceback)

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details.get("exc_info", (None, None))[1]
        message = error.message if isinstance(error, Refusal) else self._reason
        if isinstance(error, GpusimError):
            message = str(error)
            self.set_status(400 if isinstance(error, ModelError) else 409)
        self.finish({"error": message})


class Page(Guarded):
    def offered_token(self) -> str:
        return self.get_query_argument("token", "") or super().offered_token()

    async def get(self) -> None:
        if self.get_query_argument("token", ""):  # Keep it out of the address bar.
            secure = {"secure": True} if self.request.protocol == "https" else {}
            self.set_cookie(self.cookie, self.board.token, httponly=True, samesite="Lax", **secure)  # type: ignore[arg-type]
            self.redirect("gpusim")
        else:
            self.send(await asyncio.to_thread((_ASSETS / "page.html").read_bytes), "html")

    def write_error(self, status_code: int, **details: Any) -> None:
        self.send(_SIGN_IN, "html")


class Asset(Guarded):
    async def get(self, file: str) -> None:
        self.send(await asyncio.to_thread((_ASSETS / file).read_bytes), file)


class Examples(Guarded):
    async def get(self) -> None:
        self.send(await asyncio.to_thread(lambda: json.dumps(examples())), "json")


class Jobs(Guarded):
    async def get(self) -> None:
        workers = len(self.board.scheduler.workers)
        self.finish({"jobs": await self.board.jobs(), "workers": workers})

    async def post(self) -> None:
        if self.received > MOST_BYTES:
            raise Refusal(413, _TOO_LARGE)
        async with self.intakes:
            process = await start_module("gpusim.service.page.intake", str(self.board.state))
            assert process.stdin
            assert process.stdout
            try:
                async with asyncio.timeout(_INTAKE_SECONDS):
                    for chunk in self.chunks:
                        process.stdin.write(chunk)
                        await process.stdin.drain()
                    process.stdin.close()
                    verdict = json.loads(await process.stdout.readline())
                    request = await process.stdout.read()
            except (OSError, ValueError):
                raise ModelError(
                    "Checking the job ran out of time or memory. Use gpusim submit."
                ) from None
            finally:
                with suppress(ProcessLookupError):
                    process.kill()
                await process.wait()
        if "error" in verdict:
            raise ModelError(verdict["error"])
        job = await self.board.submit(verdict["name"], request, verdict["about"])
        self.finish(job)


class Job(Guarded):
    async def get(self, job: str) -> None:
        self.finish(await self.board.status(job, history=True))

    async def delete(self, job: str) -> None:
        self.finish(await self.board.delete(job))


class Action(Guarded):
    async def post(self, job: str, action: str) -> None:
        self.finish(await getattr(self.board, action)(job))


class Download(Guarded):
    async def get(self, job: str, file: str) -> None:
        content = await self.board.read(job, [file])
        self.set_header("Content-Disposition", f'attachment; filename="gpusim-{job}-{file}"')
        self.send(content, file)
