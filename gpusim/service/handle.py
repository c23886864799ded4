"""`submit`, and the handle of a job that runs on without its client."""

import logging
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

from gpusim.errors import GpusimError, ModelError, warn
from gpusim.farm import versions
from gpusim.farm.connection import connect
from gpusim.farm.progress import Progress
from gpusim.keywords import SubmitKeywords
from gpusim.service.client import ask, scheduler_versions
from gpusim.service.entry import ACTIVE
from gpusim.service.folders import ANSWERS, StoredAnswer, parse_answer

if TYPE_CHECKING:
    from gpusim.jobs.job import Job
    from gpusim.models.base import Model
    from gpusim.stats.quantities import Quantities

_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class JobHandle:
    """A detached job. Its id and its scheduler (an address or a Dask client) find it again."""

    id: str
    scheduler: Any

    def status(self) -> dict[str, Any]:
        """Plain data. "state" is "queued", "running", "done", "failed" or "cancelled"."""
        return self._ask("status")

    def result(self, *, wait: bool = True, timeout: float | None = None) -> Any:
        """The job's answer, such as a `Result`. By default, waits for it.

        Raises GpusimError if the job failed or was cancelled, or is unfinished in the end.
        """
        answer = self._stored(wait, timeout).answer
        warn(answer.warnings)
        return answer

    def cancel(self) -> None:
        """Stop the job and keep its checkpoint."""
        self._ask("cancel")

    def resume(
        self,
        *,
        rtol: float | str | None = None,
        atol: float | None = None,
        replications: int | None = None,
    ) -> None:
        """Go on with a cancelled or failed job, or extend one to a new tolerance or size."""
        from gpusim.jobs.verbs import VERBS, EstimateJob

        with connect(self.scheduler) as client:
            verb = VERBS.get(ask(client, "status", job=self.id)["verb"], EstimateJob)
            goal = verb.checked_goal({"rtol": rtol, "atol": atol, "replications": replications})
            ask(client, "resume", job=self.id, goal=goal)

    def delete(self) -> None:
        """Stop the job and forget it. A dataset outside its own folder stays."""
        self._ask("delete")

    def _stored(self, wait: bool, timeout: float | None = None) -> StoredAnswer:
        with connect(self.scheduler) as client:
            if wait:
                self._wait(client, timeout)
            content = ask(client, "read", job=self.id, files=ANSWERS)
        return parse_answer(content, f"The answer of job {self.id}")

    def _ask(self, action: str, **arguments: Any) -> Any:
        with connect(self.scheduler) as client:
            return ask(client, action, job=self.id, **arguments)

    def _wait(self, client: Any, timeout: float | None) -> None:
        began, bar = time.monotonic(), Progress(None)
        seen: set[str] = set()
        try:
            while (status := ask(client, "status", job=self.id))["state"] in ACTIVE:
                for notice in set(status["notices"]) - seen:
                    logging.getLogger("gpusim").warning(notice)
                    seen.add(notice)
                if timeout is not None and time.monotonic() > began + timeout:
                    raise GpusimError(
                        f"Job {self.id} is still {status['state']} after {timeout} s."
                    )
                if status["total"]:
                    bar.show(status["unit"], status["done"], status["total"])
                time.sleep(min(0.03 + (time.monotonic() - began) / 4, _POLL_SECONDS))
        finally:
            bar.close()


def submit(
    model: "Model",
    quantities: "Quantities" = None,
    *,
    scheduler: Any = None,
    client: Any = None,
    name: str | None = None,
    **keywords: Unpack[SubmitKeywords],
) -> JobHandle:
    """Start a job on a cluster, where it goes on after this process has ended.

    The keywords choose what is run. With `dataset` and `replications`, and perhaps `outputs`, it is
    `write_dataset`. With `grid` it is `sweep`, and with a target such as `service_level` it is
    `staff`. Otherwise it is `estimate`.

    Args:
        model, quantities: As for `estimate`.
        scheduler, client: The scheduler's address, or a Dask client. Give one of them.
        name: What the job is called in lists.
        keywords: Those of that function, with the tolerance, size, seed and other settings.
    """
    from gpusim.jobs.verbs import job_from_keywords

    if (scheduler is None) == (client is None):
        raise ModelError('Give either scheduler="tcp://HOST:PORT" or client=, a Dask client.')
    place = client if scheduler is None else scheduler
    job = job_from_keywords(model, quantities=quantities, **keywords)
    return JobHandle(send(place, job, name or type(model).__name__), place)


def send(scheduler: Any, job: "Job", name: object, command: str | None = None) -> str:
    """Returns the new job's id."""
    from gpusim.jobs.requests import pack

    request = pack(job, command)
    with connect(scheduler) as client:
        if request.code and (difference := versions.mismatch(scheduler_versions(client))):
            raise GpusimError(f"The job holds Python functions, and the scheduler {difference}")
        parts = {"request": request.content, "code": request.code, "about": request.about}
        status = ask(client, "submit", name=str(name), **parts)
    for notice in status["notices"]:
        logging.getLogger("gpusim").warning(notice)
    return status["id"]
