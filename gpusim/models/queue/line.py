"""The constants of cuda_kernels/queue/line.hpp, for lagged coupling and the paired anchor."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from gpusim.distributions.tables import tail_table
from gpusim.models.parts.totals import Form, Totals
from gpusim.models.queue.chain import Chain
from gpusim.models.queue.scores import Scores, binned_limits
from gpusim.models.queue.station import Station
from gpusim.stats.statistics import Statistic

_BINS = {"service_level": "delays", "wait": "waits", "sojourn": "sojourns"}


def line(
    station: Station,
    statistics: Sequence[Statistic],
    chain: Chain,
    slots: dict[str, Any],
    scale: float | None = None,
) -> tuple[dict[str, Any], Totals, Scores]:
    """The struct `LineParameters` but for its columns, and its scores. The anchor scales them."""
    gaps, service, patience = station.gaps, station.service, station.patience
    totals = Totals("LineTotal")
    bins = {source: totals.bins(binned_limits(station, statistics, source)) for source in _BINS}
    step = service.mean / station.servers
    struct = {
        "servers": station.servers,
        "gaps": gaps._recipe(),
        "service": service._recipe(),
        "patience": patience and patience._recipe(),
        "has_patience": bool(patience),
        "patience_tails": patience and tail_table(patience, step / 64, 4 * step * chain._reach),
        "mean_gap": gaps.mean,
        "mean_service": service.mean,
        "tie": station.tie,
        "guide": chain.guide(for_excursions=scale is not None),
        "slots": slots,
        "has_bins": any(above for _, above in bins.values()),
        **{field: bins[source][0] for source, field in _BINS.items()},
        "totals": totals.count,
    }
    scale = 1 if scale is None else scale
    scores = Scores(
        station,
        wait=totals["waited"] * scale,
        p_wait=totals["delayed"] * scale,
        above=lambda source, limit: bins[source][1][limit] * scale,
        # This control leaves the chance of giving up, in place of the event.
        p_abandon=(totals["abandoned"] + totals["patience_alone"]) * scale if patience else Form(),
        served_wait=totals["served_wait" if patience else "waited"] * scale,
    )
    return struct, totals, scores


def controls(
    station: Station, totals: Totals, names: Iterable[str], has_cohorts: bool
) -> list[Form]:
    """Those among `names` that exist and have a finite variance."""
    gap, service = station.gaps._tail_index, station.service._tail_index
    tails = {
        "gap": gap,
        "service": service,
        "surprise": math.inf if has_cohorts else 0,
        "patience": math.inf if station.patience else 0,
        "work": service - 1,
    }

    def tail(name: str) -> float:
        words = name.split("_")
        return min(tails.get(word, math.inf) for word in words) / (2 if "square" in words else 1)

    return [centred(station, totals, name) for name in names if tail(name) > 2]


def centred(station: Station, totals: Totals, name: str) -> Form:
    """The kernel leaves it to this to take the variances from the squares."""
    if name == "gap_square":
        return totals[name] - totals["arrived"] * station.gaps.variance
    if name == "service_square":
        return totals[name] - (totals["arrived"] - totals["abandoned"]) * station.service.variance
    return totals[name]
