"""The constants of the stationary stretch in cuda_kernels/queue/queue_stretch.hpp."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack, table
from gpusim.distributions.tails import apparent_index
from gpusim.models.base import Stretch
from gpusim.models.queue import vacation
from gpusim.models.queue.station import Station
from gpusim.parameters import Floats
from gpusim.stats.statistics import Distribution, Mean, Quantile, Statistic

_MEANS = ("wait", "p_wait", "sojourn", "in_system", "in_queue", "utilization")
_COUNTS = ("in_system_at_arrival", "in_system")


def stationary_run(station: Station, statistics: Sequence[Statistic]) -> Stretch | None:
    if not all(map(_is_served, statistics)):
        return None
    gaps, service, servers = station.gaps, station.service, station.servers
    columns: dict[str, tuple[int, ...]] = dict.fromkeys(_MEANS, ())
    limits = {} if station.wait_limits is None else {"service_level": station.wait_limits}
    sojourns = quantile_grids(statistics, "sojourn")
    limits |= quantile_grids(statistics, "wait") | sojourns
    columns |= {key: values.shape for key, values in limits.items()}

    bins = {s.source: s.shape[0] for s in statistics if isinstance(s, Distribution)}
    census = bool(bins) or any(s.source == "in_system_at_arrival" for s in statistics)
    if census:
        columns["in_system_at_arrival"] = ()
        columns |= {f"{count} distribution": (bins.get(count, 1),) for count in _COUNTS}
    controls = _controls(station)
    columns["controls"] = (len(controls),)

    service_cap = 1.5 * service.mean
    parameters = {
        "servers": servers,
        "gaps": gaps._recipe(),
        "service": service._recipe(),
        "mean_gap": gaps.mean,
        "mean_service": service.mean,
        "limits": np.concatenate([np.empty(0), *map(np.ravel, limits.values())]) + station.tie,
        "sojourn_limits": sum(map(len, sojourns.values())),
        "tie": station.tie,
        "census": census,
        "bins_at_arrivals": bins.get("in_system_at_arrival", 1),
        "bins_in_time": bins.get("in_system", 1),
        "service_cap": service_cap,
        "mean_capped_service": service._limited_mean(service_cap),
        "gap_variance": gaps.variance,
        "service_variance": service.variance,
        "wait_cap": _wait_cap(station),
        "controls": np.array(controls, np.int64),
    }
    start = _start(station)
    step_cost = 0.25 + servers / 120 + 1.2 * census
    scratch = 16 * (servers + len(parameters["limits"]) + sum(bins.values())) + 1024
    scratch += 32 * start.record_capacity * census

    @cache
    def kernel(length: int) -> Kernel:
        packed = pack("QueueStretchParameters", parameters | {"length": length})
        return Kernel("queue_stretch", packed, columns, length * step_cost, scratch, start=start)

    return Stretch(kernel, step_cost)


@lru_cache(maxsize=2)  # Locating a quantile builds several stretches.
def _start(station: Station) -> Kernel:
    return vacation.kernel(station, state_only=True)


def quantile_grids(statistics: Sequence[Statistic], source: str) -> dict[str, Floats]:
    quantiles = (each for each in statistics if isinstance(each, Quantile))
    return {each.key: np.array(each.grid) for each in quantiles if each.source == source}


def _is_served(statistic: Statistic) -> bool:
    if isinstance(statistic, Mean):
        return statistic.source in (*_MEANS, *_COUNTS, "service_level")
    if isinstance(statistic, Quantile):
        return statistic.source in ("wait", "sojourn")
    return isinstance(statistic, Distribution) and statistic.source in _COUNTS


def _wait_cap(station: Station) -> float:
    """Where the controls bend: at the wait limit, or at a typical wait of those who wait."""
    limits = station.limits[station.limits > 0]
    if limits.size:
        return float(np.median(limits))
    return station.service.mean * station.gaps.mean / station.slack


def _controls(station: Station) -> list[int]:
    """The positions of the kernel's controls that have finite variance, the most useful first."""
    # Each factor's tail index. That of a product of independent factors is the least of theirs.
    service, gap = apparent_index(station.service), apparent_index(station.gaps)
    work, bounded = service - 1, math.inf
    wait = (station.servers - station.fewest_servers + 1) * work
    tails = {
        **dict.fromkeys(("one", "busy", "capped_wait", "capped_service", "change"), bounded),
        **dict.fromkeys(("near", "wait"), wait),
        **dict.fromkeys(("total", "longest"), work),
        **dict.fromkeys(("total_squared", "near_times_total"), work / 2),
        "near_squared": wait / 2,
        "near_cubed": wait / 3,
        "service": service,
        "gap": gap,
        "service_squared": service / 2,
        "gap_squared": gap / 2,
        "service_times_gap": min(service, gap),
    }
    controls = enumerate(table("kQueueControls"))
    return [position for position, factors in controls if min(map(tails.__getitem__, factors)) > 2]
