"""Lagged coupling, for any model that offers it: its pilot, and the fallback if copies do not meet.

The method is in cuda_kernels/parts/lagged_coupling.hpp. Only the pilot ever gives up on a pair. In
the run, one that passes the work limit fails it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusim.backends.kernel import Columns
from gpusim.errors import Unstable
from gpusim.models.alternatives import Coupling, Lag
from gpusim.models.base import Pilot, Stretch
from gpusim.stats.statistics import Statistic, Zero

_PAIRS, _CROWDED_PAIRS = 16, (2, 6)  # The first two show quickly if copies never meet.
_GROWN_ROWS = 8
_CHECKED_ROWS = 32
_CHECK_ERRORS = 3.0
_MOST_CHECK_STEPS = 1e8
_MARGIN = 4  # On a warm-up that passes. A run, with its controls, sees far more than the checks do.


@dataclass(frozen=True)
class Tuning:
    """Lengths are in the kernel's units."""

    length: int  # The least that works well.
    meeting: float = 0.0  # The mean time that copies take to meet.
    warm_up: int = 0  # Of the fallback, if they do not.
    warnings: Sequence[str] = ()
    way: int = 1


def tune(coupling: Coupling, statistics: Sequence[Statistic], pilot: Pilot) -> Tuning:
    """The way in which copies meet soonest. A rival has only a few times as long as the best."""
    best: Tuning | None = None
    for way in coupling.ways:
        limit = math.ceil(3 * best.meeting) if best else coupling.give_up_after or 0
        lag = Lag(coupling.shortest, coupling.unit_steps, coupled=way, give_up_after=limit)
        tuning = _try(coupling, lag, pilot)
        if tuning and (best is None or tuning.meeting < best.meeting):
            best = tuning
        if best and best.meeting <= coupling.shortest:
            break
    if best is None and coupling.lines:
        _refuse_growth(coupling, pilot)
    return best or _fallback(coupling, statistics, pilot)


def _try(coupling: Coupling, lag: Lag, pilot: Pilot) -> Tuning | None:
    """A system with two regimes meets itself in the wrong one, so crowded starts must meet too."""
    crowded = 0.0
    for count in _CROWDED_PAIRS if lag.give_up_after else ():
        meetings = pilot(coupling.kernel(replace(lag, crowded=True)), count)["meeting"]
        if meetings.min() < 0:
            return None
        crowded = float(meetings.mean())
    meetings = pilot(coupling.kernel(lag), _PAIRS)["meeting"]
    if meetings.min() < 0:
        return None
    meeting = float(meetings.mean())
    length = max(meeting, coupling.shortest)
    if crowded > 8 * length:  # A regime that lasts so long is reached only by long runs.
        length = crowded
    return Tuning(math.ceil(min(length, coupling.longest)), meeting, way=lag.coupled)


def as_stretch(coupling: Coupling, statistics: Sequence[Statistic], tuning: Tuning) -> Stretch:
    own = coupling.statistics or tuple(statistics)
    if tuning.warm_up:
        own = tuple(replace(s, output=replace(s.output, guarantee="approximate")) for s in own)
    lag = Lag(0, coupling.unit_steps, tuning.warm_up, coupled=0 if tuning.warm_up else tuning.way)
    return Stretch(
        lambda length: coupling.kernel(replace(lag, length=length)),
        step_cost=coupling.unit_steps,
        shortest=tuning.length,
        statistics=own,
        draws=coupling.unit_size,
        residuals=0,
    )


def overhead(coupling: Coupling, tuning: Tuning) -> float:
    """The steps of a replication besides its length, as far as a greater length would dilute them.

    Near saturation it would not: the longer the first copy has run, the further ahead it is.
    """
    return coupling.unit_steps * (tuning.warm_up + 2 * min(tuning.meeting, coupling.longest / 3))


def _refuse_growth(coupling: Coupling, pilot: Pilot) -> None:
    """In a run four times as long, an unstable line gains four times as many. A stable one gains
    at most twice as many, even while it is still filling."""
    lengths = [
        math.ceil((coupling.give_up_after or coupling.longest) / 16) * 4**k for k in range(3)
    ]
    gains = []
    for length in lengths:
        lag = Lag(length, coupling.unit_steps, crowded=True, coupled=0)
        gains.append(length * pilot(coupling.kernel(lag), _GROWN_ROWS)["growth"].mean(axis=0))
    early, middle, late = (gain.clip(0).sum() for gain in gains)
    if late > max(2.8 * middle, 7 * early, math.sqrt(lengths[-1] * coupling.unit_steps)):
        line = gains[-1].argmax()
        sizes = ", ".join(f"{gain[line]:,.0f}" for gain in gains)
        raise Unstable(
            f"The system is unstable: the number at {coupling.lines[line]} grows without end. It "
            f"rose by {sizes} in runs of lengths 1, 4 and 16. Priorities, blocking or skills can "
            "waste servers although every load is below 1. Add servers, or change those rules."
        )


def _fallback(coupling: Coupling, statistics: Sequence[Statistic], pilot: Pilot) -> Tuning:
    """One copy, with a warm-up that is doubled until neither of two checks can see a bias."""
    warm_up = 2 * coupling.shortest

    def run(dropped: int, kept: int, crowded: bool = False) -> Columns:
        lag = Lag(kept, coupling.unit_steps, dropped, crowded, coupled=0)
        return pilot(coupling.kernel(lag), _CHECKED_ROWS)

    while True:
        window = run(warm_up, 3 * warm_up)
        others = run(warm_up // 2, warm_up // 2), run(warm_up, 3 * warm_up, crowded=True)
        early, crowded = (_worst_difference(statistics, other, window) for other in others)
        passed = max(early[0], crowded[0]) <= _CHECK_ERRORS
        if passed or 9 * warm_up * coupling.unit_steps * _CHECKED_ROWS > _MOST_CHECK_STEPS / 2:
            break
        warm_up *= 2
    verdict = (
        "Both are within noise." if passed else "That is beyond noise, so the bias may be as large."
    )
    dropped = warm_up * (_MARGIN if passed else 1)
    warning = (
        "Copies of this system from different starts did not meet, so the estimates are "
        f"approximate: each replication drops a warm-up of {dropped * coupling.unit_size:,}. Two "
        f"checks were made of one of {warm_up * coupling.unit_size:,}. Its second half differs "
        f"from what follows by {early[1]}. A crowded start differs from an empty one by "
        f"{crowded[1]}. {verdict}"
    )
    return Tuning(max(3 * warm_up, dropped), warm_up=dropped, warnings=(warning,))


def _worst_difference(
    statistics: Sequence[Statistic], one: Columns, other: Columns
) -> tuple[float, str]:
    """In standard errors and in words, for the quantity that differs most surely."""
    found = [(0.0, "nothing")]
    for statistic in (each for each in statistics if not isinstance(each, Zero)):
        differences = (one[statistic.key] - other[statistic.key]).reshape(_CHECKED_ROWS, -1)
        mean, error = (
            differences.mean(axis=0),
            differences.std(axis=0, ddof=1) / math.sqrt(_CHECKED_ROWS),
        )
        rounding = 1e-9 * np.abs(other[statistic.key]).max() + 1e-300
        at = (scores := np.abs(mean) / np.maximum(error, rounding)).argmax()
        found.append(
            (float(scores[at]), f"{mean[at]:.2g} ± {2 * error[at]:.2g} in {statistic.name}")
        )
    return max(found)
