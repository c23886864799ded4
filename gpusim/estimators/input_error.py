"""Intervals that include the sampling error of a model's inputs.

For a queue, a formula says which change in the data moves a quantity most for its likelihood. The
model is then run with the data tilted that way, by a normal quantile to either side, and the two
answers are the ends (Efron, "Nonparametric standard errors and confidence intervals"). The formula
gives only the direction, so its own error matters to second order. Other models are bootstrapped.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from gpusim.backends.base import OutOfWork
from gpusim.errors import ModelError, Unstable
from gpusim.estimators.choosing import choose, plain_estimator
from gpusim.estimators.execution import estimates_of, run
from gpusim.estimators.planning import Plan
from gpusim.estimators.samples import Counts, with_inputs
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Target
from gpusim.models.base import Model
from gpusim.models.loss import LossSystem
from gpusim.models.queue import Queue
from gpusim.models.queue.formula import Formula
from gpusim.parameters import Floats
from gpusim.results.estimate import Estimate, student_quantile
from gpusim.results.result import Result
from gpusim.stats.folds import Tally
from gpusim.stats.quantities import Quantities
from gpusim.stats.statistics import Quantile

_RESAMPLES = 40
_STEP = 0.05  # In standard errors, for a formula's slope.
_ALIKE = 0.97  # Quantities whose directions have this cosine share their runs.
_SATURATED = 0.998  # Beyond this load an end would be costly, and as good as infinite.
_MOST_STEPS = 1e8  # For all the resamples, or for one end.
_STREAM = 2**32  # Sets these runs' seeds apart from those of a study.
_STATION = {"arrivals": "gaps", "service": "service", "patience": "patience"}
_GOOD = ("service_level", "p_served")
_OVERLOAD = (
    "The log cannot rule out overload: with inputs that lie within its sampling error, the line "
    "would grow for ever, or too long to simulate. Use a longer log, or more servers."
)
_REFUSED = "The input intervals are open, because inputs within the log's error were refused."

Ends = dict[str, tuple[Floats, Floats]]


def with_input_error(
    farm: Farm, model: Model, quantities: Quantities, result: Result, samples: Mapping[str, Any]
) -> Result:
    if not samples:
        return result
    named: dict[str, Any] = dict(quantities) if isinstance(quantities, Mapping) else {}
    named = {name: named.get(name, name) for name in result}
    # The entries of a count's distribution are chosen by each run, so they cannot be compared.
    named = {k: x for k, x in named.items() if callable(x) or not x.endswith("_distribution")}
    runs = _Runs(farm, model, named, result)
    is_queue = has_formula(model) and not any(map(callable, named.values()))
    ends = (_tilted if is_queue else _bootstrapped)(runs, samples) if named else {}
    estimates = {name: _widened(each, ends.get(name)) for name, each in result.items()}
    return replace(
        result, _estimates=estimates, warnings=(*result.warnings, *filter(None, [runs.warning]))
    )


def has_formula(model: Any) -> bool:
    return isinstance(model, Queue | LossSystem) and model._has_draws


def steepest(station: Any, samples: Mapping[str, Any], names: list[str]) -> dict[str, Floats]:
    """For each quantity, the unit vector of standard errors that makes it worst."""
    formula = Formula(station)
    slopes: dict[str, list[float]] = {name: [] for name in names}
    for role, sample in samples.items():
        for step in _STEP * np.eye(sample.dimensions):
            moved = Formula(replace(station, **{_STATION[role]: sample.tilted(step)}))
            for name, each in slopes.items():
                each.append(moved.badness(name) - formula.badness(name))
    return {name: np.divide(each, np.linalg.norm(each) or 1) for name, each in slopes.items()}


def tilted_inputs(samples: Mapping[str, Any], errors: Floats) -> dict[str, Any]:
    cuts = np.cumsum([sample.dimensions for sample in samples.values()])
    pairs = zip(samples.items(), np.split(errors, cuts[:-1]), strict=True)
    return {role: sample.tilted(own) for (role, sample), own in pairs}


class _Runs:
    """Runs of the model with other inputs, and less precision."""

    def __init__(self, farm: Farm, model: Any, named: dict[str, Any], result: Result) -> None:
        self.model, self.named, self.result, self._farm = model, named, result, farm
        self._plain: Plan | None = None
        self.warning = ""
        self._settings, self._count = farm.settings._replace(seed=result.seed), 0

    def source(self, name: str) -> str:
        what = self.named[name]
        return "" if callable(what) else re.sub(r"(_by_interval|_p[\d.]+|\[.*\])+$", "", what)

    def estimates(
        self, inputs: Mapping[str, Any], names: list[str], target: Target
    ) -> dict[str, Estimate] | None:
        """None if those inputs overload the system, or are refused."""
        self._count += 1
        farm = self._farm.branch(self._settings.spawned([_STREAM, self._count]), quiet=True)
        farm.counted = Counter()  # They are no part of the answer's replications.
        try:
            model = with_inputs(self.model, inputs)
            if has_formula(model) and not model._station.patience and model.load > _SATURATED:
                raise Unstable
            return self._estimated(model, {name: self.named[name] for name in names}, target, farm)
        except (ModelError, OutOfWork) as error:
            is_overload = has_formula(self.model) or isinstance(error, Unstable | OutOfWork)
            self.warning = self.warning or (_OVERLOAD if is_overload else f"{_REFUSED} {error}")
            return None

    def _estimated(
        self, model: Model, asked: Quantities, target: Target, farm: Farm
    ) -> dict[str, Estimate]:
        """Only the means are wanted, so nothing is spent on warnings or on far tails."""
        try:
            draws = plain_estimator(model, asked, farm.settings, target)
        except ModelError:
            target = target._replace(estimator="auto")
            draws = plain_estimator(model, asked, farm.settings, target)
        draws = replace(draws, tails=())
        if self._plain:
            plan = replace(self._plain, estimator=replace(draws, statistics=self._plain.located))
        else:
            (plan,) = choose(model, draws, target, farm, together=True)
        # Plain means can keep their survey, but a quantile's grid suits only its own inputs.
        if target.stretch == 0 and not any(isinstance(x, Quantile) for x in plan.located):
            self._plain = plan
        return estimates_of(plan, run(plan, target, farm, Tally.towards(plan.replications)), target)

    def overloaded(self, name: str) -> Floats:
        """The value that a quantity tends to."""
        worst = 1.0 if self.result[name]._output.is_probability else math.inf
        return np.full_like(self.result[name]._mean, 0.0 if self.source(name) in _GOOD else worst)

    def coarser(self, factor: float) -> Target:
        """For errors about this many times as large as the result's."""
        shares = [
            np.max(each._error) / (np.max(np.abs(each._mean)) or 1) for each in self.result.values()
        ]
        rtol = min(max(2 * factor * max(shares), 0.002), 0.2)
        steps = min(self.result._steps / factor or math.inf, _MOST_STEPS)
        # Lagged coupling is the quickest to set up, but only the anchor sees rare waits.
        is_quick = self.result.stretch and "anchor" not in self.result.estimator
        return Target(rtol=rtol, steps=steps, estimator="coupled" if is_quick else "auto")


def _tilted(runs: _Runs, samples: Mapping[str, Any]) -> Ends:
    sources = {name: runs.source(name) for name in runs.named}
    directions = steepest(runs.model._station, samples, list(set(sources.values())))
    groups: list[tuple[Floats, list[str]]] = []
    for name, source in sources.items():
        own = directions[source]
        if alike := [names for direction, names in groups if direction @ own > _ALIKE]:
            alike[0].append(name)
        else:
            groups.append((own, [name]))
    z, ends = NormalDist().inv_cdf((1 + runs.result.confidence_level) / 2), {}
    for _, names in groups:
        direction = np.sum([directions[sources[name]] for name in names], axis=0)
        errors = z * direction / (np.linalg.norm(direction) or 1)
        sides = [
            runs.estimates(tilted_inputs(samples, sign * errors), names, runs.coarser(3))
            for sign in (-1, 1)
        ]
        for name in names:
            values = [side[name]._mean if side else runs.overloaded(name) for side in sides]
            ends[name] = np.minimum(*values), np.maximum(*values)
    return ends


def _bootstrapped(runs: _Runs, samples: Mapping[str, Any]) -> Ends:
    result, names = runs.result, list(runs.named)
    random, target = np.random.default_rng([result.seed, _STREAM]), runs.coarser(6)
    if not result.stretch:
        share = min(1, _MOST_STEPS / (result._steps or 1)) / _RESAMPLES
        target = Target(replications=max(math.ceil(result.replications * share), 16), stretch=0)
    found = [
        runs.estimates(_resampled(runs.model, samples, random), names, target)
        for _ in range(_RESAMPLES)
    ]
    stable, ends = [each for each in found if each], {}
    for name in names:
        ends[name] = _spread(result[name], [each[name] for each in stable])
        if len(stable) < len(found):
            worst = runs.overloaded(name)
            ends[name] = np.minimum(ends[name][0], worst), np.maximum(ends[name][1], worst)
    return ends


def _resampled(model: Any, samples: Mapping[str, Any], random: Any) -> dict[str, Any]:
    inputs = {name: sample.resampled(random) for name, sample in samples.items()}
    if isinstance(counts := samples.get("arrivals"), Counts) and model.service_means:
        # Each interval's mean rests on that interval's customers.
        spread = np.clip(model.service.variance / model.service.mean**2, 1e-9, 10)
        shapes = np.maximum(counts.totals / spread, 1)
        means = (model.service_means * random.gamma(shapes) / shapes).tolist()
        inputs["service_means"] = [f"{x!r} s" if model._in_seconds else x for x in means]
    return inputs


def _spread(estimate: Estimate, resamples: list[Estimate]) -> tuple[Floats, Floats]:
    """A normal interval, on a scale that evens out the skewness, less the resamples' own noise."""
    if len(resamples) < 2:
        return np.minimum(estimate._mean, 0), estimate._mean
    means = np.array([each._mean for each in resamples])
    noise = np.mean([np.nan_to_num(each._error, posinf=0) ** 2 for each in resamples], axis=0)
    share = np.sqrt(np.maximum(1 - noise / np.maximum(means.var(axis=0, ddof=1), 1e-300), 0))
    t = student_quantile(estimate.confidence_level, len(means) - 1) * share

    def ends(forth: Any, back: Any) -> tuple[Floats, Floats]:
        centre, reach = forth(estimate._mean), t * forth(means).std(axis=0, ddof=1)
        return back(centre - reach), back(centre + reach)

    if estimate._output.is_probability:
        return ends(
            lambda x: np.arcsin(np.sqrt(np.clip(x, 0, 1))),
            lambda x: np.sin(np.clip(x, 0, np.pi / 2)) ** 2,
        )
    if estimate._output.kind != "number" or means.min() >= 0:
        return ends(lambda x: np.cbrt(np.maximum(x, 0)), lambda x: np.maximum(x, 0) ** 3)
    return ends(np.asarray, np.asarray)


def _widened(estimate: Estimate, ends: tuple[Floats, Floats] | None) -> Estimate:
    """The two errors are independent, so they add in squares."""
    if ends is None:
        return estimate
    mean, (low, high) = estimate._mean, estimate.confidence_interval()
    below = np.hypot(np.maximum(mean - ends[0], 0), mean - low)
    above = np.hypot(np.maximum(ends[1] - mean, 0), high - mean)
    least = np.minimum(mean, 0) if estimate._output.kind != "number" else -math.inf
    most = 1 if estimate._output.is_probability else math.inf
    return replace(
        estimate, _input=(np.maximum(mean - below, least), np.minimum(mean + above, most))
    )
