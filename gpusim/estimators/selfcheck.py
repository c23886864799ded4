"""Test a back end against known answers."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.backends.base import Backend
from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions.recipe import Family, Recipe
from gpusim.estimators.choosing import plain_estimator
from gpusim.estimators.estimation import estimate
from gpusim.farm.settings import Settings, Target
from gpusim.models import MODELS, model_class
from gpusim.models.base import KnownAnswer

_STANDARD_ERRORS = 4.5
_DRAWS, _STRETCHES = 10_000, 400
# Of the variates in `_check_bits`, whose parameters are exact in binary. Tests derive the same
# streams independently and check their laws; this digest pins every back end to them.
_KNOWN_DIGEST = "7461ea3e38b14561"


@dataclass(frozen=True)
class Verdict:
    name: str
    passed: bool
    detail: str


def check(backend: Backend) -> Iterator[Verdict]:
    yield _check_bits(backend)
    for kind in MODELS:
        for case in model_class(kind)._known_answers():
            yield from check_case(case, backend)


def variates_kernel(
    recipes: Sequence[Recipe], exps: Sequence[float] = (), logs: Sequence[float] = ()
) -> Kernel:
    parameters = {"laws": recipes, "exp_arguments": exps, "log_arguments": logs}
    columns = {"uniform": (), "normal": ()} | {
        name: (len(items),) for name, items in (("laws", recipes), ("exp", exps), ("log", logs))
    }
    return Kernel("variates", pack("VariatesParameters", parameters), columns, 100, 64)


def _check_bits(backend: Backend) -> Verdict:
    table = np.array([[0.5, 1.0, 2.0], [1.0, 2.0, 2.0]])
    recipes = [Recipe(family, 0.25, 1.5, 0.75, 2.5, table) for family in Family]
    recipes.append(Recipe(Family.LOG_NORMAL, power=1.0, ceiling=2.0, tilt=0.5, anchor=2.0))
    values = backend.run(variates_kernel(recipes), 2**63 + 1, range(2**32 - 2000, 2**32 + 2000))
    digest = hashlib.sha256(values.values.astype("<f8").tobytes()).hexdigest()[:16]
    return Verdict("random variates, bit for bit", digest == _KNOWN_DIGEST, f"digest {digest}")


def check_case(case: KnownAnswer, backend: Backend) -> Iterator[Verdict]:
    """Single draws and each estimator must find the truth, with the CPU's bits."""
    names, errors, same = list(case.truths), [], True
    has_draws, target = case.model._has_draws, Target(replications=_STRETCHES)
    statistics = plain_estimator(case.model, names, Settings(), target).statistics
    offered = [way for way in case.model._alternatives() if all(map(way.serves, statistics))]
    estimators = sorted({*["exact"] * has_draws, *(way.estimator for way in offered)})
    goals: list[dict[str, Any]] = [{"replications": _DRAWS, "stretch": 0}] * has_draws
    for goal in goals + [{"replications": _STRETCHES, "estimator": each} for each in estimators]:
        results = [
            estimate(
                case.model,
                names,
                **goal,
                seed=1,
                backend=name,
                progress=False,
            )
            for name in dict.fromkeys((backend.name, "cpu"))
        ]
        same &= results[0].to_dict()["estimates"] == results[-1].to_dict()["estimates"]
        for name, each in results[0].items():
            miss = np.maximum(np.abs(each.mean - case.truths[name]) - (each.bias_bound or 0), 0)
            errors.append(np.max(miss / np.maximum(each.standard_error, 1e-300)))
    worst = max(errors)
    yield Verdict(case.name, worst < _STANDARD_ERRORS, f"within {worst:.2g} standard errors")
    if backend.name != "cpu":
        yield Verdict(case.name, same, f"{'the same' if same else 'not the same'} bits as the CPU")
