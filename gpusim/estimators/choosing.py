"""Choose an estimator for each quantity, by short trials whose work is counted and not timed.

A trial is the first stage of that estimator's pilot, so the winner loses nothing by it. A rival is
tried only if its trial costs little beside the run that is foreseen without it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

from gpusim.backends.base import OutOfWork, check_feasible
from gpusim.backends.kernel import Batch, Kernel
from gpusim.errors import GpusimError, ModelError
from gpusim.estimators import coupling, locating
from gpusim.estimators.estimator import Estimator
from gpusim.estimators.planning import (
    Method,
    Plan,
    Planner,
    Trial,
    make_plan,
    restore_plan,
)
from gpusim.estimators.surveys import START_UP_STEPS, SURVEY_START, pilot_on
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.farm.tasks import Task
from gpusim.models.alternatives import Alternative, Coupling, Lag
from gpusim.models.base import Model, Stretch
from gpusim.models.parts.costs import outputs_for, with_costs
from gpusim.parameters import Floats
from gpusim.stats.quantities import Quantities, resolve
from gpusim.stats.statistics import Statistic

_TRIAL_ROWS, _TRIAL_STEPS = 240, 6e5  # The second is for building the kernel and fitting to it.
_TRIAL_SHARE = 0.12
_PREFERENCE = 1.25  # A rival must be this much cheaper than one that the model put before it.
_MEASURED_ROWS = 32


def sampler_of(model: Model, settings: Settings) -> Kernel:
    _check_model(model)
    sampler = model._sampler()
    check_feasible(sampler, settings.work_limit)
    return sampler


def plain_estimator(
    model: Model, quantities: Quantities, settings: Settings, target: Target | None = None
) -> Estimator:
    """Everything that can be refused is refused here, before any work.

    Given a target, its kernel is a mere outline if no quantity will need exact draws.
    """
    _check_model(model)
    names: Any = quantities.values() if isinstance(quantities, Mapping) else quantities
    names = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    outputs, outline = outputs_for(model, names), target and model._outline()
    kernel = with_costs(outline or sampler_of(model, settings), outputs)
    draws = Estimator(
        resolve(quantities, outputs, kernel), outputs, kernel, tails=tuple(model._input_tails())
    )
    if target is None:
        return draws
    offered = _offered(model, target)
    unserved = [s.name for s in draws.statistics if not any(way.serves(s) for way in offered)]
    if unserved and target.estimator not in ("auto", "exact"):
        raise ModelError(
            f'estimator="{target.estimator}" cannot give {unserved[0]} for this model. Leave the '
            "estimator to be chosen. The anchor needs a queue with Poisson arrivals."
        )
    needs_draws = unserved or all(way.estimator == "exact" for way in offered)
    return with_sampler(model, draws, settings) if needs_draws else draws


def choose(
    model: Model, draws: Estimator, target: Target, farm: Farm, together: bool = False
) -> list[Plan]:
    """A plan for each group of quantities. A run of a given size or length has only one."""
    statistics, offered = draws.statistics, _offered(model, target)
    if together or target.replications or target.max_replications or target.stretch:
        offered = [way for way in offered if all(map(way.serves, statistics))]
    served = tuple(each for each in statistics if any(way.serves(each) for way in offered))
    plans = _race(model, replace(draws, statistics=served), offered, target, farm) if served else []
    if rest := tuple(each for each in statistics if each not in served):
        plans.append(
            make_plan(
                model,
                with_sampler(model, replace(draws, statistics=rest), farm.settings),
                target,
                farm,
            )
        )
    return plans


def with_sampler(model: Model, draws: Estimator, settings: Settings) -> Estimator:
    """In place of an outline."""
    if draws.kernel.name:
        return draws
    return replace(draws, kernel=with_costs(sampler_of(model, settings), draws.outputs))


def restore(model: Model, draws: Estimator, data: Mapping[str, Any], farm: Farm) -> Plan | None:
    """The inverse of `Plan._to_data`, or None if this release cannot go on with it."""
    method = Method(**data["method"])
    if method.name is None:
        return restore_plan(model, with_sampler(model, draws, farm.settings), data, farm)
    way = next((way for way in model._alternatives() if way.method == method.name), None)
    if way is None or not all(map(way.serves, draws.statistics)):
        return None
    tuning = method.tuning and coupling.Tuning(**method.tuning)
    return restore_plan(model, draws, data, farm, partial(_stretch_of, way, tuning))


def _check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a model, such as a Queue, not {model!r}.")


def _offered(model: Model, target: Target) -> list[Alternative]:
    if target.stretch == 0:
        return []
    ways = model._alternatives()
    if target.stretch:
        return [way for way in ways if way.method == "stretch"]
    return [way for way in ways if target.estimator in ("auto", way.estimator)]


@dataclass(frozen=True)
class _Entrant:
    way: Alternative
    method: Method
    planner: Planner
    located: tuple[Statistic, ...]
    trial: Trial | None = None


def _race(
    model: Model, draws: Estimator, offered: Sequence[Alternative], target: Target, farm: Farm
) -> list[Plan]:
    located: dict[str, Statistic] = {}
    entrants: list[tuple[_Entrant, dict[str, float]]] = []
    refusals: list[GpusimError] = []
    for way in offered:
        own = tuple(each for each in draws.statistics if way.serves(each))
        foreseen = [
            min((w.get(s.name, math.inf) for _, w in entrants), default=math.inf) for s in own
        ]
        trial_work = _TRIAL_ROWS * way.least_work + _TRIAL_STEPS
        if not own or way.step_time * trial_work > _TRIAL_SHARE * max(foreseen):
            continue
        # Nor is a rival worth more than all that a study's run may spend.
        if max(foreseen) < math.inf and trial_work > (target.steps or math.inf):
            continue
        try:
            entrant = _entrant(model, replace(draws, statistics=own), way, located, target, farm)
            trial = entrant.planner.trial(farm)
        except (ModelError, OutOfWork) as error:
            refusals.append(error)
            continue
        is_doubtful = entrants and trial.has_few_sightings
        handicap = way.step_time * _PREFERENCE ** len(entrants) * (4 if is_doubtful else 1)
        handicap *= 30 if entrant.method.warnings else 1
        works = entrant.planner.works(trial)
        entrants.append(
            (replace(entrant, trial=trial), {name: handicap * x for name, x in works.items()})
        )
    names = [each.name for each in draws.statistics]
    groups = min(_groupings(names, entrants), key=lambda each: each[0], default=None)
    if groups is None:
        raise refusals[0]
    plans = []
    for entrant, own_names in groups[1]:
        if len(own_names) < len(entrant.located):
            own = tuple(each for each in draws.statistics if each.name in own_names)
            entrant = _entrant(
                model, replace(draws, statistics=own), entrant.way, located, target, farm
            )
        plan = entrant.planner.plan(farm, entrant.trial)
        plans.append(replace(plan, located=entrant.located, method=entrant.method))
    return plans


def _groupings(
    names: Sequence[str], entrants: Sequence[tuple[_Entrant, dict[str, float]]]
) -> Iterator[tuple[float, list[tuple[_Entrant, list[str]]]]]:
    """Each set of entrants that covers the quantities, with its work. A run serves all of its
    quantities in the time of the slowest."""
    for size in range(1, len(entrants) + 1):
        for chosen in combinations(entrants, size):
            if not all(any(name in works for _, works in chosen) for name in names):
                continue
            best = {n: min(range(size), key=lambda i: chosen[i][1].get(n, math.inf)) for n in names}
            shares = [(*pair, [n for n in names if best[n] == i]) for i, pair in enumerate(chosen)]
            if all(own for *_, own in shares):
                work = sum(max(works[name] for name in own) for _, works, own in shares)
                yield work, [(entrant, own) for entrant, _, own in shares]


def _entrant(
    model: Model,
    draws: Estimator,
    way: Alternative,
    located: dict[str, Statistic],
    target: Target,
    farm: Farm,
) -> _Entrant:
    """Tunes the alternative, and adds to `located` the statistics that it is the first to serve."""
    pilot, shapes = pilot_on(farm), draws.kernel.columns
    own = [
        located.get(s.name) or locating.provisional(s, model, shapes[s.source])
        for s in draws.statistics
    ]
    built, tuning, method = (
        way.build(own),
        None,
        Method(way.method, way.estimator, citations=way.citations),
    )
    if isinstance(built, Coupling):
        check_feasible(
            built.kernel(Lag(built.shortest, built.unit_steps)), farm.settings.work_limit
        )
        tuning = coupling.tune(built, own, pilot)
        method = replace(
            method, unit_size=built.unit_size, tuning=asdict(tuning), warnings=tuning.warnings
        )
        overhead = coupling.overhead(built, tuning)
    stretch = _as_stretch(built, own, tuning)
    if tuning is None:
        stretch, overhead = _measured(stretch, farm)

    def measure(statistic: Statistic, steps: float) -> Floats:
        length = max(math.ceil(steps / _MEASURED_ROWS / stretch.step_cost), stretch.shortest)
        kernel = _stretch_of(way, tuning, [statistic]).kernel(length)
        return pilot(kernel, _MEASURED_ROWS)[statistic.key]

    for each in own:
        if each.name not in located:
            located[each.name] = locating.located(each, model, measure, target.precision)
    if any(located[each.name] is not each for each in own):
        own = [located[each.name] for each in own]
        rebuilt = _stretch_of(way, tuning, own)
        stretch = replace(stretch, kernel=rebuilt.kernel, statistics=rebuilt.statistics)
    estimator = replace(draws, statistics=stretch.statistics or tuple(own))
    return _Entrant(
        way, method, Planner(estimator, overhead + START_UP_STEPS, stretch, target), tuple(own)
    )


def _stretch_of(way: Alternative, tuning: Any, statistics: Sequence[Statistic]) -> Stretch:
    return _as_stretch(way.build(statistics), statistics, tuning)


def _as_stretch(built: Stretch | Coupling, statistics: Sequence[Statistic], tuning: Any) -> Stretch:
    return coupling.as_stretch(built, statistics, tuning) if isinstance(built, Coupling) else built


def _measured(stretch: Stretch, farm: Farm) -> tuple[Stretch, float]:
    """With the counted work of its exact start, or if it has none, of a unit of its length."""
    kernel = stretch.kernel(stretch.shortest)
    first = kernel.phases[0]
    check_feasible(first, farm.settings.work_limit)
    count = _MEASURED_ROWS if first.expected_work < 1e5 else _MEASURED_ROWS // 4
    work = (
        sum(farm.run(Task("survey", first, _work), range(SURVEY_START, SURVEY_START + count)))
        / count
    )
    return (
        (stretch, work)
        if kernel.start
        else (replace(stretch, step_cost=work / stretch.shortest), 0.0)
    )


def _work(batch: Batch, _: range) -> int:
    return int(batch.work.sum())
