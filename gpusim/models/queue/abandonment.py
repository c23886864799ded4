"""The constants of the abandonment kernels in cuda_kernels/queue/, for queues and loss systems."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.errors import ModelError
from gpusim.models.base import Stretch
from gpusim.models.parts import innovations
from gpusim.models.parts.coalescence import with_measured_work
from gpusim.models.parts.customer_stream import STEPS_PER_CUSTOMER, marks_of, past, room_for
from gpusim.models.queue import vacation
from gpusim.models.queue.station import Station
from gpusim.models.queue.stretch import quantile_grids
from gpusim.stats.statistics import Distribution, Mean, Quantile, Ratio, Statistic

_COUNTS = ("in_system_at_arrival", "in_system")
_CONTROLS = 30


class _Product(IntEnum):
    QUEUE_OUTPUTS = 0
    LOSS_OUTPUTS = 1
    START_OF_STRETCH = 2


def queue_sampler(station: Station) -> Kernel:
    limits = station.wait_limits
    scalars = ("in_queue", "wait", "p_wait", "sojourn", "p_served", "served_wait")
    columns = {
        **dict.fromkeys(("p_abandon", *_COUNTS, "utilization", *scalars), ()),
        **({} if limits is None else {"service_level": limits.shape}),
        **dict.fromkeys(("workload", "workload_in_time"), (station.servers,)),
    }
    return replace(_kernel(station, _Product.QUEUE_OUTPUTS), columns=columns, record_capacity=0)


def loss_sampler(station: Station) -> Kernel:
    columns = dict.fromkeys(("blocking", *_COUNTS, "utilization", "p_full"), ())
    kernel = _kernel(station, _Product.LOSS_OUTPUTS)
    return replace(
        kernel, columns=columns, record_fields=("residual",), record_capacity=station.servers
    )


def is_bounded_by_plain_queue(station: Station) -> bool:
    """Whether that bounds the past more cheaply than the infinite-server queue does."""
    assert station.patience
    if (
        station.servers < station.fewest_servers
        or station.patience.mean <= station.service.mean / 4
    ):
        return False
    if math.isinf(station.patience.mean):
        return True
    handicap = 3 if math.isfinite(station.patience.variance) else 0.01
    plain = vacation.kernel(station).expected_work
    return handicap * plain < _from_infinite_servers(station).work


def _kernel(station: Station, product: _Product) -> Kernel:
    assert station.patience
    if station.servers < station.fewest_servers and math.isinf(station.patience.mean):
        raise ModelError(
            f"The patience {station.patience} has an infinite mean, and the offered load is "
            f"{station.offered_load:.4g}, so nothing bounds the line for an exact draw. Give the "
            f"patience a shape above 1, or the queue at least {station.fewest_servers} servers."
        )
    plain = is_bounded_by_plain_queue(station)
    bound = (_from_plain_queue if plain else _from_infinite_servers)(station)
    queue = {
        "servers": station.servers,
        "patience": station.patience._recipe(),
        "service": station.service._recipe(),
        "size_biased_gaps": station.gaps._size_biased(),
        "tie": station.tie,
        "wait_limits": station.limits,
    }

    def packed(product: _Product) -> bytes:
        return pack(bound.struct, bound.parameters | {"queue": queue | {"product": product}})

    start = Kernel(
        bound.kernel,
        packed(_Product.START_OF_STRETCH),
        {},
        expected_work=bound.work,
        scratch=int(min(bound.scratch, 2**30)) + 200 * station.servers,
        record_capacity=bound.records,
    )
    cause = (
        f"With an offered load of {station.offered_load:.4g} on {station.servers:,} servers, doubt "
        "about who was turned away never dies out, as is usual when a large or very regular system "
        "is overloaded. Add servers or lower the load."
    )
    return replace(with_measured_work(start, cause), parameters=packed(product))


class _Bound(NamedTuple):
    """A way to bound the state in the past, with the least work and room that it needs."""

    kernel: str
    struct: str
    parameters: dict[str, Any]
    work: float
    scratch: float
    records: int


def _from_infinite_servers(station: Station) -> _Bound:
    assert station.patience
    patience, service = marks_of(station.patience), marks_of(station.service)
    older = past(station.gaps, patience, service)
    depth = 1.5 * older.look_back
    parameters: dict[str, Any] = {"past": older, "first_depth": math.ceil(min(depth, 1e18))}
    if patience.mean_reach:
        names = "abandonment", "AbandonmentParameters"
        share = patience.mean_reach / (patience.mean_reach + service.mean_reach)
        parameters["stays"] = {"patience": patience, "service": service, "patience_share": share}
    else:
        names = "loss_system", "LossSystemParameters"
        link = {"capacities": [station.servers], "routes": [{"links": [0]}]}
        parameters |= {"topology": link, "service": service}
    work = (STEPS_PER_CUSTOMER + 1) * depth + older.overhead + station.servers
    scratch, records = 100 * depth + 10 * older.scratch, station.servers + room_for(older.present)
    return _Bound(*names, parameters, work, scratch, records)


def _from_plain_queue(station: Station) -> _Bound:
    parameters = {"past": vacation.past(station)[0]}
    plain = vacation.kernel(station, state_only=True)
    room = plain.expected_work, plain.scratch, plain.record_capacity
    return _Bound("long_patience", "LongPatienceParameters", parameters, *room)


def stretch(station: Station, statistics: Sequence[Statistic], lost: str) -> Stretch | None:
    """`lost` names the share who are not served."""
    gaps, service, patience = station.gaps, station.service, station.patience
    assert patience
    means = (lost, "in_system", "utilization", "p_full", "in_queue", "wait", "p_wait", "sojourn")
    columns: dict[str, tuple[int, ...]] = dict.fromkeys((*means, "p_served"), ())
    columns["served_wait"] = (3,)
    if station.wait_limits is not None:
        columns["service_level"] = station.wait_limits.shape
    sojourns = quantile_grids(statistics, "sojourn")
    grids = quantile_grids(statistics, "wait") | sojourns
    columns |= {key: (len(grid),) for key, grid in grids.items()}
    bins = {s.source: s.shape[0] for s in statistics if isinstance(s, Distribution)}
    census = bool(bins) or any(s.source == "in_system_at_arrival" for s in statistics)
    if census:
        columns["in_system_at_arrival"] = ()
        columns |= {f"{count} distribution": (bins.get(count, 1),) for count in _COUNTS}
    kinds = Mean, Ratio, Quantile, Distribution
    if not all(isinstance(s, kinds) and s.key in columns for s in statistics):
        return None
    columns["controls"] = (_CONTROLS,)

    parameters = {
        "servers": station.servers,
        "gaps": gaps._recipe(),
        "service": service._recipe(),
        "patience": patience._recipe(),
        "mean_gap": gaps.mean,
        "wait_limits": station.limits,
        "quantile_grid": np.concatenate([np.empty(0), *grids.values()]),
        "sojourn_points": sum(map(len, sojourns.values())),
        "served_wait_guess": next((s.guess for s in statistics if isinstance(s, Ratio)), 0.0),
        "tie": station.tie,
        "census": census,
        "bins_at_arrivals": bins.get("in_system_at_arrival", 1),
        "bins_in_time": bins.get("in_system", 1),
        "gauges": _gauges(station),
        "whole_gap": innovations.whole(gaps),
        "whole_service": innovations.whole(service),
        "early_service": innovations.capped(service, 0.5 * service.mean),
    }
    start = _kernel(station, _Product.START_OF_STRETCH)
    step_cost = 0.6 + station.servers / 150 + 2 * census
    scratch = 16 * (station.servers + sum(map(math.prod, columns.values()))) + 1024
    scratch += 32 * start.record_capacity * census

    def kernel(length: int) -> Kernel:
        packed = pack("AbandonmentStretchParameters", parameters | {"length": length})
        work = length * step_cost
        return Kernel("abandonment_stretch", packed, columns, work, scratch, start=start)

    return Stretch(kernel, step_cost)


def _gauges(station: Station) -> list[dict[str, float]]:
    """The number busy moves on the scale of the root of the servers, so the ranks do too."""
    root, servers = math.sqrt(station.servers), station.servers
    ranks_and_caps = (
        (0, 1 / root),
        (0, 10),
        (0.5 * root, 10),
        (1.2 * root, 10),
        (2.5 * root, 10),
        (0.6 * servers, 10),
    )
    return [
        {"rank": min(round(rank), servers - 1), "cap": cap * station.service.mean}
        for rank, cap in ranks_and_caps
    ]
