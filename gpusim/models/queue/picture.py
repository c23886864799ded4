"""The chance of waiting longer than t, as service levels at many limits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.models.base import Glance
from gpusim.models.queue.chain import Chain
from gpusim.parameters import Floats

if TYPE_CHECKING:
    from gpusim.models.queue.model import Queue

_ABOUT_WAITS = ("wait", "p_wait", "service_level", "served_wait", "p_abandon", "sojourn")
_LEFT = 0.04  # The curve ends where it has at most this share of its fall left.
_PRECISION = 0.02  # Also a share of its fall.
_ANY_ERROR = 1e100  # A tolerance that the cheapest run meets.
_POINTS = 31
_LONGEST_MEMORY = 1e5  # In arrivals. Nearer to saturation, no short run sees the whole curve.


def waits(queue: "Queue", asked: Sequence[str], glance: Glance) -> dict[str, Any]:
    if not any(name.startswith(_ABOUT_WAITS) for name in asked):
        return {}
    if queue._has_draws and Chain(queue._station).relaxation > _LONGEST_MEMORY:
        return {}
    in_seconds = queue._in_seconds

    def levels_at(times: Floats, atol: float) -> Any:
        limits = [f"{time!r} s" if in_seconds else time for time in times.tolist()]
        plain = queue._replace(wait_limit=limits, abandons="missed", method="vacation")
        return glance.estimate(plain, ["service_level"], atol=atol)

    wide = np.append(0, queue.service.mean * np.geomspace(2.0**-14, 2.0**14, 29))
    rough = levels_at(wide, _ANY_ERROR)["service_level"]
    levels = np.maximum.accumulate(rough.mean)
    if (fall := levels[-1] - levels[0]) < 1e-12:  # Nobody was seen to wait.
        return {}
    end, limits = wide[np.argmax(levels[-1] - levels <= _LEFT * fall)], queue._station.limits
    times = end * np.linspace(0, 1, _POINTS) ** 1.5  # The fall is steepest at first.
    if (far := 1.25 * limits.max(initial=0)) > end:
        times = np.append(times, np.linspace(end, far, _POINTS // 3)[1:])
    # Any real tolerance would also prolong the run for the skew of points that are all but exact.
    is_enough = 2 * rough.standard_error[wide <= times[-1]].max() <= _PRECISION * fall
    return {
        "kind": "waits",
        "times": times.tolist(),
        "run": levels_at(times, _ANY_ERROR if is_enough else _PRECISION * fall),
        "all_are_served": not queue.patience and queue.waiting_room is None,
        "has_service_level": not queue._excuses,  # Whether the result's own lies on the curve.
    }
