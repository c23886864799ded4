"""Carry out a plan: run its estimator, in three folds, until all of them are content."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from gpusim._version import __version__
from gpusim.estimators import sizing
from gpusim.estimators.estimator import Estimator
from gpusim.estimators.planning import Plan
from gpusim.farm.progress import Standing
from gpusim.farm.runner import Farm, joined_backends
from gpusim.farm.settings import Target
from gpusim.models.base import Model
from gpusim.results.estimate import Estimate
from gpusim.results.result import Result
from gpusim.stats.folds import Folds, Tally


def carry_out(model: Model, plan: Plan, target: Target, farm: Farm) -> Result:
    tally = run(plan, target, farm, Tally.towards(plan.replications))
    return result_of(model, plan, target, farm, tally)


def run(
    plan: Plan,
    target: Target,
    farm: Farm,
    tally: Tally,
    keep: Callable[[Tally], None] | None = None,
    earlier: int = 0,
) -> Tally:
    """`keep` is told of every step. `earlier` replications only count towards the progress."""

    def report() -> None:
        so_far = partial(estimates_of, plan, tally, target)
        farm.progress.report(
            Standing("estimating", earlier + tally.folds.count, earlier + tally.goal, so_far)
        )

    task = replace(plan.estimator.task(), merge=Folds.followed_by)
    while tally.looks:
        report()
        for part in farm.run(task, range(tally.folds.count, min(tally.looks.values()))):
            tally = replace(tally, folds=tally.folds.followed_by(part))
            if keep:
                keep(tally)
            report()
        if is_fixed(target) or tally.folds.count == target.max_replications:
            return replace(tally, looks={})
        tally = tally.judged(partial(sizing.next_look, plan.estimator, plan.cost, target))
    return tally


def is_fixed(target: Target) -> bool:
    """Whether the size is settled before the run. A plain mean cannot have unequal folds."""
    return bool(target.replications) or target.stretch == 0


def estimates_of(plan: Plan, tally: Tally, target: Target) -> dict[str, Estimate]:
    if tally.folds.count < 2:
        return {}
    estimates = partial(plan.estimator.estimates, confidence_level=target.confidence_level)
    of_all = estimates(tally.folds.total().average())
    if not tally.held:
        return of_all
    unbiased = estimates(tally.average())
    return {name: replace(each, _of_all=of_all[name]) for name, each in unbiased.items()}


def result_of(model: Model, plan: Plan, target: Target, farm: Farm, tally: Tally) -> Result:
    count, estimates = tally.folds.count, estimates_of(plan, tally, target)
    is_judged = not (target.replications or target.steps)
    factors = sizing.shortfalls(plan.estimator, estimates, target) if is_judged else {}
    needs = {name: factor * count for name, factor in factors.items() if factor > 1}
    return Result(
        estimates,
        replications=count,
        stretch=plan.estimator.length * plan.method.unit_size,
        seed=farm.settings.seed,
        backend=farm.backend,
        version=__version__,
        confidence_level=target.confidence_level,
        extended=count > plan.replications,
        tolerance_met=not needs if is_judged else None,
        warnings=(
            *(model._cautions() if plan.method.estimator == "exact" else ()),
            *plan.method.warnings,
            *_cautions(plan.estimator, estimates, needs),
        ),
        citations=tuple(plan.method.citations) or model._citations(),
        estimator=plan.method.estimator,
        branches=plan.estimator.kernel.branches,
        _steps=plan.cost * count,
    )


def _cautions(
    estimator: Estimator, estimates: Mapping[str, Estimate], needs: Mapping[str, float]
) -> Iterator[str]:
    for statistic in estimator.statistics:
        name = statistic.name
        each = estimates[name]._of_all or estimates[name]
        if each._output.tail_index <= 2:
            yield (
                f"The variance of {name} is infinite for these distributions, so its interval "
                "cannot be trusted. Probabilities and quantiles are not affected."
            )
        if each._unseen.all() and not each._mean.any() and each._output.rms_bound > 0:
            chance = each._unseen_chance(each.confidence_level)
            yield (
                f"{name} was 0 in all {each.replications:,} replications, so only an upper bound "
                f"is known: the chance of anything else in one replication is below {chance:.2g}."
                + (" To accept a bound, set atol." if name in needs else "")
            )
        elif name in needs:
            need, hidden = needs[name], estimator.hidden_tails(statistic, each.replications)
            laws = " and ".join(dict.fromkeys(tail.name for tail in hidden))
            yield (
                f"{name} did not reach the tolerance in {each.replications:,} replications"
                + (f"; it needs about {need:.1e}" if math.isfinite(need) else "")
                + (f". Its interval allows for {laws} too rare to have been drawn" if laws else "")
                + ". Loosen rtol, set atol, or raise max_replications."
            )


def joined(results: Sequence[Result], names: Sequence[str]) -> Result:
    """The runs for several groups of quantities, as one result."""
    first, *others = results
    if not others:
        return first
    estimates = {name: estimate for result in results for name, estimate in result.items()}

    def of_all(field: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(text for result in results for text in getattr(result, field)))

    return replace(
        first,
        _estimates={name: estimates[name] for name in names},
        replications=sum(result.replications for result in results),
        backend=joined_backends(result.backend for result in results),
        extended=any(result.extended for result in results),
        tolerance_met=first.tolerance_met and all(result.tolerance_met for result in others),
        warnings=of_all("warnings"),
        citations=of_all("citations"),
        estimator="+".join(sorted({result.estimator for result in results})),
        _steps=sum(result._steps for result in results),
    )
