"""`submit`, and the handle of a job that runs on without its client."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpusim.errors import GpusimError, ModelError, unknown
from gpusim.farm.connection import connect
from gpusim.service.client import ask
from gpusim.service.entry import ACTIVE

if TYPE_CHECKING:
    from gpusim.models.base import Model
    from gpusim.results.result import Result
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

    def result(self, *, wait: bool = True, timeout: float | None = None) -> "Result":
        """Raises GpusimError if the job failed or was cancelled, or is unfinished in the end."""
        from gpusim.errors import warn

        with connect(self.scheduler) as client:
            if wait:
                self._wait(client, timeout)
            content = ask(client, "read", job=self.id, file="checkpoint/checkpoint.json")
        result = _stored_result(content, self.id)
        warn(result.warnings)
        return result

    def cancel(self) -> None:
        """Stop the job and keep its checkpoint."""
        self._ask("cancel")

    def resume(
        self,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        replications: int | None = None,
    ) -> None:
        """Go on with a cancelled or failed job, or extend one to a new tolerance or size."""
        from gpusim.farm.settings import Target, given

        goal = given(rtol=rtol, atol=atol, replications=replications)
        self._ask("resume", goal=Target(**goal)._to_data() if goal else None)

    def _ask(self, action: str, **arguments: Any) -> Any:
        with connect(self.scheduler) as client:
            return ask(client, action, job=self.id, **arguments)

    def _wait(self, client: Any, timeout: float | None) -> None:
        from gpusim.farm.progress import ProgressBar

        began, bar = time.monotonic(), ProgressBar(None)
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
                    bar.show("estimate", status["done"], status["total"])
                time.sleep(_POLL_SECONDS)
        finally:
            bar.close()


def _stored_result(content: bytes, job: str) -> "Result":
    from gpusim.estimators.checkpoint import parse_state
    from gpusim.results.result import Result

    return Result._from_data(parse_state(content, f"The checkpoint of {job}")["finished"]["result"])


def submit(
    model: "Model",
    quantities: "Quantities" = None,
    *,
    scheduler: Any = None,
    client: Any = None,
    name: str | None = None,
    **keywords: Any,
) -> JobHandle:
    """Start `estimate` on a cluster, where it goes on after this process has ended.

    Args:
        model, quantities: As for `estimate`.
        scheduler, client: The scheduler's address, or a Dask client. Give one of them.
        name: What the job is called in lists.
        keywords: The tolerance, size, seed and other settings of `estimate`.
    """
    from gpusim.farm.settings import Settings, Target, given

    if (scheduler is None) == (client is None):
        raise ModelError('Give either scheduler="tcp://HOST:PORT" or client=, a Dask client.')
    known = [*Target.model_fields, *Settings.model_fields]
    for key in keywords:
        if key not in known:
            raise unknown("keyword", key, known)
    place = client if scheduler is None else scheduler
    run = given(quantities=quantities, **keywords)
    return JobHandle(send(place, model, run, name or type(model).__name__), place)


def send(
    scheduler: Any, model: "Model", run: Mapping[str, Any], name: object, notes: Sequence[str] = ()
) -> str:
    """Returns the new job's id."""
    from gpusim.service.request import pack

    request, code = pack(model, run)
    with connect(scheduler) as client:
        status = ask(
            client, "submit", name=str(name), request=request, code=code, notes=list(notes)
        )
    for notice in status["notices"]:
        logging.getLogger("gpusim").warning(notice)
    return status["id"]
