"""What every route checks, since Dask's web server has no authentication."""

import base64
import hashlib
import hmac
import re
from typing import TYPE_CHECKING, Any

from tornado import web

from gpusim.errors import GpusimError, ModelError

if TYPE_CHECKING:
    from gpusim.service.board import Board

MOST_BYTES = 96 * 2**20  # 64 MB of files, in base 64, and a job.
_MOST_DROPPED = 2**36
_TOO_LARGE = "A job and its logs may take 64 MB. For more, use gpusim submit."
_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "json": "application/json; charset=utf-8",
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
    "zip": "application/zip",
}
# The style sheet needs the token too, so the page that asks for it brings its own.
_STYLE = (
    ":root{color-scheme:light dark}body{font:16px/1.5 system-ui,sans-serif;max-width:34rem;"
    "margin:15vh auto;padding:0 1rem}input,button{font:inherit;padding:.4rem .7rem;margin:.3rem 0}"
    "input{box-sizing:border-box;width:100%}[role=alert]{color:light-dark(#b3261e,#ff938b)}"
)
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' 'sha256-{_STYLE_HASH}'; "
    "connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_WRONG_TOKEN = """<p role="alert">That is not this cluster's token. It may be cut short, or belong
to another cluster.</p>"""


def sign_in_page(was_wrong: bool) -> str:
    return f"""<!doctype html><html lang="en"><meta charset="utf-8"><title>gpusim</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}</style>
<h1>This page needs its token</h1>
<p>Open the address that <code>gpusim cluster</code> or <code>gpusim page</code> prints, or paste
it here.</p>{_WRONG_TOKEN * was_wrong}
<form><label>Token <input name="token" type="password" autofocus required></label>
<button>Open</button></form>"""


class Refusal(web.HTTPError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(status)
        self.message = message


@web.stream_request_body  # So that a request is refused before its body is read.
class Guarded(web.RequestHandler):
    def initialize(self, board: "Board") -> None:
        self.board, self.errands = board, board.errands
        self._chunks: list[bytes] = []
        self._received = 0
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
        if not self.has_token():
            raise Refusal(403, "This needs the page's token. To see it, run: gpusim page")
        length = headers.get("Content-Length", "0")
        if not re.fullmatch(r"[0-9]{1,12}", length) or int(length) > MOST_BYTES:
            raise Refusal(413, _TOO_LARGE)
        # One of unstated length is read on and dropped, or its sender would never see the refusal.
        self.request.connection.set_max_body_size(_MOST_DROPPED)  # type: ignore[union-attr]
        kind = headers.get("Content-Type", "").partition(";")[0]
        if self.request.method == "POST" and kind != "application/json":
            raise Refusal(415, "Send application/json.")

    def offered_token(self) -> str:
        bearer = self.request.headers.get("Authorization", "").removeprefix("Bearer ")
        return bearer or self.get_cookie(self.cookie) or ""

    def has_token(self) -> bool:
        return hmac.compare_digest(self.offered_token().encode(), self.board.token.encode())

    def data_received(self, chunk: bytes) -> None:
        self._received += len(chunk)
        if self._received <= MOST_BYTES:
            self._chunks.append(chunk)

    @property
    def body(self) -> list[bytes]:
        if self._received > MOST_BYTES:
            raise Refusal(413, _TOO_LARGE)
        return self._chunks

    def send(self, content: bytes | str, file: str) -> None:
        self.set_header("Content-Type", _TYPES[file.rpartition(".")[2]])
        self.finish(content)

    def attach(self, job: str, file: str) -> None:
        """What is written next is to be saved, and never shown as a page of this origin."""
        self.set_header("Content-Type", _TYPES[file.rpartition(".")[2]])
        self.set_header("Content-Disposition", f'attachment; filename="gpusim-{job}-{file}"')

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
