"""How many replications a tolerance needs, and how many an interval needs to be trusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpusim.estimators.estimator import Estimator
from gpusim.farm.settings import MOST_REPLICATIONS, Target
from gpusim.parameters import Floats
from gpusim.results.estimate import Estimate
from gpusim.stats.folds import FOLDS
from gpusim.stats.moments import Average
from gpusim.stats.statistics import Statistic

# With fewer, a fold knows too little of its own variance and skewness.
FEWEST_REPLICATIONS = 120
# A fold asks for this much more than it needs, in case another has met larger values...
_MARGIN = 1.2
_STEPS_FOR_MARGIN = 2e6  # ...but margins fade in longer runs, which see enough to judge themselves.
# A run goes on until the skewness of its mean is below this, which is Cochran's rule...
MOST_SKEW = 0.2
# ...if that takes no more than this many steps, or replications. The interval allows for the rest.
_STEPS_FOR_SKEW = 3e6
_REPLICATIONS_FOR_SKEW = 360

# Unless max_replications says otherwise, a tolerance is out of reach beyond this many steps...
_MOST_STEPS = 2e10
_ALWAYS_IN_REACH = 4000  # Replications.
# ...and a quantity that is out of reach, or has not been seen at all, is given this many.
_CONSOLATION_STEPS = 5e7


def shortfalls(
    estimator: Estimator, estimates: Mapping[str, Estimate], target: Target
) -> dict[str, float]:
    """The factor by which the replications must grow for each quantity. It is met at 1 or less."""
    return {
        each.name: float(_shortfall(each, estimates[each.name], target).max())
        for each in estimator.statistics
    }


@np.errstate(all="ignore")
def _shortfall(statistic: Statistic, estimate: Estimate, target: Target) -> Floats:
    half = np.add(*estimate._reach(target.confidence_level)) / 2
    atol = (target.allowances or {}).get(statistic.name, target.atol)
    allowed = np.maximum(atol or 0, (target.rtol or 0) * statistic.magnitude(estimate._mean))
    ratio = np.where(half > 0, half / allowed, 0.0)
    # The bound on what was never seen falls like 1 / n, unless it comes from a second moment.
    linear = estimate._unseen & (estimate._output.is_probability | (estimate._mean != 0))
    return np.where(linear, ratio, ratio * ratio)


@dataclass(frozen=True)
class Needs:
    """In replications."""

    tolerance: list[float]  # For each quantity.
    skew: float

    @classmethod
    def of(cls, estimator: Estimator, average: Average, target: Target) -> "Needs":
        # What was not seen fades at a pace of its own, so it is sized apart.
        estimates = replace(estimator, tails=()).estimates(average, target.confidence_level)
        factors, skews = [], [0.0]
        for statistic in estimator.statistics:
            estimate = estimates[statistic.name]
            shortfall = _shortfall(statistic, estimate, target)
            # What skewness adds to the width will fade as the run grows.
            lasting = shortfall / estimate._widening(target.confidence_level) ** 2
            factor = float(np.maximum(lasting, np.minimum(shortfall, 1.0)).max())
            factors.append(_with_tails(estimator, statistic, average, target, factor))
            # The far entries of a distribution are always rare. A tolerance may ask for nothing.
            is_large = np.abs(estimate._mean) >= 0.1 * statistic.magnitude(estimate._mean)
            skew = np.where(estimate._unseen, 1.0, np.abs(estimate._skew))
            skews.append(float((skew * (is_large & (shortfall > 1e-18))).max()))
        count = average.count
        return cls([count * factor for factor in factors], count * (max(skews) / MOST_SKEW) ** 2)

    def scaled(self, factor: float) -> "Needs":
        return Needs([factor * need for need in self.tolerance], factor * self.skew)

    def affordable(self, cost: float, target: Target, margin: float = _MARGIN) -> float:
        """The replications to run, if one costs this many steps."""
        most = most_replications(cost, target)
        consolation = most if target.max_replications or target.steps else _CONSOLATION_STEPS / cost

        def with_margin(need: float) -> float:
            is_final = target.max_replications or target.stretch == 0
            length = 1 if is_final else max(need * cost / _STEPS_FOR_MARGIN, 1)
            return need * min(margin, 1 + (margin - 1) / length**2)

        wanted = (min(with_margin(x), most) if x <= most else consolation for x in self.tolerance)
        most_for_skew = min(max(_STEPS_FOR_SKEW / cost, _REPLICATIONS_FOR_SKEW), most)
        return max(*wanted, min(self.skew, most_for_skew))


def most_replications(cost: float, target: Target) -> float:
    """A tolerance that needs more, at this many steps each, is out of reach."""
    in_reach = max(min(_MOST_STEPS / cost, MOST_REPLICATIONS), _ALWAYS_IN_REACH)
    return target.max_replications or (target.steps and target.steps / cost) or in_reach


def _with_tails(
    estimator: Estimator, statistic: Statistic, average: Average, target: Target, factor: float
) -> float:
    """From this factor on, the first at which the inputs' tails leave the tolerance met."""
    while factor * average.count < MOST_REPLICATIONS:
        grown = average.grown(max(factor, FEWEST_REPLICATIONS / average.count / 16))
        if not estimator.hidden_tails(statistic, grown.count):
            break
        estimate = estimator.estimate(statistic, grown, target.confidence_level)
        if _shortfall(statistic, estimate, target).max() <= 1:
            break
        factor = 1.4 * grown.count / average.count
    return factor


def next_look(
    estimator: Estimator, cost: float, target: Target, average: Average, is_whole_run: bool
) -> int:
    """When to judge the run again, or its present size if that is enough."""
    count, needs = average.count, Needs.of(estimator, average, target)
    if is_whole_run and max(needs.tolerance) < count:
        return count
    wanted = (replace(needs, skew=0) if is_whole_run else needs).affordable(cost, target)
    if wanted <= count:
        return count
    # A distant goal is approached in steps. If one row makes it seem distant, it soon recedes.
    growth = wanted / count
    growth = min(growth, max(3, growth / 4), 3 if needs.skew > 4 * count else 16)
    return rounded(count * max(1.05 * growth, 1.1), target)


def rounded(replications: float, target: Target) -> int:
    """Up to one of 16 sizes in each doubling, so that the folds often share a look."""
    each = math.ceil(max(replications, FEWEST_REPLICATIONS) / FOLDS)
    step = 1 << max(each.bit_length() - 5, 3)
    wanted = FOLDS * step * math.ceil(each / step)
    return min(wanted, target.max_replications or wanted)
