"""`estimate`: plan a run, carry it out, and extend it if it falls short of the tolerance."""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from gpusim._version import __version__
from gpusim.backends import BackendName
from gpusim.backends.base import DEFAULT_WORK_LIMIT, check_feasible
from gpusim.backends.kernel import Kernel
from gpusim.errors import GpusimWarning, ModelError
from gpusim.farm import sizing
from gpusim.farm.estimator import Estimator
from gpusim.farm.planning import Plan, make_plan
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target, given
from gpusim.models.base import Model
from gpusim.stats.estimate import Estimate
from gpusim.stats.moments import Summary
from gpusim.stats.quantities import Quantities, resolve
from gpusim.stats.result import Result


def estimate(
    model: Model,
    quantities: Quantities = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    replications: int | None = None,
    max_replications: int | None = None,
    confidence_level: float = 0.95,
    stretch: int | None = None,
    seed: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    client: Any = None,
    batch_size: int | None = None,
    work_limit: int = DEFAULT_WORK_LIMIT,
    progress: bool | None = None,
) -> Result:
    """Estimate stationary quantities of a model, with confidence intervals.

    Args:
        model: Such as a `Queue`.
        quantities: Output names, or a mapping from a name to an output name or to a function of
            the draws. "wait_p95" is a quantile, and "in_system_distribution" the law of a count.
            By default, the model's headline outputs.
        rtol, atol: Run until each interval's half-width is within `rtol` of its estimate, or
            within `atol`. The default is 1%.
        replications: Run exactly this many, in place of a tolerance.
        max_replications: The most to spend on a tolerance. By default, a few CPU minutes' worth.
        confidence_level: Of the tolerance and of the printed intervals.
        stretch: The length of the stationary run in each replication, which a pilot normally
            chooses. With 0, the estimate is the plain mean of the draws that `sample` gives.
        seed, backend, workers, client, batch_size, work_limit, progress: As for `sample`.

    Example:
        >>> import gpusim as gs
        >>> queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2))
        >>> round(gs.estimate(queue, ["wait"], seed=1)["wait"].mean, 1)
        0.5
    """
    target = Target(
        **given(rtol=rtol, atol=atol, replications=replications, stretch=stretch),
        **given(max_replications=max_replications, confidence_level=confidence_level),
    )
    settings = Settings(
        **given(seed=seed, backend=backend, workers=workers),
        **given(batch_size=batch_size, work_limit=work_limit),
    )
    draws = plain_estimator(model, quantities, settings)
    with Farm(settings, client, progress) as farm:
        result = carry_out(model, make_plan(model, draws, target, farm), target, farm)
    warn(result.warnings)
    return result


def sampler_of(model: Model, settings: Settings) -> Kernel:
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a model, such as a Queue, not {model!r}.")
    sampler = model._sampler()
    check_feasible(sampler, settings.work_limit)
    return sampler


def plain_estimator(model: Model, quantities: Quantities, settings: Settings) -> Estimator:
    """Everything that can be refused is refused here, before any work."""
    sampler, outputs = sampler_of(model, settings), model._outputs_with_units()
    return Estimator(resolve(quantities, outputs, sampler), outputs, sampler)


def warn(messages: tuple[str, ...]) -> None:
    for message in messages:
        warnings.warn(message, GpusimWarning, stacklevel=3)


def carry_out(model: Model, plan: Plan, target: Target, farm: Farm) -> Result:
    estimator, summary, goal = plan.estimator, Summary(), plan.replications
    task = estimator.task()
    while summary.count < goal:
        for part in farm.run(task, range(summary.count, goal)):
            summary = summary.followed_by(part)
        total = summary.total()
        estimates = estimator.estimates(
            total.mean, total.standard_error, goal, target.confidence_level
        )
        factors = {} if target.replications else sizing.shortfalls(estimator, estimates, target)
        needs = {name: factor * goal for name, factor in factors.items() if factor > 1}
        if needs:
            wanted = sizing.affordable(
                [sizing.SAFETY * n for n in needs.values()], plan.cost, target
            )
            goal = max(goal, sizing.rounded(wanted, target))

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
