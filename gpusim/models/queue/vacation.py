"""The constants of the exact sampler in cuda_kernels/queue/queue.hpp."""

import math
from typing import Any

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions.law import Law
from gpusim.distributions.tilting import big_jump_split, cramer_rate, walk
from gpusim.models.queue.station import Station


def kernel(station: Station, *, state_only: bool = False, first_depth: int | None = None) -> Kernel:
    """With `state_only` it records the state for a later phase, and has no columns."""
    older, work = past(station, first_depth)
    parameters = {"queue": plain_queue(station), "past": older, "state_only": state_only}
    return Kernel(
        "queue",
        pack("QueueParameters", parameters),
        {} if state_only else columns(station),
        expected_work=work,
        scratch=int(min(100 * work, 2**30)) + 400 * station.servers + 2048,
        record_capacity=state_size(station) if state_only else 0,
    )


def past(station: Station, first_depth: int | None = None) -> tuple[dict[str, Any], float]:
    """The struct `VacationPast`, and about how many steps a draw takes."""
    heavy_tailed = not station.service._light_tailed
    search, descent = (_separate_walks if heavy_tailed else _martingale)(station)
    depth = coupling_depth(station)
    if heavy_tailed:
        search["chunk"] = int(min((depth + descent / 2) / 5, 2**16)) + 8
    struct = {
        "gaps": station.gaps._recipe(),
        "size_biased_service": station.service._size_biased(),
        "first_depth": first_depth or math.ceil(min(depth, 1e18)),
        "heavy_tailed": heavy_tailed,
        "martingale": None if heavy_tailed else search,
        "walks": search if heavy_tailed else None,
    }
    return struct, 1.5 * depth + descent


def plain_queue(station: Station) -> dict[str, Any]:
    """The struct `PlainQueue`."""
    return {
        "servers": station.servers,
        "service": station.service._recipe(),
        "size_biased_gaps": station.gaps._size_biased(),
        "tie": station.tie,
        "wait_limits": station.limits,
    }


def state_size(station: Station) -> int:
    """Room for most recorded states."""
    present = station.offered_load + min(_variability(station) / (1 - station.load), 1e4)
    return int(station.servers + 1.2 * present + 8 * present**0.5) + 16


def columns(station: Station) -> dict[str, tuple[int, ...]]:
    limits = station.wait_limits
    return {
        "wait": (),
        "p_wait": (),
        **({} if limits is None else {"service_level": limits.shape}),
        **dict.fromkeys(("sojourn", "in_system_at_arrival"), ()),
        **dict.fromkeys(("in_system", "in_queue", "utilization"), ()),
        **dict.fromkeys(("workload", "workload_in_time"), (station.servers,)),
    }


def _variation(law: Law) -> float:
    """The squared coefficient of variation, kept finite for heavy tails."""
    return min(law.variance / law.mean**2, 30)


def _variability(station: Station) -> float:
    return (_variation(station.gaps) + _variation(station.service)) / 2


def _residual(station: Station) -> float:
    """The mean remaining length of an activity, in mean services."""
    return (1 + _variation(station.service)) / 2


def coupling_depth(station: Station) -> float:
    """Events back from which the bounds usually meet: every server must first turn over, and then
    the line must relax."""
    servers, load = station.servers, station.load
    turnover = servers * (1 + load) * (2 + math.log(servers)) * _residual(station)
    return turnover + 2 * _variability(station) * load / (1 - load) ** 2


def _martingale(station: Station) -> tuple[dict[str, Any], float]:
    """The struct `Martingale`, and about how many steps its certificate takes."""
    gaps, service, servers = station.gaps, station.service, station.servers
    gamma = cramer_rate([(service, 1.0), (gaps, -servers)], 0.0, service.mean)
    theta = service._log_mgf(gamma)
    martingale = {
        "tilted_gaps": gaps._tilted(-servers * gamma),
        "tilted_service": service._tilted(gamma),
        "gamma": gamma,
        "theta": theta,
        "margin": 1.5,
        "deficit": -(theta + gaps._log_mgf(-servers * gamma)),
    }
    return martingale, _steps_to_fall(station, 3 / gamma if gamma else math.inf)


def _separate_walks(station: Station) -> tuple[dict[str, Any], float]:
    """The struct `SeparateWalks`, and about how many steps its certificate takes."""
    capacity = station.servers * station.gaps.mean
    split = big_jump_split(station.service, station.slack)
    # The noisier walk gets more of the drift.
    gap_noise, service_noise = (
        _variation(law) ** 0.5 + 0.2 for law in (station.gaps, station.service)
    )
    share = service_noise / (gap_noise + service_noise)
    weight = float(split.least_weight + share * (capacity - split.least_weight))
    gaps, service = walk(station.gaps, -station.servers, weight), split.less(weight)
    walks = {"gaps": gaps, "service": service, "weight": weight}
    height = 3 * (gaps.margin + service.body.margin) + split.jumps.cut
    return walks, 2 * _steps_to_fall(station, height) + 1 / split.jumps.rate


def _steps_to_fall(station: Station, height: float) -> float:
    """Until the bound has shed the servers' lead and `height` more."""
    lead = station.servers * _residual(station) * station.service.mean
    return (lead + height) / station.slack * (1 + 1 / station.load)
