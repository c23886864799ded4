"""`staff`: check the question, and search for one answer or for one in each hour of the day."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from gpusim._version import __version__
from gpusim.errors import ModelError, warn
from gpusim.farm.settings import Target, given
from gpusim.logs import Log
from gpusim.models import model_class
from gpusim.models.loss import LossSystem
from gpusim.models.parts.traffic import MOST_SERVERS
from gpusim.models.queue import Queue
from gpusim.studies.designs import open_bench, split, variant
from gpusim.studies.hours import Hours
from gpusim.studies.rosters import HourlyStaffing, Staffing
from gpusim.studies.search import Question, Search
from gpusim.studies.targets import Targets

GOALS = ("rtol", "confidence_level")
_RTOL = 0.002
_NEEDS = {
    "service_level": 'a queue with one wait_limit, such as "20 s"',
    "wait": "a queue",
    "p_abandon": "a queue with a law of patience",
    "blocking": "a loss system",
}


def staff(
    model: Any,
    *,
    service_level: Any = None,
    wait: Any = None,
    p_abandon: Any = None,
    blocking: Any = None,
    hourly: Log | None = None,
    quantities: Iterable[str] | None = None,
    client: Any = None,
    progress: bool | None = None,
    **keywords: Any,
) -> Staffing | HourlyStaffing:
    """Find the fewest servers that meet every target.

    Args:
        model: A `Queue` or a `LossSystem`, whose own number of servers is ignored, or a mapping
            like a job's [model] table.
        service_level: The least share served within the model's `wait_limit`, as 0.8 or "80%".
        wait, p_abandon, blocking: The most that each may be, on average.
        hourly: A log of arrival times. Each hour of the day is then staffed for Poisson arrivals
            at its own rate, in place of the model's arrivals. Bare times count as seconds.
        quantities: Names of other quantities to show.
        client, progress: As for `estimate`.
        keywords: `confidence_level`, `seed` and the other settings of `estimate`. A count within
            about `rtol` of a target, 0.2% by default, is too close to call.

    Example:
        >>> import gpusim as gs
        >>> calls, talk = gs.Exponential(rate="100 per 30 min"), gs.Exponential(mean="3 min")
        >>> queue = gs.Queue(arrivals=calls, service=talk, servers=20, wait_limit="20 s")
        >>> gs.staff(queue, service_level=0.8, seed=1).servers
        14
    """
    targets = Targets(
        service_level=service_level, wait=wait, p_abandon=p_abandon, blocking=blocking
    )
    goal, settings = split(keywords, GOALS)
    target = Target(**given(rtol=_RTOL) | goal)
    model = _with_most_servers(model)
    _check(model, targets)
    shown = _shown(model, targets, quantities)
    question = Question(targets, shown, target.precision, target.confidence_level)
    demand = hourly if hourly is None or isinstance(hourly, Hours) else Hours.of(hourly)

    with open_bench(settings, client, progress, in_turn=hourly is None) as bench:

        def answer(hour: int | None) -> Staffing:
            if demand is None or hour is None:
                search = Search(model, question, bench, key=24, polish=True)
            else:
                search = Search(demand.model_at(model, hour), question, bench, hour, polish=False)
            servers = search.fewest()
            if hour is None and servers < MOST_SERVERS:
                search.glance(servers + 1)
            trials = dict(sorted(search.trials.items()))
            return Staffing(
                servers, trials, targets, settings.seed, bench.farm.backend, __version__
            )

        found: Staffing | HourlyStaffing
        if demand is None:
            found = answer(None)
        else:
            hours = dict(
                zip(demand.rates, bench.map("hours", answer, list(demand.rates)), strict=True)
            )
            found = HourlyStaffing(hours, demand.rates, demand.warnings)
    warn(found.warnings)
    return found


def _with_most_servers(model: Any) -> Queue | LossSystem:
    kind = type(model)
    if isinstance(model, Mapping):
        # With no kind, building the model says so.
        kind = model_class(str(model.get("kind", "queue")))
    if kind not in (Queue, LossSystem):
        raise ModelError(f"Only a queue or a loss system can be staffed, not a {kind.__name__}.")
    built = variant(model, {"servers": MOST_SERVERS})
    assert isinstance(built, Queue | LossSystem)
    return built


def _check(model: Queue | LossSystem, targets: Targets) -> None:
    outputs = model._outputs()
    for name in targets.limits:
        if name not in outputs or len(outputs[name].labels) > 0:
            raise ModelError(f"A target for {name} needs {_NEEDS[name]}.")
    if targets.wait is not None and targets._in_seconds != model._in_seconds:
        has, lacks = ("wait", "the model") if targets._in_seconds else ("the model", "wait")
        raise ModelError(
            f"{has.capitalize()} has a unit but {lacks} does not. Give every time a unit, as in "
            '"20 s", or give none.'
        )


def _shown(model: Queue | LossSystem, targets: Targets, quantities: Any) -> list[str]:
    outputs = model._outputs()
    if quantities is None:
        quantities = [name for name in (*_NEEDS, "utilization") if name in outputs]
        if "wait" in quantities and math.isfinite(model.service._tail_index):
            quantities.remove("wait")  # Its mean may be infinite, and would stop the search.
    if isinstance(quantities, str | Mapping) or not isinstance(quantities, Iterable):
        quantities = [quantities]
    names = [*targets.limits, *quantities]
    if not all(isinstance(name, str) for name in names):
        raise ModelError(f"Staffing takes a list of names as quantities, not {quantities!r}.")
    return list(dict.fromkeys(names))
