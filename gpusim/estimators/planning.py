"""Tune an estimator and set its first look, from a pilot that shares no replication with the run.

Costs are counted in steps and never in seconds, so that a seed fixes the answer.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpusim.errors import ModelError
from gpusim.estimators import sizing, widening
from gpusim.estimators.estimator import Estimator
from gpusim.estimators.surveys import (
    PILOT_ROWS,
    PILOT_START,
    first_pilot,
    pilot_on,
    plain_size,
    surveyed,
)
from gpusim.farm.fingerprints import as_data
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Target
from gpusim.models.base import Model, Stretch
from gpusim.parameters import Floats
from gpusim.stats import controls
from gpusim.stats.statistics import Statistic

_PILOT_SHARE = 0.06  # A long run earns a larger pilot, up to this share of its cost...
_MOST_PILOT_STEPS, _MOST_PILOT_VALUES = 6e7, 2**20  # ...and this much work and data.
# A pilot's stretch costs half as much as its exact start. A run's may be this many times longer.
_LONGEST = 48
_SHORTEST = 3  # And at least this many times, so that its start is not most of its cost.
_ROWS_BEFORE_LENGTH = 192  # Stretches grow only once a run has this many...
_PLENTY_OF_ROWS = 3000  # ...or this many, if a greater length would save little.
_MOST_STEPS_FOR_FIXED_RUN = 2e8  # Beyond it, a fixed number of replications gets shorter stretches.
# Later controls are of higher order, and go wild on values far beyond those of the pilot.
_SAFE_CONTROLS = 12


@dataclass(frozen=True)
class Method:
    """Which of a model's alternatives a plan follows, if any, and what its result says of that."""

    name: str | None = None
    estimator: str = "exact"
    unit_size: int = 1  # What users are told a unit of its length is.
    tuning: Mapping[str, Any] | None = None
    warnings: Sequence[str] = ()
    citations: Sequence[str] = ()


class Trial(NamedTuple):
    """A pilot, as far as it has gone."""

    length: int
    rows: Floats
    zero_mean: Floats
    fit: controls.Fit
    needs: sizing.Needs  # At this length.

    @property
    def has_few_sightings(self) -> bool:
        """Then it can neither fit the controls nor say how long the run will be."""
        return self.needs.skew > 3 * len(self.rows)


@dataclass(frozen=True)
class Plan:
    estimator: Estimator
    replications: int  # At the first look.
    cost: float  # Of one replication, in steps.
    located: tuple[Statistic, ...] = ()  # As the survey left them. A stretch may bring others.
    method: Method = Method()

    def _to_data(self) -> dict[str, Any]:
        coefficients = self.estimator.coefficients
        return {
            "statistics": [statistic.tuning() for statistic in self.located],
            "columns": as_data(self.estimator.kernel.columns),
            "length": self.estimator.length,
            "branches": self.estimator.kernel.branches,
            "coefficients": None if coefficients is None else coefficients.tolist(),
            "replications": self.replications,
            "cost": self.cost,
            "method": asdict(self.method),
        }


def make_plan(model: Model, draws: Estimator, target: Target, farm: Farm) -> Plan:
    """`draws` is the plain estimator, whose statistics are not yet located."""
    light = None if target.stretch == 0 else model._light_survey(draws.statistics)
    located, draw_cost = surveyed(replace(draws, kernel=light or draws.kernel), target, farm)
    draws = replace(located, kernel=draws.kernel)
    stretch = None if target.stretch == 0 else _stretch(model, draws, farm)
    if stretch is None and target.stretch:
        raise ModelError(
            "These quantities are averaged over single draws, so stretch cannot be set for them."
        )
    own = replace(draws, statistics=(stretch and stretch.statistics) or draws.statistics)
    return replace(Planner(own, draw_cost, stretch, target).plan(farm), located=draws.statistics)


def restore_plan(
    model: Model,
    draws: Estimator,
    data: Mapping[str, Any],
    farm: Farm,
    build: Callable[[Sequence[Statistic]], Stretch] | None = None,
) -> Plan | None:
    """The inverse of `Plan._to_data`, or None if the data does not fit this release's kernels."""
    try:
        pairs = zip(draws.statistics, data["statistics"], strict=True)
        located = tuple(statistic.retuned(tuning) for statistic, tuning in pairs)
    except (KeyError, TypeError):
        return None
    estimator = replace(draws, statistics=located)
    if length := data["length"]:
        if (stretch := build(located) if build else _stretch(model, estimator, farm)) is None:
            return None
        own = replace(draws, statistics=stretch.statistics or located)
        estimator = _along(own, stretch, length, data.get("branches", 1))
    if as_data(estimator.kernel.columns) != data["columns"]:
        return None
    if data["coefficients"] is not None:
        estimator = replace(estimator, coefficients=np.array(data["coefficients"]))
    return Plan(estimator, data["replications"], data["cost"], located, Method(**data["method"]))


def _along(draws: Estimator, stretch: Stretch, length: int, branches: int = 1) -> Estimator:
    starts = 1 if stretch.residuals is None else stretch.residuals * length
    seen = starts, stretch.draws * length
    kernel = replace(stretch.kernel(length // branches), branches=branches)
    return replace(draws, kernel=kernel, length=length, seen=seen)


def _stretch(model: Model, draws: Estimator, farm: Farm) -> Stretch | None:
    return None if draws.kernel.costs else model._tuned_stretch(draws.statistics, pilot_on(farm))


@dataclass(frozen=True)
class Planner:
    """Fits and sizes one way to estimate some located statistics, whichever way that is."""

    draws: Estimator  # Its kernel is used only if there is no stretch.
    draw_cost: float  # Of a replication, besides its stretch.
    stretch: Stretch | None
    target: Target

    def plan(self, farm: Farm, trial: Trial | None = None) -> Plan:
        draws, target = self.draws, self.target
        if self.stretch is None and (target.replications or target.stretch == 0):
            size = target.replications or plain_size(draws, self.draw_cost, target, farm)
            return Plan(draws, size, self.draw_cost)

        trial, most_rows = trial or self.trial(farm), _MOST_PILOT_VALUES // max(draws.width, 64)
        while True:
            plan, done, cost = self._plan_from(trial), len(trial.rows), self._cost(trial.length)
            in_pilot_rows = plan.replications * plan.cost / cost
            share = min(_PILOT_SHARE * in_pilot_rows, _MOST_PILOT_STEPS / cost)
            earned = max(share, min(in_pilot_rows / 2, PILOT_ROWS))
            if trial.has_few_sightings:
                earned = max(earned, min(in_pilot_rows / 2, trial.needs.skew))
            rows_earned = min(earned, 16 * done)
            # Longer rows meet rare events more evenly, and say more about the run's own.
            longer = min(self._length_at(rows_earned * cost / PILOT_ROWS), plan.estimator.length)
            if self._may_fan(plan):  # Controls must be fitted to runs as short as its branches.
                longer = min(longer, plan.estimator.length // widening.USUAL_BRANCHES // 2)
            if longer >= 3 * trial.length > 0:
                rows = min(int(rows_earned * cost / self._cost(longer)), most_rows)
                trial = self._piloted(farm, longer, range(rows))
            elif (rows := int(min(rows_earned, most_rows))) >= 1.5 * done:
                trial = self._piloted(farm, trial.length, range(done, rows), trial)
            else:
                return self._widened(plan, trial, farm)

    def trial(self, farm: Farm) -> Trial:
        """The first stage of the pilot."""
        length = self._pilot_length()
        cost = max(self._cost(length), self._estimator(length).kernel.expected_work)
        if self.stretch and self.stretch.residuals is not None:
            cost *= 4  # With no lanes, its steps are dearer, and it has fewer controls to fit.
        return self._piloted(farm, length, range(first_pilot(cost, self.stretch is not None)))

    def _piloted(self, farm: Farm, length: int, rows: range, before: Trial | None = None) -> Trial:
        indices = range(PILOT_START + rows.start, PILOT_START + rows.stop)
        estimator = self._estimator(length)
        parts = [
            *([(before.rows, before.zero_mean)] if before else []),
            *farm.run(estimator.pilot_task(), indices),
        ]
        values, zero_mean = map(np.concatenate, zip(*parts, strict=True))
        is_wild = any(
            tail.has_unseen_branch(*estimator.exposure(len(values))) for tail in estimator.tails
        )
        fit = controls.fit(
            values, zero_mean[:, : _SAFE_CONTROLS if is_wild else None], estimator.identities
        )
        needs = sizing.Needs.of(estimator, fit.average, self.target)
        return Trial(length, values, zero_mean, fit, needs)

    def works(self, trial: Trial) -> dict[str, float]:
        """The steps that the tolerance of each quantity would take, at its best length."""
        length, needs = trial.length, trial.needs
        if self.target.replications:  # Such a run is judged at about its precision.
            aim = Target(rtol=min(self.target.precision, 0.05))
            needs = sizing.Needs.of(self._estimator(length), trial.fit.average, aim)
        return {
            statistic.name: min(
                max(min(need, 1e30) / growth, sizing.FEWEST_REPLICATIONS)
                * self._cost(growth * length)
                for growth in (1, 3, 12, _LONGEST)
            )
            for statistic, need in zip(self.draws.statistics, needs.tolerance, strict=True)
        }

    @property
    def _even_length(self) -> int:
        """At which a stretch costs half as much as its start."""
        return math.ceil(self.draw_cost / self.stretch.step_cost / 2) if self.stretch else 0

    def _pilot_length(self) -> int:
        if self.stretch is None:
            return 0
        return min(max(self._even_length, self.stretch.shortest), self.target.stretch or 2**62)

    def _cost(self, length: int) -> float:
        return self.draw_cost + (length * self.stretch.step_cost if self.stretch else 0)

    def _length_at(self, cost: float) -> int:
        return int((cost - self.draw_cost) / self.stretch.step_cost) if self.stretch else 0

    def _estimator(self, length: int, branches: int = 1) -> Estimator:
        if self.stretch is None:
            return self.draws
        return _along(self.draws, self.stretch, length, branches)

    def _plan_from(self, trial: Trial) -> Plan:
        target, fit, first = self.target, trial.fit, self._pilot_length()
        if target.replications:
            growth = _MOST_STEPS_FOR_FIXED_RUN / (target.replications * self._cost(first))
            length, replications = self._length(growth), target.replications
        else:
            # A small pilot may well have missed the largest values, and earns more margin. Without
            # exact starts to pay for, it is cheaper to begin low, and let the folds go on.
            has_starts = not self.stretch or self.stretch.residuals is None
            margin = max(1.3, 1.15 + 260 / fit.average.count) if has_starts else 0.85

            def rows_at(length: int) -> float:
                # The variance of a stretch falls in proportion to its length, or faster.
                scaled = trial.needs.scaled(trial.length / length if self.stretch else 1)
                return scaled.affordable(self._cost(length), target, margin)

            def is_too_short(length: int) -> bool:
                is_diluted = not has_starts and self.draw_cost < self._cost(length) / 20
                return rows_at(length) >= (plenty if is_diluted else rows)

            # The shortest stretch with which the fewest rows will do, or else the longest.
            rows: float = _ROWS_BEFORE_LENGTH if has_starts else sizing.FEWEST_REPLICATIONS
            rows, plenty = (min(x, target.max_replications or x) for x in (rows, _PLENTY_OF_ROWS))
            length = self._length(has_starts * _SHORTEST * self._even_length / (first or 1))
            longest = self._length(math.inf)
            if target.max_replications and self._hides_a_tail(fit.average.count, trial.length):
                # Only longer stretches can make up for the variance that the pilot has missed.
                rows = plenty = min(rows, target.max_replications / 5)
                margin = 2 * max(margin, 1.3)
                growth = _MOST_STEPS_FOR_FIXED_RUN / target.max_replications / self._cost(longest)
                longest = target.stretch or math.ceil(longest * max(growth, 1))
            while length < longest and is_too_short(length):
                length = min(math.ceil(1.1 * length), longest)
            replications = sizing.rounded(rows_at(length), target)
        estimator = replace(self._estimator(length), coefficients=fit.coefficients)
        return Plan(estimator, replications, self._cost(length))

    def _widened(self, plan: Plan, trial: Trial, farm: Farm) -> Plan:
        target, planned, shortest = self.target, plan.estimator.length, self._pilot_length()
        if not self._is_large(plan):
            return plan

        def fitted(branches: int, length: int) -> Estimator:
            return replace(self._estimator(length, branches), coefficients=trial.fit.coefficients)

        memories = [0.0] * len(self.draws.statistics)
        if may_fan := self._may_fan(plan):
            branches = widening.MOST_BRANCHES
            memories = widening.memories(fitted(branches, branches * (shortest // 2 + 1)), farm)
        is_counted = bool(target.replications) or (
            (target.max_replications or math.inf) < widening.WIDE
        )
        needs = [1.0] * len(memories) if target.replications else trial.needs.tolerance
        needs = [min(max(need, 1e-9), 1e30) for need in needs]
        shapes = widening.shapes(planned, shortest, may_fan, not (is_counted or target.stretch))

        def most(cost: float) -> float:
            return math.inf if target.replications else sizing.most_replications(cost, target)

        widths = widening.Widths(
            planned, plan.replications, self._cost, needs, memories, is_counted, most
        )
        shape = widths.best([x for x in shapes if x.length == (target.stretch or x.length)])
        if shape == (1, planned):
            return plan
        replications = target.replications or sizing.rounded(widths.count(shape), target)
        return Plan(fitted(*shape), replications, self._cost(shape.length))

    def _is_large(self, plan: Plan) -> bool:
        in_all = plan.replications * plan.estimator.length
        return in_all >= widening.WIDE * self._pilot_length() > 0

    def _may_fan(self, plan: Plan) -> bool:
        """A rare large value in a start would weigh on all its branches, unknown to any pilot."""
        length = plan.estimator.length
        return (
            plan.estimator.kernel.start is not None
            and self._is_large(plan)
            and length >= 2 * self._pilot_length()
            and not self._hides_a_tail(plan.replications, length // widening.USUAL_BRANCHES + 1)
        )

    def _hides_a_tail(self, replications: int, length: int) -> bool:
        estimator = self._estimator(length)
        return any(estimator.hidden_tails(each, replications) for each in estimator.statistics)

    def _length(self, growth: float) -> int:
        return self.target.stretch or math.ceil(
            self._pilot_length() * min(max(growth, 1), _LONGEST)
        )
