"""Every registered model's known cases, and the kernels that they reach."""

from dataclasses import replace

import pytest

from gpusim.estimators.choosing import choose, plain_estimator
from gpusim.estimators.planning import make_plan
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.models import MODELS, model_class
from gpusim.models.alternatives import Coupling, Lag

CASES = [case for kind in MODELS for case in model_class(kind)._known_answers()]


def cases(quick):
    """Every case. `make test` runs only the `quick`."""
    marked = [
        pytest.param(case, marks=[pytest.mark.thorough] * (all(case is not q for q in quick)))
        for case in CASES
    ]
    return pytest.mark.parametrize("case", marked, ids=lambda case: case.name)


every_case = cases(quick=CASES)
every_model = cases(quick=list({type(case.model): case for case in reversed(CASES)}.values()))


def kernels(case):
    """The sampler, and the kernel of each estimator."""
    settings = Settings(seed=1, backend="cpu")
    if not case.model._has_draws:
        return chosen_kernels(case.model, list(case.truths), settings)
    draws = plain_estimator(case.model, list(case.truths), settings)
    with Farm(settings) as farm:
        plan = make_plan(case.model, draws, Target(replications=100), farm)
    own = [plan.estimator.kernel] * (plan.estimator.kernel != draws.kernel)
    return [draws.kernel, *own, *other_kernels(case.model, plan.located)]


def chosen_kernels(model, quantities, settings):
    """For a model without exact draws: those that `estimate` would run, and their rivals."""
    target = Target(replications=100)
    with Farm(settings) as farm:
        plans = choose(model, plain_estimator(model, quantities, settings, target), target, farm)
    rivals = [kernel for plan in plans for kernel in other_kernels(model, plan.located)]
    return [plan.estimator.kernel for plan in plans] + rivals


def other_kernels(model, statistics):
    """Those of a model's alternatives to its stretch."""
    for way in model._alternatives():
        if way.method != "stretch" and (served := list(filter(way.serves, statistics))):
            built = way.build(served)
            if isinstance(built, Coupling):
                lag = Lag(built.shortest, built.unit_steps, give_up_after=20 * built.shortest)
                yield from (built.kernel(replace(lag, coupled=each)) for each in built.ways)
            else:
                yield built.kernel(built.shortest)


def cramped(kernel):
    """The same kernel with far too little scratch and records for its first launch."""
    return replace(
        kernel,
        scratch=8,
        record_capacity=min(kernel.record_capacity, 1),
        start=kernel.start and cramped(kernel.start),
    )


def bits(batch):
    records = [batch.records[begin : begin + size].tobytes() for begin, size in batch.spans]
    return batch.values.tobytes(), records, batch.work.tolist(), batch.coalescence_time.tobytes()
