"""The page's routes. They share the scheduler's event loop, so all real work is an errand."""

import asyncio
import json
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tornado.iostream import StreamClosedError

from gpusim.service import folders
from gpusim.service.page import datasets
from gpusim.service.page.examples import examples
from gpusim.service.page.guards import Guarded, sign_in_page

if TYPE_CHECKING:
    from gpusim.service.board import Board

_ASSETS = Path(__file__).parent
_ERRANDS = {
    "preview": "preview.preview",
    "read": "intake.read_back",
    "report.html": "answers.report",
    "result.xlsx": "answers.workbook",
}


def add_page(board: "Board") -> str:
    """Returns the page's address, with {host} to be filled in."""
    server = board.scheduler.http_server
    assets = [re.escape(path.name) for path in _ASSETS.iterdir() if path.suffix in (".css", ".js")]
    job = r"/gpusim/api/jobs/(\w+)"
    routes = {
        r"/gpusim": Page,
        rf"/gpusim/({'|'.join(assets)})": Asset,
        r"/gpusim/api/examples": Examples,
        r"/gpusim/api/(preview|read)": Look,
        r"/gpusim/api/jobs": Jobs,
        job: Job,
        rf"{job}/(cancel|resume|tighten|delete)": Action,
        rf"{job}/source": Source,
        rf"{job}/answer": Answer,
        rf"{job}/(result\.json|result\.csv|result\.xlsx|report\.html)": Download,
        rf"{job}/files": Files,
        rf"{job}/files/(draws\.zip|{datasets.PART})": Draws,
    }
    board.scheduler.http_application.add_handlers(
        ".*", [(path, handler, {"board": board}) for path, handler in routes.items()]
    )
    # Dask has no hook for its navigation bar. If this stops working, only the link is lost.
    with suppress(KeyError, AttributeError, TypeError):
        dashboard = sys.modules["distributed.dashboard.scheduler"]
        dashboard.template_variables(board.scheduler)["pages"].append("gpusim")
    scheme = "https" if server.ssl_options else "http"
    return f"{scheme}://{{host}}:{server.port}/gpusim?token={board.token}"


class Page(Guarded):
    def offered_token(self) -> str:
        pasted = self.get_query_argument("token", "")  # Perhaps the whole address.
        return pasted.rpartition("token=")[2].partition("#")[0] or super().offered_token()

    async def get(self) -> None:
        if self.get_query_argument("token", ""):  # Keep it out of the address bar.
            secure = {"secure": True} if self.request.protocol == "https" else {}
            self.set_cookie(self.cookie, self.board.token, httponly=True, samesite="Lax", **secure)  # type: ignore[arg-type]
            self.redirect("gpusim")
        else:
            self.send(await asyncio.to_thread((_ASSETS / "page.html").read_bytes), "html")
            await self.errands.prepare()

    def write_error(self, status_code: int, **details: Any) -> None:
        was_wrong = any(self.request.query_arguments.get("token", ())) and status_code == 403
        self.send(sign_in_page(was_wrong), "html")


class Asset(Guarded):
    async def get(self, file: str) -> None:
        self.send(await asyncio.to_thread((_ASSETS / file).read_bytes), file)


class Examples(Guarded):
    async def get(self) -> None:
        self.send(await asyncio.to_thread(lambda: json.dumps(examples())), "json")


class Look(Guarded):
    async def post(self, what: str) -> None:
        verdict, _ = await self.errands.run(_ERRANDS[what], self.board.state, self.body)
        self.finish(verdict)


class Jobs(Guarded):
    async def get(self) -> None:
        workers = len(self.board.scheduler.workers)
        self.finish({"jobs": await self.board.jobs(), "workers": workers})

    async def post(self) -> None:
        verdict, request = await self.errands.run("intake.examine", self.board.state, self.body)
        source = b"".join(self.body)
        self.finish(await self.board.submit(request=request, source=source, **verdict))


class Job(Guarded):
    async def get(self, job: str) -> None:
        status = await self.board.status(job, history=True)
        # A browser would round a seed of over 53 bits.
        self.finish(status | {"seed_text": status["seed"] is not None and str(status["seed"])})

    async def delete(self, job: str) -> None:
        self.finish(await self.board.delete(job))


class Action(Guarded):
    async def post(self, job: str, action: str) -> None:
        self.finish(await getattr(self.board, action)(job))


class Source(Guarded):
    async def get(self, job: str) -> None:
        """What the page sent, or else the request of a job that came another way."""
        files = folders.SOURCE, folders.REQUEST
        self.send(await asyncio.to_thread(folders.read, self.board.folder(job), files), "json")


class Answer(Guarded):
    async def get(self, job: str) -> None:
        folder, status = self.board.finished(job), await self.board.status(job)
        # An answer changes only if the job runs for longer.
        self.send(await self.errands.kept("answers.panel", folder, status["seconds"]), "json")


class Download(Guarded):
    async def get(self, job: str, file: str) -> None:
        if file in _ERRANDS:
            _, content = await self.errands.run(_ERRANDS[file], self.board.finished(job))
        else:
            content = await self.board.read(job, [file])
        self.attach(job, file)
        self.finish(content)


class Files(Guarded):
    async def get(self, job: str) -> None:
        self.finish(await asyncio.to_thread(datasets.listing, self.board.finished(job)))


class Draws(Guarded):
    async def get(self, job: str, file: str) -> None:
        pieces = await asyncio.to_thread(datasets.pieces, self.board.finished(job), file)
        self.attach(job, file)
        with suppress(StreamClosedError):
            while (piece := await asyncio.to_thread(next, pieces, None)) is not None:
                self.write(piece)
                await self.flush()
