"""`staff`: check the question, and search for one answer or for one in each hour of the day."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from gpusim._version import __version__
from gpusim.errors import ModelError, warn
from gpusim.farm.fingerprints import fingerprint
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Target
from gpusim.logs import Log
from gpusim.models import model_class
from gpusim.models.loss import LossSystem
from gpusim.models.network import Network
from gpusim.models.parts.traffic import MOST_SERVERS
from gpusim.models.queue import Queue
from gpusim.studies.bench import Bench, open_bench
from gpusim.studies.designs import split, variant
from gpusim.studies.hours import Hours
from gpusim.studies.rosters import HourlyStaffing, Staffing
from gpusim.studies.search import Question, Search
from gpusim.studies.stations import AtStation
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
    station: str | None = None,
    hourly: Log | None = None,
    quantities: Iterable[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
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
        station: For a `Network`, the one to staff. The targets are then that station's.
        hourly: A log of arrival times. Each hour of the day is then staffed for Poisson arrivals
            at its own rate, in place of the model's arrivals. Bare times count as seconds.
        quantities: Names of other quantities to show.
        checkpoint, client, progress: As for `estimate`.
        keywords: `confidence_level`, `seed` and the other settings of `estimate`. A count within
            about `rtol` of a target, 0.2% by default, is too close to call.

    Example:
        >>> import gpusim as gs
        >>> calls, talk = gs.Exponential(rate="100 per 30 min"), gs.Exponential(mean="3 min")
        >>> queue = gs.Queue(arrivals=calls, service=talk, servers=20, wait_limit="20 s")
        >>> gs.staff(queue, service_level=0.8, seed=1).servers
        14
    """
    goal, settings = split(keywords, GOALS)
    targets = Targets(
        service_level=service_level, wait=wait, p_abandon=p_abandon, blocking=blocking
    )
    study = StaffingStudy(model, targets, hourly, quantities, goal, station)
    with Farm(settings, client, progress) as farm:
        found = study.run(farm, checkpoint)
    warn(found.warnings)
    return found


class StaffingStudy:
    """A question that has been checked."""

    def __init__(
        self,
        model: Any,
        targets: Targets,
        hourly: Any,
        quantities: Any,
        goal: Mapping[str, Any],
        station: Any = None,
    ) -> None:
        target = Target(**{"rtol": _RTOL, **goal})
        self._model = _with_most_servers(model, station)
        _check(self._model, targets)
        shown: Any = _shown(self._model, targets, quantities)
        if isinstance(self._model, AtStation):
            if hourly is not None:
                raise ModelError("A network cannot be staffed by the hour. Leave out hourly.")
            shown = {name: self._model.quantity(name) for name in shown}
        self._question = Question(targets, shown, target.precision, target.confidence_level)
        self._hours = hourly if hourly is None or isinstance(hourly, Hours) else Hours.of(hourly)

    def run(self, farm: Farm, checkpoint: object = None) -> Staffing | HourlyStaffing:
        with open_bench(farm, checkpoint, self._identity) as bench:
            if (hours := self._hours) is None:
                search = Search(self._model, self._question, bench, key=24, polish=True)
                if (servers := search.fewest()) < MOST_SERVERS:
                    search.glance(servers + 1)
                return self._staffing(servers, search, bench)

            def answer(hour: int) -> Staffing:
                model = hours.model_at(self._model, hour)
                search = Search(model, self._question, bench, hour, polish=False)
                return self._staffing(search.fewest(), search, bench)

            found = bench.map("staffing", answer, list(hours.rates))
        return HourlyStaffing(
            dict(zip(hours.rates, found, strict=True)), hours.rates, hours.warnings
        )

    def _staffing(self, servers: int, search: Search, bench: Bench) -> Staffing:
        trials, targets = dict(sorted(search.trials.items())), self._question.targets
        return Staffing(servers, trials, targets, bench.seed, bench.backend, __version__)

    def _identity(self) -> dict[str, Any]:
        model = self._model
        return {
            "model": fingerprint(model.identity() if isinstance(model, AtStation) else model),
            "quantities": list(self._question.quantities),
            "hours": fingerprint(self._hours and self._hours._to_data()),
        }


def _with_most_servers(model: Any, station: object) -> Any:
    kind = type(model)
    if isinstance(model, Mapping):
        # With no kind, building the model says so.
        kind = model_class(str(model.get("kind", "queue")))
    if kind is Network:
        return AtStation(model, station)
    if kind not in (Queue, LossSystem):
        raise ModelError(
            f"Only a queue or a loss system can be staffed, or a station of a network, "
            f"not a {kind.__name__}."
        )
    if station is not None:
        raise ModelError(f"A {kind.__name__} has only one station. Leave out station.")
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
