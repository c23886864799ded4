"""Other disciplines and methods: queue_discipline.hpp and queue_by_assignment.hpp."""

import math
from collections.abc import Sequence
from dataclasses import replace

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.errors import ModelError
from gpusim.models.base import Stretch
from gpusim.models.parallel.nodes import Nodes
from gpusim.models.parts.walks import HOPELESS_WORK
from gpusim.models.queue import stretch, vacation
from gpusim.models.queue.station import Station
from gpusim.stats.statistics import Quantile, Statistic

_DISCIPLINES = ("fifo", "lifo", "random")


def sampler(station: Station, discipline: str, method: str) -> Kernel:
    if (discipline, method) == ("fifo", "vacation"):
        return vacation.kernel(station)
    parameters = {
        "queue": vacation.plain_queue(station),
        "gaps": station.gaps._recipe(),
        "discipline": _DISCIPLINES.index(discipline),
    }
    if method == "vacation":
        start = vacation.kernel(station, state_only=True)
    else:
        start = by_assignment(station, method)
    return Kernel(
        "queue_discipline",
        pack("QueueDisciplineParameters", parameters),
        vacation.columns(station),
        expected_work=station.servers + 2 / (1 - station.load),
        scratch=64 * station.servers + 64,
        start=start,
    )


def stationary_run(
    station: Station, discipline: str, method: str, statistics: Sequence[Statistic]
) -> Stretch | None:
    """The FIFO stretch serves whatever the discipline leaves alone: all but the law of the wait."""
    if discipline != "fifo" and any(
        isinstance(each, Quantile) or each.source == "service_level" for each in statistics
    ):
        return None
    fifo = stretch.stationary_run(station, statistics)
    if fifo is None or method == "vacation":
        return fifo
    start = by_assignment(station, method)
    return replace(fifo, kernel=lambda length: replace(fifo.kernel(length), start=start))


def by_assignment(station: Station, method: str, first_depth: int | None = None) -> Kernel:
    """It records the FIFO state."""
    servers = station.servers
    nodes = Nodes.one_of(station.gaps, station.service, servers)
    if method == "until_empty":
        depth, customers = 0, nodes.steps + _customers_until_empty(station)
    else:
        relaxation = servers * (2 + math.log(servers)) + nodes.steps / 2
        depth = first_depth or math.ceil(min(relaxation, 1e18))
        customers = nodes.steps + 2 * depth
    work = customers * (2 + servers / 4)
    if work > HOPELESS_WORK and work > 100 * vacation.past(station)[1]:
        raise ModelError(
            f'method="{method}" would take about {work:.0e} steps for each draw with {servers:,} '
            f"servers at a load of {station.load:.3g}"
            + ", because so many are seldom or never all idle at once" * (method == "until_empty")
            + ". Leave out method: the default is exact too."
        )
    return Kernel(
        "queue_by_assignment",
        pack("QueueByAssignmentParameters", {"nodes": nodes.struct, "first_depth": depth}),
        {},
        expected_work=work,
        scratch=int(min(400 * customers, 2**30)) + 400 * servers + 2048,
        record_capacity=vacation.state_size(station),
    )


def _customers_until_empty(station: Station) -> float:
    """Nodes with Poisson arrivals are idle independently. And if gaps are bounded, the customer k
    back must have finished within k of the longest."""
    longest = station.gaps._support[1]
    chance = (1 - station.load) ** station.servers
    if math.isfinite(longest):
        lags = range(1, min(station.servers, 100) + 1)
        chance = min(chance, math.prod(1 - station.service._tail(k * longest)[0] for k in lags))
    return 1 / (chance * (1 - station.load)) if chance > 1e-15 else math.inf
