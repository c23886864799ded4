"""A day's outputs, as sums of the totals of cuda_kernels/day/interval_totals.hpp.

A total is divided by the expected arrivals, and not by that day's. Its mean is then the long-run
share of customers, which the mean of daily ratios is not.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.models.parts.line_outputs import of_many
from gpusim.models.parts.service_levels import FORGIVEN, IGNORED
from gpusim.parameters import Floats
from gpusim.stats.outputs import BY_INTERVAL, Output

if TYPE_CHECKING:
    from gpusim.models.day.model import Day


@dataclass(frozen=True)
class Sum:
    """A constant, plus factors on each interval's totals. The shape () sums over the intervals."""

    shape: tuple[int, ...]
    constant: Any
    factors: Mapping[str, Floats]

    def less(self, multiple: Any, other: "Sum") -> "Sum":
        factors = dict(self.factors)
        for total, each in other.factors.items():
            factors[total] = factors.get(total, 0) - np.multiply(multiple, each)
        return Sum(self.shape, self.constant - np.multiply(multiple, other.constant), factors)


@dataclass(frozen=True)
class Score:
    output: Output
    sum: Sum


def of(day: "Day") -> dict[str, Score]:
    scores: dict[str, Score] = {}
    expected, count = day._expected, len(day._expected)
    lengths = np.full(count, float(day.interval))

    def add(name: str, output: Output, bases: Floats, constant: float = 0, **signs: int) -> None:
        def summed(shape: tuple[int, ...], weights: Floats) -> Sum:
            return Sum(shape, constant, {total: sign * weights for total, sign in signs.items()})

        each = replace(
            output,
            headline=False,
            labels=day._labels,
            identity=tuple((bases == 0).tolist()),
            given=output.given and output.given + BY_INTERVAL,
        )
        weights = (bases > 0) / np.maximum(bases, 1e-200)
        scores[name] = Score(output, summed((), np.full(count, 1 / bases.sum())))
        scores[name + BY_INTERVAL] = Score(each, summed((count,), weights))

    roster, (wait_tail, stay_tail) = day._roster, _tails(day)
    wait = of_many("wait", headline=True, tail_index=wait_tail)
    add("wait", wait, expected, wait=1)
    add("p_wait", of_many("p_wait", headline=True), expected, waited=1)
    if day.wait_limit is not None:
        ignored = IGNORED.get(day.abandons) if day.patience else None
        level = of_many("service_level", headline=True, given=ignored and "p_counted")
        forgiven = {FORGIVEN[day.abandons]: 1} if day.abandons in FORGIVEN else {}
        add("service_level", level, expected, 1, served_late=-1, gave_up=-1, **forgiven)
        if ignored:
            add("p_counted", of_many("p_counted"), expected, 1, **{ignored: -1})
    stay = of_many("sojourn", headline=True, tail_index=min(wait_tail, stay_tail))
    add("sojourn", stay, expected, wait=1, service=1)
    tail = wait_tail if day.repeats else math.inf
    add("in_system", of_many("in_system", tail_index=tail), lengths, in_line=1, in_service=1)
    add("in_queue", of_many("in_queue", tail_index=tail), lengths, in_line=1)
    busy = of_many(
        "utilization", description="share of the time on duty spent handling", headline=True
    )
    add("utilization", busy, roster * lengths, in_service=1, wrapping=1, off_duty=-1)
    given = "p_served" if day.patience else None
    served = of_many("served_wait", headline=bool(given), tail_index=wait_tail, given=given)
    add("served_wait", served, expected, served_wait=1)
    if day.patience:
        add("p_abandon", of_many("p_abandon", headline=True), expected, gave_up=1)
        add("p_served", of_many("p_served"), expected, 1, gave_up=-1)
        if day.wait_limit is not None:
            early = of_many("p_abandon", description="gives up within wait_limit")
            add("p_abandon_early", early, expected, gave_up_early=1)

    ones, closed = np.ones(count), np.append(np.zeros(count), 1)
    at_end = Output("customers present as the interval ends", labels=day._labels)
    scores["in_system_at_end" + BY_INTERVAL] = Score(at_end, Sum((count,), 0, {"at_end": ones}))
    arrived = Output("customers who came", kind="number" if day.repeats else "count")
    scores["arrivals"] = Score(arrived, Sum((), 0, {"arrived": ones}))
    overtime = Output(
        "server time beyond the roster",
        kind="time",
        tail_index=stay_tail,
        identity=bool(day.repeats and (roster == roster[0]).all()),
    )
    beyond = {"off_duty": ones, "in_service": closed, "wrapping": closed}
    scores["overtime"] = Score(overtime, Sum((), 0, beyond))
    return scores


def _tails(day: "Day") -> tuple[float, float]:
    """The tail indices of a wait and of a handling time. A long wait needs huge services in all of
    the last servers, or if the day repeats, in enough to leave too few for the load."""
    stay = min(law._tail_index for law in (day.service, day.wrap_up) if law)
    patience = day.patience._tail_index if day.patience else 0
    if not day.repeats:
        return patience + max(int(day._roster[-1]), 1) * stay, stay
    spare = math.ceil(day._roster.mean() - day._offered.mean())
    return patience + max(spare, 1) * (stay - 1), stay
