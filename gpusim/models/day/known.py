"""Days with closed forms."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusim.distributions import Exponential


def cases() -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    # If patience has the law of service, everyone leaves at one rate, whatever the servers do.
    stay, arrivals, kept = Exponential(mean=1), [2, 9, 4], math.exp(-1)
    day = {"interval": 1, "arrivals": arrivals, "service": stay, "patience": stay}
    day |= {"servers": [2, 5, 1], "wait_limit": 0.2}
    from_empty = np.convolve(arrivals, (1 - kept) * kept ** np.arange(3))[:3]
    periodic = from_empty + from_empty[-1] / (1 - kept**3) * kept ** np.arange(1, 4)
    name = "in_system_at_end_by_interval"
    yield "day, from empty", day | {"busyness_cv": 0.3}, {name: from_empty, "sojourn": 1}
    yield (
        "day, repeating with overtime",
        day | {"repeats": True, "shift_end": "overtime"},
        {name: periodic, "sojourn": 1},
    )
    # The formula of Pollaczek and Khinchine, for a handling time of 0.3 + Exponential(0.3).
    steady = {"interval": 5, "arrivals": [5, 5], "service": Exponential(mean=0.3), "wrap_up": 0.3}
    yield (
        "day, steady with wrap-up",
        steady | {"servers": 1, "repeats": True},
        {"wait": 0.45 / 0.8, "p_wait": 0.6, "utilization": 0.6},
    )
