"""The constants of queue_anchor.hpp and paired_anchor.hpp in cuda_kernels/queue/."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions.tables import equilibrium, least_residual, tails
from gpusim.models.base import Stretch
from gpusim.models.parts.totals import Forms, Totals, laid_out
from gpusim.models.queue import scores
from gpusim.models.queue.chain import Chain, erlang_b
from gpusim.models.queue.line import controls, line
from gpusim.models.queue.station import Station
from gpusim.stats.statistics import Statistic

_CHANCES = "p_wait", "p_full", "service_level", "wait"
_PAIRED_STAKE = 0.12
_CONTROLS = ["stratum", "gamble", "gap_above_limit", "residual_below_limit"] + [
    f"{innovation}_by_{feature}"
    for feature in ("mean", "chance", "full", "prospect")
    for innovation in ("gap", "residual", "service", "surprise")
]
_PAIRED_CONTROLS = ["gamble", "first_residual"] + [
    f"{innovation}_by_{feature}"
    for feature in ("prospect", "full", "mean", "chance")
    for innovation in ("gap", "residual", "patience", "service")
]


def least_work(station: Station) -> float:
    """Of one excursion. It lasts until the state has moved well away from a full system."""
    servers, spare = station.servers, max(station.servers - station.offered_load, 0.01)
    line = 0 if station.patience else 4 * servers / spare
    return 10 + line / 2 + 4 * servers / (1 + spare**2 / servers)


def excursions(station: Station, statistics: Sequence[Statistic]) -> Stretch:
    service, servers, offered = station.service, station.servers, station.offered_load
    blocking, totals = erlang_b(servers, offered), Totals("AnchorTotal", "anchor_")
    limits = scores.limits_of(station, statistics, "service_level", "wait")
    bins, above = totals.bins(limits[limits > 0])
    above[0] = totals["delayed"]
    # What the arrival that finds the loss system full would wait: the least of c residuals.
    outlasts = (tails(service, np.array(list(above), float))[1] / service.mean) ** servers
    chances = {
        x: (above[x] * offered + own) * blocking
        for x, own in zip(above, outlasts.tolist(), strict=True)
    }
    wait = (totals["waited"] * offered + least_residual(service, servers)) * blocking
    scored = scores.Scores(station, wait, chances[0], lambda _, limit: chances[limit])
    decay = (servers - offered) ** 2 / servers
    slots = scores.slots(station, decay)
    columns = scored.columns(statistics)
    columns["controls"] = controls(station, totals, _CONTROLS, bool(slots["ring"]))
    limit = scores.typical_limit(station, statistics)
    parameters = {
        "servers": servers,
        "service": service._recipe(),
        "residuals": _residuals(station),
        "mean_gap": station.gaps.mean,
        "per_gap": 1 / station.gaps.mean,
        "per_service": (servers > 1) / service.mean,
        "mean_service": service.mean,
        "limit": limit if scores.limits_of(station, statistics, *_CHANCES).size else -1.0,
        # A lone server scores more erratically than the mean of c, so it is drawn more often.
        "lone_chance": max(1 / (servers + 1), 0.5 / math.sqrt(servers), 0.04),
        # The rarer waits are, the sooner to gamble. Too soon, and large weights come back.
        "stake": min(max(decay**2 / 1000, 0.5 / math.sqrt(servers)), 0.4),
        "guide": Chain(station, limit).excursion_guide(),
        "slots": slots,
        "waits": bins,
        "totals": totals.count,
    }
    room = scores.room(station, slots) + 20 * servers + 8 * totals.count
    return _stretch(
        "queue_anchor",
        "QueueAnchorParameters",
        lambda forms: parameters | {"columns": forms},
        columns,
        room,
        station,
        statistics,
    )


def pairs(station: Station, statistics: Sequence[Statistic]) -> Stretch:
    servers, offered = station.servers, station.offered_load
    chain = Chain(station, scores.typical_limit(station, statistics))
    slots = scores.NO_SLOTS  # A pair ends on service times that cohorts would keep hidden.
    queue, totals, scored = line(station, statistics, chain, slots, erlang_b(servers, offered))
    columns = scored.columns(statistics)
    columns["controls"] = controls(station, totals, _PAIRED_CONTROLS, bool(slots["ring"]))
    parameters = {"residuals": _residuals(station), "stake": _PAIRED_STAKE}
    room = 2 * scores.room(station, slots) + 16 * servers + 8 * totals.count
    return _stretch(
        "paired_anchor",
        "PairedAnchorParameters",
        lambda forms: parameters | {"queue": queue | {"columns": forms}},
        columns,
        room,
        station,
        statistics,
    )


def _residuals(station: Station) -> dict[str, Any]:
    return equilibrium(station.service) | {"together": min(int(least_work(station) / 8) + 1, 32)}


def _stretch(
    name: str,
    struct: str,
    filled: Any,
    columns: dict[str, Forms],
    room: int,
    station: Station,
    statistics: Sequence[Statistic],
) -> Stretch:
    shapes, combinations = laid_out(columns)
    cost = least_work(station)

    def kernel(length: int) -> Kernel:
        packed = pack(struct, filled(combinations) | {"length": length})
        longest = 100 * length * cost + 1e4 * Chain(station).relaxation
        return Kernel(name, packed, shapes, length * cost, room + 8192, longest=longest)

    return Stretch(
        kernel,
        cost,
        shortest=math.ceil(750 / cost),
        statistics=scores.nearly_known(station, statistics),
        draws=cost / 2,
        residuals=min(station.servers, cost / 4),
    )
