"""Controls for heavy traffic whose coefficients come from theory.

A pilot could hardly fit them, since one long pair of copies outweighs the rest. Their means are 0
whatever the queue, so the theory affects the variance alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.models.parts.totals import Form, Totals
from gpusim.models.queue.chain import Chain
from gpusim.models.queue.line import centred
from gpusim.models.queue.scores import limits_of
from gpusim.models.queue.station import Station
from gpusim.stats.statistics import Quantile, Statistic

_LEAST_MEMORY = 150  # Arrivals. With less, the work is not much like a Brownian motion.
# The work stands for a time only if all else moves that time by this share of the work's mean.
_MOST_BLUR = 0.4
# A balanced run that never passed a limit would give the Brownian answer, with no sign of its
# error. So each replication is long enough to do so with about this chance...
_PASSAGES = 0.1
_LONGEST = 8e6  # ...and a quantile for which that takes more arrivals goes without.


def work_balance(station: Station, chain: Chain, totals: Totals) -> Form:
    """Nearly all of the mean wait's noise.

    The square of the total work V changes by 2 V U + U^2 at each step U = S - c A, and both copies
    begin and end with the same V.
    """
    if not _is_plain(station) or chain.p_wait < 0.8:
        return Form()
    servers = station.servers
    linear = totals["service_by_work"] - totals["gap_by_work"] * servers
    square = (
        centred(station, totals, "service_square")
        + centred(station, totals, "gap_square") * servers**2
        - totals["service_by_gap"] * (2 * servers)
    )
    return (linear + square / 2) / (servers * station.slack)


@dataclass(frozen=True)
class TailBalance:
    """The constants of cuda_kernels/queue/tail_balance.hpp."""

    struct: dict[str, Any] | None
    controls: dict[tuple[str, float], Form]  # For the chance that an output is above a limit.
    shortest: float  # Arrivals in a replication.


def tail_balance(
    station: Station, statistics: Sequence[Statistic], chain: Chain, totals: Totals
) -> TailBalance:
    gaps, service, servers, slack = station.gaps, station.service, station.servers, station.slack
    variance = service.variance + servers**2 * gaps.variance
    if not _is_plain(station) or (memory := variance / (2 * slack**2)) < _LEAST_MEMORY:
        return TailBalance(None, {}, 0)
    decay, residual = 2 * slack / variance, (service.variance / service.mean + service.mean) / 2
    blurs = {"wait": 2 * residual * math.sqrt(servers - 1)}  # The other servers' residuals.
    blurs["sojourn"] = blurs["wait"] + servers * math.sqrt(service.variance)
    lengths = {
        each: length
        for each in statistics
        if isinstance(each, Quantile) and decay * blurs[each.source] <= _MOST_BLUR
        if (length := _PASSAGES * memory / (1 - each.level)) <= _LONGEST
    }
    if not lengths:
        return TailBalance(None, {}, 0)

    full = (servers - 1) * residual  # The work found by one who only just has to wait.
    works = {
        (source, limit): full + servers * (limit - service.mean * (source == "sojourn"))
        for source in ("wait", "sojourn")
        for limit in limits_of(station, lengths, source).tolist()
    }
    origin = full + math.log(chain.p_wait) / decay
    limits = np.array(list(works.values()))
    (plain, above), (weighted, _) = totals.bins(limits), totals.bins(limits)
    offset = weighted["first"] - plain["first"]
    steps = totals["service_alone"] - totals["gap_alone"] * servers

    def control(work: float) -> Form:
        ((first_above, _, _),) = above[work].terms
        below = Form(0, ((weighted["first"], first_above + offset, 1.0),))
        chance = math.exp(-decay * max(work - origin, 0))
        return ((below - steps) * chance + above[work]) / slack

    struct = {"origin": origin, "decay": decay, "plain": plain, "to_weighted": offset}
    controls = {key: control(work) for key, work in works.items()}
    return TailBalance(struct, controls, max(lengths.values()))


def _is_plain(station: Station) -> bool:
    return not station.patience and min(station.gaps._tail_index, station.service._tail_index) > 4
