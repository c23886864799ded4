"""`estimate`: check the request, plan a run and carry it out."""

import json
import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from gpusim.backends import BackendName
from gpusim.backends.base import DEFAULT_WORK_LIMIT
from gpusim.errors import warn
from gpusim.estimators.checkpoint import carry_on, has_begun, stored_result
from gpusim.estimators.choosing import choose, plain_estimator
from gpusim.estimators.describing import in_context
from gpusim.estimators.estimator import Estimator
from gpusim.estimators.execution import carry_out, joined
from gpusim.farm.checkpoint import Checkpoint, open_checkpoint
from gpusim.farm.fingerprints import as_data, fingerprint
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target, given
from gpusim.models.base import Model
from gpusim.results.result import Result
from gpusim.stats.quantities import Quantities
from gpusim.storage import write_whole


def estimate(
    model: Model,
    quantities: Quantities = None,
    *,
    rtol: float | str | None = None,
    atol: float | None = None,
    replications: int | None = None,
    max_replications: int | None = None,
    confidence_level: float = 0.95,
    stretch: int | None = None,
    estimator: Literal["auto", "exact", "coupled", "anchor"] = "auto",
    input_error: bool | Mapping[str, float] = False,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    client: Any = None,
    batch_size: int | None = None,
    work_limit: int = DEFAULT_WORK_LIMIT,
    progress: bool | None = None,
) -> Result:
    """Estimate the long-run averages and quantiles of a model, with confidence intervals.

    Args:
        model: Such as a `Queue`.
        quantities: Output names, or a mapping from a name to an output name or to a function of the
            draws. "wait_p95" is a quantile, and "in_system_distribution" the distribution of a
            count. By default, the model's headline outputs.
        rtol, atol: Run until each interval's half-width is within `rtol` of its estimate, or
            within `atol`. The default is 0.01, which may be written "1%".
        replications: Run exactly this many, in place of a tolerance.
        max_replications: The most to run in trying to meet a tolerance. By default, a few CPU
            minutes' worth.
        confidence_level: Of the tolerance and of the printed intervals.
        stretch: How far each replication runs on from its exact start. A trial run normally
            chooses it. With 0, the estimate is the plain mean of the draws that `sample` gives.
        estimator: "exact" (runs from exact draws), "coupled" (lagged coupling) or "anchor" (the
            loss anchor). By default short trials choose, for each quantity. All are unbiased.
        input_error: Whether to give each estimate an `input_interval`, which includes the sampling
            error of each `Empirical`, fitted distribution and day's log. Or the number of
            observations behind each input, as {"service": 1500}.
        checkpoint: A directory in which to keep the run. Calling again resumes it, or extends it
            to more replications or a tighter tolerance.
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
        estimator=estimator,
    )
    settings = Settings(
        **given(seed=seed, backend=backend, workers=workers),
        **given(batch_size=batch_size, work_limit=work_limit),
    )
    with Farm(settings, client, progress) as farm:
        result = estimate_on(farm, model, listed(quantities), target, checkpoint, input_error)
    warn(result.warnings)
    return result


def estimate_on(
    farm: Farm,
    model: Model,
    quantities: Quantities,
    target: Target,
    checkpoint: object = None,
    input_error: Any = False,
) -> Result:
    if input_error is not False:
        from gpusim.estimators.input_error import with_input_error
        from gpusim.estimators.samples import samples_of

        samples = samples_of(model, input_error)
        result = estimate_on(farm, model, quantities, target, checkpoint)
        return with_input_error(farm, model, quantities, result, samples)
    draws = plain_estimator(model, quantities, farm.settings, target)
    if checkpoint is None:
        results = [
            carry_out(model, plan, target, farm) for plan in choose(model, draws, target, farm)
        ]
        names = [statistic.name for statistic in draws.statistics]
        return in_context(joined(results, names), model, quantities)
    data = as_data(model._to_data())
    identity = {"model": fingerprint(model), "quantities": described(quantities)}
    with open_checkpoint(checkpoint, identity, farm) as (kept, farm):
        if not (has_begun(kept.state) or "groups" in kept.state):
            reference = json.dumps({"format": 1, "model": data})
            write_whole(kept.directory / "model.json", reference.encode())
        return estimate_in(kept, farm, model, quantities, target, draws)


def estimate_in(
    kept: Checkpoint,
    farm: Farm,
    model: Model,
    quantities: Quantities,
    target: Target,
    draws: Estimator | None = None,
) -> Result:
    """In a checkpoint that is open. A finished one answers without building an estimator."""
    if (result := stored_result(kept, target)) is None:
        draws = draws or plain_estimator(model, quantities, farm.settings, target)
        result = carry_on(kept, model, draws, target, farm)
    return in_context(result, model, quantities)


def listed(quantities: Quantities) -> Quantities:
    """In a form that can be read twice, and stored."""
    if isinstance(quantities, Mapping):
        return dict(quantities)
    if isinstance(quantities, Iterable) and not isinstance(quantities, str):
        return list(quantities)
    return quantities


def described(quantities: Quantities) -> Any:
    """As plain data, by which a checkpoint knows them again."""
    if quantities is not None and not isinstance(quantities, Mapping):
        names = [quantities] if isinstance(quantities, str) else quantities
        quantities = {name: name for name in names}
    return as_data(quantities and list(quantities.items()))
