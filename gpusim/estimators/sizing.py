"""How many replications a tolerance needs."""

import math
from collections.abc import Mapping

import numpy as np

from gpusim.estimators.estimator import Estimator
from gpusim.farm.settings import MOST_REPLICATIONS, Target
from gpusim.results.estimate import Estimate

# What is left after the controls is skewed. With fewer replications the intervals cover too seldom.
FEWEST_REPLICATIONS = 400
# Planned sizes err on the large side, so that a run is seldom extended.
SAFETY = 1.3

# Unless max_replications says otherwise, a tolerance is out of reach beyond this many steps...
_MOST_STEPS = 2e10
# ...and a quantity that is out of reach, or has not been seen at all, is given this many.
_CONSOLATION_STEPS = 5e7


def shortfalls(
    estimator: Estimator, estimates: Mapping[str, Estimate], target: Target
) -> dict[str, float]:
    """The factor by which the replications must grow for each quantity. It is met at 1 or less."""
    factors = {}
    for statistic in estimator.statistics:
        estimate = estimates[statistic.name]
        half = estimate._half_width(target.confidence_level)
        allowed = np.maximum(
            target.atol or 0, (target.rtol or 0) * statistic.magnitude(estimate._mean)
        )
        with np.errstate(all="ignore"):
            ratio = np.where(half > 0, half / allowed, 0.0)
            # The bound on a probability that was never seen falls like 1 / n, not 1 / sqrt(n).
            linear = estimate._unseen & estimate._output.is_probability
            factors[statistic.name] = float(np.where(linear, ratio, ratio * ratio).max())
    return factors


def affordable(needs: list[float], cost: float, target: Target) -> float:
    """The replications to run, given each quantity's need and the steps that one costs."""
    most = target.max_replications or min(_MOST_STEPS / cost, MOST_REPLICATIONS)
    most = most if target.max_replications else max(most, 10 * FEWEST_REPLICATIONS)
    consolation = target.max_replications or _CONSOLATION_STEPS / cost
    return max(need if need <= most else consolation for need in needs)


def rounded(replications: float, target: Target) -> int:
    wanted = max(math.ceil(replications), FEWEST_REPLICATIONS)
    return min(wanted, target.max_replications or wanted)
