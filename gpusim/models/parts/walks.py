"""What the models on cuda_kernels/walks/ share."""

import math
from collections.abc import Iterable

from gpusim.backends.base import DEFAULT_WORK_LIMIT

# Beyond this a model explains its own refusal, if the cause is its size.
HOPELESS_WORK = DEFAULT_WORK_LIMIT / 10

_MOST_GROUPS = 5


def steps_to_maxima(log_drifts: Iterable[float], dimensions: int) -> float:
    """About how long a walk takes to fall out of reach of its maxima.

    A log drift is how far a coordinate falls in a step, times its tilt.
    """
    slowest = min(log_drifts)
    return 2 + (2 + 2 * math.log(dimensions)) / slowest if slowest > 0 else math.inf


def control_groups(queues: int) -> int:
    return min(queues, _MOST_GROUPS)


def control_shape(groups: int) -> tuple[int]:
    """Of the column that `GroupControls` puts."""
    return (1 + 7 * groups if groups else 0,)
