"""`staff`: check the question, and search for one answer, one for each hour, or a whole day."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Any, Unpack
from typing import overload as signature  # Under its own name, it hides keywords from Jedi.

from gpusim._version import __version__
from gpusim.errors import ModelError, warn
from gpusim.estimators.input_error import steepest, tilted_inputs
from gpusim.estimators.samples import Sample, sample_sizes, samples_of, with_inputs
from gpusim.farm.fingerprints import fingerprint
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Target, given
from gpusim.keywords import RunKeywords, StaffKeywords
from gpusim.logs import Log
from gpusim.models import model_class
from gpusim.models.day import Day
from gpusim.models.loss import LossSystem
from gpusim.models.network import Network
from gpusim.models.parts.traffic import MOST_SERVERS
from gpusim.models.queue import Queue
from gpusim.models.queue.formula import Formula
from gpusim.models.replay import Replay
from gpusim.studies import day_search
from gpusim.studies.bench import Bench, open_bench
from gpusim.studies.day_staffing import DayStaffing, staff_day
from gpusim.studies.designs import split, variant
from gpusim.studies.hours import Hours
from gpusim.studies.rosters import HourlyStaffing, Staffing
from gpusim.studies.search import Question, Search
from gpusim.studies.shifts import Cover
from gpusim.studies.stations import AtStation
from gpusim.studies.targets import TIMES, Targets

Answer = Staffing | HourlyStaffing | DayStaffing

GOALS = ("rtol", "confidence_level")
_RTOL = 0.002
_NEEDS = {
    "service_level": 'a queue with one wait_limit, such as "20 s"',
    "wait": "a queue",
    "served_wait": "a queue or a day",
    "p_abandon": "a queue with a distribution of patience",
    "blocking": "a loss system, or a waiting_room",
    "utilization": "a queue, a day or a loss system",
}


@signature
def staff(model: Day, *, hourly: None = None, **keywords: Unpack[StaffKeywords]) -> DayStaffing: ...
@signature
def staff(
    model: Queue | LossSystem | Network | Replay,
    *,
    hourly: None = None,
    **keywords: Unpack[StaffKeywords],
) -> Staffing: ...
@signature
def staff(model: Any, *, hourly: Log, **keywords: Unpack[StaffKeywords]) -> HourlyStaffing: ...
@signature
def staff(
    model: Any, *, hourly: Log | None = None, **keywords: Unpack[StaffKeywords]
) -> Answer: ...
def staff(
    model: Any,
    *,
    service_level: Any = None,
    wait: Any = None,
    served_wait: Any = None,
    p_abandon: Any = None,
    blocking: Any = None,
    station: str | None = None,
    max_occupancy: Any = None,
    shrinkage: Any = None,
    shifts: Any = None,
    input_error: bool | Mapping[str, float] = False,
    hourly: Log | None = None,
    quantities: Iterable[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool | None = None,
    **keywords: Unpack[RunKeywords],
) -> Answer:
    """Find the fewest servers that meet every target.

    Args:
        model: A `Queue`, `LossSystem`, `Replay`, `Day` or `Network`, whose own servers are ignored,
            or a mapping like a job's [model] table. A day meets the targets in every interval.
        service_level: The least share served within the model's `wait_limit`, as 0.8 or "80%".
        wait, served_wait, p_abandon, blocking: The most that each may be, on average.
            `served_wait` is the average speed of answer.
        station: For a `Network`, the one to staff. The targets are then that station's.
        max_occupancy: The most that `utilization` may be.
        shrinkage: The share of paid time in which people are not available. It sets `scheduled`.
        shifts: For a day, the lengths of the shifts that are to cover it, as ["4 h", "8 h"]. One
            with a fixed start is {"start": "9:00", "length": "8 h"}.
        input_error: As for `estimate`. The answer then has a `servers_range`.
        hourly: A log of arrival times. Each hour of the day is then staffed for Poisson arrivals
            at its own rate, in place of the model's arrivals. Bare times count as seconds.
        quantities: Names of other quantities to show.
        checkpoint, client, progress: As for `estimate`.
        keywords: `confidence_level`, `seed` and the other settings of `estimate`. A number of
            servers that comes within about `rtol` of a target, 0.2% by default, is reported as too
            close to call.

    Example:
        >>> import gpusim as gs
        >>> calls, talk = gs.Exponential(rate="100 per 30 min"), gs.Exponential(mean="3 min")
        >>> queue = gs.Queue(arrivals=calls, service=talk, servers=20, wait_limit="20 s")
        >>> gs.staff(queue, service_level=0.8, seed=1).servers
        14
    """
    goal, settings = split(keywords, GOALS)
    targets = Targets(
        **given(service_level=service_level, wait=wait, served_wait=served_wait),
        **given(p_abandon=p_abandon, blocking=blocking, max_occupancy=max_occupancy),
        **given(shrinkage=shrinkage, shifts=shifts),
    )
    study = StaffingStudy(model, targets, hourly, quantities, goal, station, input_error)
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
        input_error: Any = False,
    ) -> None:
        self._model = _with_most_servers(model, station)
        is_day = isinstance(self._model, Day)
        target = Target(**{"rtol": day_search.RTOL if is_day else _RTOL, **goal})
        _check(self._model, targets, hourly)
        shown: Any = _shown(self._model, targets, quantities)
        if isinstance(self._model, AtStation):
            shown, input_error = {name: self._model.quantity(name) for name in shown}, False
        elif _has_room(self._model):
            shown = {name: "p_lost" if name == "blocking" else name for name in shown}
        self._question = Question(targets, shown, target.precision, target.confidence_level)
        self._hours = hourly if hourly is None or isinstance(hourly, Hours) else Hours.of(hourly)
        if input_error is True and self._hours:
            input_error = sample_sizes(self._model) | {"arrivals": 1}
        self._samples = samples_of(self._model, input_error)
        self._sizes = {k: x.size for k, x in self._samples.items() if isinstance(x, Sample)}

    def run(self, farm: Farm, checkpoint: object = None) -> Answer:
        with open_bench(farm, checkpoint, self._identity) as bench:
            if isinstance(self._model, Day):
                return staff_day(self._model, self._question, self._samples, farm, bench)
            if (hours := self._hours) is None:
                return self._staffing(self._model, self._sizes, bench, key=24)

            def answer(hour: int) -> Staffing:
                rate = {"arrivals": max(hours.counts[hour], 1)} if hour in hours.counts else {}
                sizes = self._sizes | rate if self._samples else {}
                return self._staffing(hours.model_at(self._model, hour), sizes, bench, hour)

            found = bench.map("staffing", answer, list(hours.rates))
        return HourlyStaffing(
            dict(zip(hours.rates, found, strict=True)), hours.rates, hours.cautions(self._model)
        )

    def _staffing(self, model: Any, sizes: Mapping[str, float], bench: Bench, key: int) -> Staffing:
        search = Search(model, self._question, bench, key, polish=not self._hours)
        if (servers := search.fewest()) < MOST_SERVERS and not self._hours:
            search.trial(servers + 1)  # For comparison.
        trials, targets = dict(sorted(search.trials.items())), self._question.targets
        supported = self._supported(model, samples_of(model, sizes), servers, bench)
        return Staffing(servers, trials, targets, bench.seed, bench.backend, __version__, supported)

    def _supported(
        self, model: Any, samples: Mapping[str, Any], servers: int, bench: Bench
    ) -> tuple[int, int] | None:
        """The answers with the inputs tilted to either side, for the target that binds most."""
        if not samples or not isinstance(model, Queue | LossSystem):
            return None
        # The formula gives only the direction, so it may ignore a waiting room or a discipline.
        limits, station = self._question.targets.limits, replace(model._station, servers=servers)
        formula = Formula(station)
        name = max(limits, key=lambda each: formula.fewest(each, limits[each]))
        z = NormalDist().inv_cdf((1 + self._question.confidence_level) / 2)
        errors = z * steepest(station, samples, [name])[name]
        shown = self._question.quantities
        wanted = {x: shown[x] for x in limits} if isinstance(shown, Mapping) else list(limits)
        rough = replace(self._question, quantities=wanted, rtol=max(self._question.rtol, 0.05))

        def fewest(sign: int) -> int:
            tilted = with_inputs(model, tilted_inputs(samples, sign * errors))
            # Another target or size of sample is another model, which needs its own checkpoints.
            key = int(fingerprint([tilted, rough.quantities])[:12], 16)
            return Search(tilted, rough, bench, key, polish=False).fewest()

        low, high = fewest(-1), fewest(1)
        return min(low, servers), max(high, servers)

    def _identity(self) -> dict[str, Any]:
        model = self._model
        return {
            "model": fingerprint(model.identity() if isinstance(model, AtStation) else model),
            "quantities": list(self._question.quantities),
            "hours": fingerprint(self._hours and self._hours._identity()),
        }


def _with_most_servers(model: Any, station: object) -> Any:
    kind = type(model)
    if isinstance(model, Mapping):
        # With no kind, building the model says so.
        kind = model_class(str(model.get("kind", "queue")))
    if kind is Network:
        return AtStation(model, station)
    if kind not in (Queue, LossSystem, Day, Replay):
        raise ModelError(
            "Only a queue or a loss system can be staffed, or a day, a replay or a station of a "
            f"network, not a {kind.__name__}."
        )
    if station is not None:
        raise ModelError(f"A {kind.__name__} has only one station. Leave out station.")
    return variant(model, {"servers": MOST_SERVERS})


def _has_room(model: Any) -> bool:
    return isinstance(model, Queue) and model.waiting_room is not None


def _outputs(model: Any) -> dict[str, Any]:
    """Under the names that targets have."""
    outputs = dict(model._outputs())
    if _has_room(model):
        outputs["blocking"] = outputs["p_lost"]
        if not model.patience:
            del outputs["p_abandon"]
    return outputs


def _check(model: Any, targets: Targets, hourly: Any) -> None:
    outputs = _outputs(model)
    for name in targets.limits:
        own = "wait" if name == "served_wait" and isinstance(model, Queue) else name
        if own not in outputs or len(outputs[own].labels) > 0:
            raise ModelError(f"A target for {name} needs {_NEEDS[name]}.")
    for name, has_unit in targets._unit_uses():
        if has_unit != model._in_seconds:
            has, lacks = (name, "the model") if has_unit else ("the model", name)
            raise ModelError(
                f"{has.capitalize()} has a unit but {lacks} does not. Give every time a unit, as "
                'in "20 s", or give none.'
            )
    if hourly is not None and isinstance(model, AtStation):
        raise ModelError("A network cannot be staffed by the hour. Leave out hourly.")
    if hourly is not None and isinstance(model, Day | Replay):
        raise ModelError(f"A {type(model).__name__} has its own arrivals. Leave out hourly.")
    if targets.shifts and not isinstance(model, Day):
        raise ModelError(
            'shifts cover a Day. Set kind = "day" and an interval, in place of hourly.'
        )
    if targets.shifts:
        Cover(model, targets.shifts)


def _shown(model: Any, targets: Targets, quantities: Any) -> list[str]:
    outputs = _outputs(model)
    if quantities is None:
        unwanted = "wait" if isinstance(model, Day) else "served_wait"
        quantities = [name for name in _NEEDS if name in outputs and name != unwanted]
        if math.isfinite(getattr(model.service, "_tail_index", math.inf)):
            # A mean wait may be infinite, and would stop the search.
            quantities = [name for name in quantities if name not in TIMES]
    if isinstance(quantities, str | Mapping) or not isinstance(quantities, Iterable):
        quantities = [quantities]
    names = [*targets.limits, *quantities]
    if not all(isinstance(name, str) for name in names):
        raise ModelError(f"Staffing takes a list of names as quantities, not {quantities!r}.")
    return list(dict.fromkeys(names))
