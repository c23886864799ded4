"""Finish a run that another release began, and whose replications this one cannot reproduce.

The means that it computed are still unbiased. They are pooled with an independent part, by weights
that follow from counts and targets alone, never from values, so the pool is unbiased too.
Quantiles, ratios and distributions rest on their own tuning, and come from the new part alone.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gpusim.estimators import sizing
from gpusim.estimators.estimator import Estimator
from gpusim.farm.settings import Target
from gpusim.results.estimate import Estimate
from gpusim.results.result import Result
from gpusim.stats.moments import Summary
from gpusim.stats.statistics import Distribution, Function, Mean, Quantile, Statistic

Part = Mapping[str, Any]

_FEWEST_KEPT = 30  # Fewer replications say too little of their own variance, and are soon redone.
_LEAST_LEFT = 0.1  # The share of a tolerance's work that the new part does, at the least.


def part(
    state: Mapping[str, Any],
    estimator: Estimator,
    estimates: Mapping[str, Estimate],
    replications: int,
    share: float,
) -> Part:
    """All that a later release needs of a run, which has done this share of its target's work."""
    kept = [each.name for each in estimator.statistics if _is_mean(each) and each.name in estimates]
    facts = {key: state[key] for key in ("version", "first_target", "target")}
    means = {name: estimates[name]._to_data() for name in kept}
    return facts | {"replications": replications, "share": share, "means": means}


def part_of_format_1(state: Mapping[str, Any], located: Estimator) -> Part:
    """That format stored bare columns, and not the lengths of its grids and distributions."""
    summary, estimates = Summary._from_data(state["summary"]), {}
    if summary.count:
        total = summary.total().average()
        for statistic, at in _columns_of_format_1(located.statistics, len(total.mean)):
            mean, error = (x[at].reshape(statistic.shape) for x in (total.mean, total.error))
            value = statistic.value(mean, error)
            estimates[statistic.name] = Estimate(value.mean, value.error, value.output, total.count)
    return part(state, located, estimates, summary.count, summary.count / state["goal"])


def _columns_of_format_1(
    statistics: Sequence[Statistic], width: int
) -> Iterator[tuple[Statistic, slice]]:
    """The means that can be found by counting from the first column, or back from the last."""
    sizes = [
        math.nan if isinstance(each, Quantile | Distribution) else math.prod(each.shape)
        for each in statistics
    ]
    if sum(sizes) < width:  # A tournament's estimator has columns of its own.
        return
    for position, statistic in enumerate(statistics):
        before, from_here = sum(sizes[:position]), sum(sizes[position:])
        start = width - from_here if math.isnan(before) else before
        if _is_mean(statistic) and not math.isnan(start):
            yield statistic, slice(int(start), int(start + sizes[position]))


def _is_mean(statistic: Statistic) -> bool:
    return isinstance(statistic, Mean | Function)


class Earlier:
    """The parts that earlier releases left, and what they count for in reaching a target.

    With no parts, the remainder is the target and pooling changes nothing.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        target: Target,
        draws: Estimator,
        share_of_work: Callable[[Target, int, Target], float],
    ) -> None:
        self.target, self._draws = target, draws
        self._versions = ", ".join(dict.fromkeys(each["version"] for each in parts))
        self._parts = [each for each in parts if each["replications"] >= _FEWEST_KEPT]
        self._shares = [_share(each, target, share_of_work) for each in self._parts]
        names = [statistic.name for statistic in draws.statistics]
        self._pooled = [
            n for n in names if self._parts and all(n in p["means"] for p in self._parts)
        ]
        self._kept = sum(each["replications"] for each in self._parts)
        # If any quantity must be computed afresh, the new part is a whole run.
        most = target.replications or target.max_replications or math.inf
        is_shorter = self._pooled == names and self._kept + 2 <= most
        self.replications = self._kept if is_shorter else 0
        least = 0 if target.replications else _LEAST_LEFT
        self.left = max(1 - sum(self._shares), least) if is_shorter else 1.0

    def remainder(self) -> Target:
        """The new part's target. Its size may depend on the earlier values, unlike its weight."""
        target = self.target
        if not self.replications:
            return target
        counts = {
            key: count - self.replications
            for key in ("replications", "max_replications")
            if (count := getattr(target, key))
        }
        if target.replications:
            return target._replace(**counts)
        # The earlier parts use up some of the squared error that the tolerance allows.
        done, whole = sum(self._shares), sum(self._shares) + self.left
        so_far = {
            name: Estimate._pooled(self._estimates(name), self._shares) for name in self._pooled
        }
        used = max(sizing.shortfalls(self._draws, so_far, target).values()) * (done / whole) ** 2
        spare = max(1 - used, _LEAST_LEFT * self.left / whole)
        looser = min(math.sqrt(spare) * whole / self.left, 1 / math.sqrt(self.left))
        rtol, atol = (
            target.rtol and min(target.rtol * looser, 0.5),
            target.atol and target.atol * looser,
        )
        return target._replace(rtol=rtol, atol=atol, **counts)

    def pooled_with(self, new: Result) -> Result:
        if not self._versions:
            return new
        pooled = {
            name: Estimate._pooled([*self._estimates(name), new[name]], [*self._shares, self.left])
            for name in self._pooled
        }
        afresh = [name for name in new if name not in pooled]
        notes = [
            f"This run was begun by gpusim {self._versions}, so its seed alone will not repeat it."
        ]
        if pooled:
            notes.append(
                f"The means of {', '.join(pooled)} from its {self._kept:,} replications were kept, "
                f"and pooled with {new.replications:,} independent ones."
            )
        if afresh:
            notes.append(f"These could not be pooled, and were recomputed: {', '.join(afresh)}.")
        estimates, met = {**new, **pooled}, new.tolerance_met
        if met and max(sizing.shortfalls(self._draws, estimates, self.target).values()) > 1:
            met = False
            notes.append(
                "The earlier part was too noisy for the tolerance. To meet it, start afresh."
            )
        return replace(
            new,
            _estimates=estimates,
            replications=self.replications + new.replications,
            tolerance_met=met,
            warnings=(*new.warnings, " ".join(notes)),
        )

    def _estimates(self, name: str) -> list[Estimate]:
        return [Estimate._from_data(each["means"][name]) for each in self._parts]


def _share(
    part: Part, target: Target, share_of_work: Callable[[Target, int, Target], float]
) -> float:
    """How much of the target's work the part did, judged without a look at its values."""
    count, then = part["replications"], Target(**part["target"])
    if target.replications:
        return count / target.replications
    pairs = [(new, old) for new, old in ((target.rtol, then.rtol), (target.atol, then.atol)) if old]
    if pairs and all(new for new, _ in pairs):
        return part["share"] * min((new or 0) / old for new, old in pairs) ** 2
    return share_of_work(Target(**part["first_target"]), count, target)
