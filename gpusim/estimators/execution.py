"""Carry out a plan, and extend the run if it falls short of the tolerance."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from gpusim._version import __version__
from gpusim.estimators import sizing
from gpusim.estimators.planning import Plan
from gpusim.farm.progress import Standing
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Target
from gpusim.models.base import Model
from gpusim.results.estimate import Estimate
from gpusim.results.result import Result
from gpusim.stats.moments import Summary


@dataclass(frozen=True)
class Tally:
    """Where a run stands. The tolerance is judged only at a goal, so a pause changes nothing."""

    goal: int
    summary: Summary = field(default_factory=Summary)


def estimates_of(plan: Plan, summary: Summary, target: Target) -> dict[str, Estimate]:
    if summary.count < 2:
        return {}
    total = summary.total()
    return plan.estimator.estimates(
        total.mean, total.standard_error, total.count, target.confidence_level
    )


def carry_out(
    model: Model,
    plan: Plan,
    target: Target,
    farm: Farm,
    begun: Tally | None = None,
    keep: Callable[[Tally], None] | None = None,
    earlier: int = 0,
) -> Result:
    """`keep` is told of every step. `earlier` replications only count towards the progress."""

    def report() -> None:
        so_far = partial(estimates_of, plan, summary, target)
        farm.progress.report(
            Standing("estimating", earlier + summary.count, earlier + goal, so_far)
        )

    begun = begun or Tally(plan.replications)
    estimator, summary, goal = plan.estimator, begun.summary, begun.goal
    task = replace(estimator.task(), merge=Summary.followed_by)
    while True:
        report()
        for part in farm.run(task, range(summary.count, goal)):
            summary = summary.followed_by(part)
            if keep:
                keep(Tally(goal, summary))
            report()
        estimates = estimates_of(plan, summary, target)
        factors = {} if target.replications else sizing.shortfalls(estimator, estimates, target)
        needs = {name: factor * goal for name, factor in factors.items() if factor > 1}
        if needs:
            wanted = sizing.affordable(
                [sizing.SAFETY * n for n in needs.values()], plan.cost, target
            )
            goal = max(goal, sizing.rounded(wanted, target))
        if goal == summary.count:
            break

    return Result(
        estimates,
        replications=goal,
        stretch=estimator.length,
        seed=farm.settings.seed,
        backend=farm.backend,
        version=__version__,
        confidence_level=target.confidence_level,
        extended=goal > plan.replications,
        tolerance_met=None if target.replications else not needs,
        warnings=(*model._cautions(), *_cautions(estimates, needs)),
        citations=model._citations(),
        _model=model,
        _steps=plan.cost * goal,
    )


def _cautions(estimates: Mapping[str, Estimate], needs: Mapping[str, float]) -> Iterator[str]:
    for name, each in estimates.items():
        if each._output.tail_index <= 2:
            yield (
                f"The variance of {name} is infinite for these laws, so its interval cannot be "
                "trusted. Probabilities and quantiles are not affected."
            )
        never_seen = each._unseen.all() and not each._mean.any() and each._output.rms_bound > 0
        if never_seen:
            chance = each._unseen_chance(each.confidence_level)
            yield (
                f"{name} was 0 in all {each.replications:,} replications, so only an upper bound "
                f"is known: the chance of anything else in one replication is below {chance:.2g}."
                + (" To accept a bound, set atol." if name in needs else "")
            )
        elif name in needs:
            need = needs[name]
            yield (
                f"{name} did not reach the tolerance in {each.replications:,} replications"
                + (f"; it needs about {need:.1e}" if math.isfinite(need) else "")
                + ". Loosen rtol, set atol, or raise max_replications."
            )
