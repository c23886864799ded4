"""An estimate that saves itself, and goes on from its last save.

The stored tuning must reproduce a few replications bit for bit before anything is added to the
stored summary. If an upgrade has changed them, what was done becomes a part in upgrade.py.
"""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, reduce
from typing import Any

from gpusim._version import __version__
from gpusim.backends.sources import kernel_version
from gpusim.errors import GpusimError, ModelError
from gpusim.estimators import upgrade
from gpusim.estimators.choosing import choose, restore, with_sampler
from gpusim.estimators.estimator import Estimator
from gpusim.estimators.execution import estimates_of, is_fixed, joined, result_of, run
from gpusim.estimators.planning import Plan
from gpusim.estimators.sizing import rounded
from gpusim.estimators.surveys import plain_size, surveyed
from gpusim.farm.checkpoint import START_AFRESH, Checkpoint, check_same
from gpusim.farm.fingerprints import digest
from gpusim.farm.runner import Farm, joined_backends
from gpusim.farm.settings import Target
from gpusim.models.base import Model
from gpusim.results.result import Result
from gpusim.stats.folds import Folds, Tally
from gpusim.stats.statistics import Function, Statistic

_SAVE_SECONDS = 1.0
_PROBES = range(8)


def stored_result(kept: Checkpoint, target: Target) -> Result | None:
    """The stored answer to this very target, which any later release can give."""
    done = kept.state.get("finished")
    if done and Target(**done["target"]) == target:
        return replace(Result._from_data(done["result"]), _steps=done.get("steps", 0.0))
    return None


def has_begun(state: Mapping[str, Any]) -> bool:
    return "tally" in state or "summary" in state  # The second is format 1.


def carry_on(
    kept: Checkpoint, model: Model, draws: Estimator, target: Target, farm: Farm
) -> Result:
    """Quantities that need runs of their own have checkpoints of their own, inside this one."""
    chosen = cache(
        lambda: {_names(plan.located): plan for plan in choose(model, draws, target, farm)}
    )
    state = kept.state
    if has_begun(state):
        return _SavedRun(kept, model, draws, farm).carry_on(target)
    if "groups" not in state:
        if len(chosen()) == 1:
            return _SavedRun(kept, model, draws, farm).carry_on(target, *chosen().values())
        state["groups"] = list(chosen())
        kept.save()
    if target.replications or target.max_replications:
        raise ModelError(
            f"The quantities in {kept.directory} have runs of their own, so it takes a tolerance "
            f"and no number of replications. {START_AFRESH}"
        )
    results = []
    for number, names in enumerate(state["groups"]):
        own = Checkpoint(kept.directory / f"group-{number}")
        part = replace(draws, statistics=tuple(s for s in draws.statistics if s.name in names))
        plan = None if has_begun(own.state) else chosen().get(tuple(names))
        results.append(
            stored_result(own, target) or _SavedRun(own, model, part, farm).carry_on(target, plan)
        )
    return joined(results, _names(draws.statistics))


def _names(statistics: Sequence[Statistic]) -> tuple[str, ...]:
    return tuple(statistic.name for statistic in statistics)


class _SavedRun:
    def __init__(self, kept: Checkpoint, model: Model, draws: Estimator, farm: Farm) -> None:
        self._kept, self._state = kept, kept.state
        self._model, self._draws, self._farm = model, draws, farm
        self._seed = farm.settings

    def carry_on(self, target: Target, chosen: Plan | None = None) -> Result:
        """`chosen` is for a run that has not begun."""
        state = self._state
        self._check_goal(target)
        plan = self._stored_plan()
        if plan is None and has_begun(state):
            self._set_aside()
        earlier = upgrade.Earlier(
            state.get("earlier", []), target, self._draws, self._share_of_work
        )
        own, farm = earlier.remainder(), self._own_farm()
        if plan is None:
            plan = chosen or self._new_plan(own, farm)
            state |= {"plan": plan._to_data(), "probe": _probe(plan, farm)}
            state |= {"version": __version__, "kernels": kernel_version()}
            state |= {"first_target": own._to_data()}
            state |= {"aim": own._to_data()}
            latest = Tally.towards(plan.replications)
        else:
            latest = Tally._from_data(state["tally"])
        state["target"] = target._to_data()
        save_at = 0.0

        def keep(tally: Tally) -> None:
            nonlocal latest, save_at
            latest = tally
            if time.monotonic() >= save_at:
                self._save(plan, tally, earlier)
                save_at = time.monotonic() + _SAVE_SECONDS

        try:
            if (aim := Target(**state["aim"])) != own:
                # What an undisturbed run would have done first is done first.
                if _is_on_the_way(aim, own):
                    latest = run(plan, aim, farm, latest, keep, earlier.replications)
                latest = Tally.towards(_first_look(plan, own, farm, latest), latest.folds)
                state["aim"] = own._to_data()
            latest = run(plan, own, farm, latest, keep, earlier.replications)
        except BaseException:
            with suppress(GpusimError):  # The first error is the one to report.
                self._save(plan, latest, earlier)
            raise
        result = result_of(self._model, plan, own, farm, latest)
        result = replace(earlier.pooled_with(result), backend=self._backend(), seed=self._seed.seed)
        finished = {"target": target._to_data(), "result": result._to_data()}
        state["finished"] = finished | {"steps": result._steps}
        self._save(plan, latest, earlier)
        return result

    def _new_plan(self, target: Target, farm: Farm) -> Plan:
        return choose(self._model, self._draws, target, farm, together=True)[0]

    def _own_farm(self) -> Farm:
        """Each part of a run has a seed of its own, so that they are independent."""
        parts = len(self._state.get("earlier", ()))
        return self._farm.branch(self._seed.spawned([parts])) if parts else self._farm

    def _stored_plan(self) -> Plan | None:
        """None if there is none, or if this release would not go on as that plan began."""
        state, farm = self._state, self._own_farm()
        if "plan" not in state:
            return None
        plan = restore(self._model, self._draws, state["plan"], farm)
        if plan and _probe(plan, farm) == state["probe"]:
            return plan
        upgraded = (state["version"], state["kernels"]) != (__version__, kernel_version())
        holds_code = self._draws.kernel.in_python or any(
            isinstance(each, Function) for each in self._draws.statistics
        )
        if holds_code and not upgraded:
            raise ModelError(
                f"The run in {self._kept.directory} cannot be continued, because its first "
                "replications now give other values: a function, or something that it reads, has "
                f"changed. {START_AFRESH}"
            )
        return None

    def _set_aside(self) -> None:
        state = self._state
        if "part" not in state:
            located = surveyed(
                with_sampler(self._model, self._draws, self._farm.settings), Target(), self._farm
            )[0]
            state["part"] = upgrade.part_of_format_1(state, located)
        state["earlier"] = [*state.get("earlier", ()), state.pop("part")]
        for key in ("plan", "probe", "tuning", "goal", "summary", "tally"):
            state.pop(key, None)

    def _share_of_work(self, first: Target, replications: int, target: Target) -> float:
        """By fresh plans, what some replications that were planned for `first` do for `target`."""
        then, now = (self._new_plan(each, self._farm) for each in (first, target))
        return replications * then.cost / (now.replications * now.cost)

    def _check_goal(self, target: Target) -> None:
        state = self._state
        if not has_begun(state):
            return
        if target.stretch is not None:
            begun = {"stretch": state["first_target"].get("stretch")}
            check_same(self._kept.directory, begun, {"stretch": target.stretch})
        if target.estimator != "auto" and "plan" in state:
            begun = {"estimator": state["plan"]["method"]["estimator"]}
            check_same(self._kept.directory, begun, {"estimator": target.estimator})
        held = state.get("replications", sum(count for count, *_ in state.get("summary", ())))
        most = target.replications or target.max_replications
        if most and most < held:
            raise ModelError(
                f"{self._kept.directory} already holds {held:,} replications, more than "
                f"{most:,}. Ask for at least that many, or choose another directory."
            )

    def _backend(self) -> str:
        return joined_backends([self._state.get("backend", ""), self._farm.backend])

    def _save(self, plan: Plan, tally: Tally, earlier: upgrade.Earlier) -> None:
        state, count = self._state, tally.folds.count
        estimates = estimates_of(plan, tally, earlier.target)
        # The first look is the pilot's word. Unlike later ones, it is free of the run's values.
        goal = plan.replications if state["aim"] == state["first_target"] else tally.goal
        share = earlier.left * min(count / goal, 1)
        state["part"] = upgrade.part(state, plan.estimator, estimates, count, share)
        state |= {"tally": tally._to_data()}
        state |= {"replications": earlier.replications + count, "backend": self._backend()}
        self._kept.save()


def _is_on_the_way(old: Target, new: Target) -> bool:
    """Whether both are tolerances, and the new one asks for no less."""
    if old.replications or new.replications:
        return False
    limits = [each.max_replications or math.inf for each in (old, new)]
    pairs = (new.rtol, old.rtol), (new.atol, old.atol), limits
    return all((smaller or 0) <= (larger or 0) for smaller, larger in pairs)


def _first_look(plan: Plan, target: Target, farm: Farm, tally: Tally) -> int:
    """For a run that has been given a new target, which it may meet already."""
    count = tally.folds.count
    if target.replications:
        return target.replications
    if is_fixed(target):
        return max(count, plain_size(plan.estimator, plan.cost, target, farm))
    return max(count, rounded(0, target))


def _probe(plan: Plan, farm: Farm) -> str:
    task = replace(plan.estimator.task(), label="probe", counted=False)
    return digest(reduce(Folds.followed_by, farm.run(task, _PROBES))._to_data())
