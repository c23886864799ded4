"""The constants of loss_network.hpp and loss_network_stretch.hpp in cuda_kernels/loss/."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions.law import Law
from gpusim.distributions.recipe import Family
from gpusim.models.base import Stretch
from gpusim.models.parts import innovations
from gpusim.models.parts.coalescence import with_measured_work
from gpusim.models.parts.customer_stream import STEPS_PER_CUSTOMER, marks_of, past, room_for
from gpusim.models.parts.traffic import tie_width
from gpusim.parameters import Floats
from gpusim.stats.statistics import Mean, Statistic

if TYPE_CHECKING:
    from gpusim.models.loss.network import LossNetwork

_MOST_GROUPS = 8  # Routes share controls beyond this, so that a small pilot can fit them all.
_CONTROLS_PER_GROUP = 4
_STEP_COST = 3.0


def sampler(network: "LossNetwork", *, state_only: bool = False) -> Kernel:
    @cache
    def traffic(gaps: Law, service: Law) -> dict[str, Any]:
        marks = marks_of(service)
        return {
            "past": past(gaps, marks),
            "service": marks,
            "size_biased_gaps": gaps._size_biased(),
            "poisson": gaps._recipe().family == Family.EXPONENTIAL,
        }

    streams = [traffic(route.arrivals, route.service) for route in network.routes]
    pasts, count = [stream["past"] for stream in streams], len(streams)
    rate = _rate(network)
    depth = 1.5 * rate * max(each["service"].furthest_reach(1 / rate) for each in streams) + 8
    present = sum(each.present for each in pasts)
    parameters = {
        "topology": _topology(network),
        "traffic": streams,
        "first_depth": math.ceil(min(depth, 1e18)),
        "tie": _tie(network),
        "state_only": state_only,
    }
    scratch = 100 * (depth + present) + count * (8 * max(each.scratch for each in pasts) + 1024)
    kernel = Kernel(
        "loss_network",
        pack("LossNetworkParameters", parameters),
        {} if state_only else _columns(network),
        expected_work=(STEPS_PER_CUSTOMER + 3) * depth + sum(each.overhead for each in pasts),
        scratch=int(min(scratch, 2**30)) + 16 * len(network.capacities),
        record_capacity=count * state_only + 2 * room_for(present),
    )
    kernel = with_measured_work(kernel, _cause(network))
    return kernel if state_only else replace(kernel, record_fields=("route", "residual"))


def stretch(network: "LossNetwork", statistics: Sequence[Statistic]) -> Stretch | None:
    if not all(isinstance(statistic, Mean) for statistic in statistics):
        return None
    count = len(network.routes)
    groups = min(count, _MOST_GROUPS)
    demands = [
        {
            "gaps": route.arrivals._recipe(),
            "service": route.service._recipe(),
            "mean_gap": route.arrivals.mean,
            "whole_gap": innovations.whole(route.arrivals),
            "whole_service": innovations.whole(route.service),
            "near": 1 + 1.5 * math.sqrt(min(network.capacities[link] for link in route.links)),
            "group": number * groups // count,
        }
        for number, route in enumerate(network.routes)
    ]
    parameters = {
        "topology": _topology(network),
        "demands": demands,
        "groups": groups,
        "tie": _tie(network),
    }
    columns = _columns(network) | {"controls": (_CONTROLS_PER_GROUP * groups,)}
    start = sampler(network, state_only=True)
    scratch = 16 * (start.record_capacity + len(network.capacities)) + 100 * count + 1024

    def kernel(length: int) -> Kernel:
        extent = {"length": length, "duration": length / _rate(network)}
        packed = pack("LossNetworkStretchParameters", parameters | extent)
        work = length * _STEP_COST
        return Kernel("loss_network_stretch", packed, columns, work, scratch, start=start)

    return Stretch(kernel, _STEP_COST)


def _columns(network: "LossNetwork") -> dict[str, tuple[int, ...]]:
    return dict.fromkeys(("blocking", "in_system"), (len(network.routes),))


def _topology(network: "LossNetwork") -> dict[str, Any]:
    routes = [{"links": route.links} for route in network.routes]
    return {"capacities": network.capacities, "routes": routes}


def _rate(network: "LossNetwork") -> float:
    return sum(1 / route.arrivals.mean for route in network.routes)


def _tie(network: "LossNetwork") -> float:
    """Routes have independent phases, so only the events of one route can tie."""
    widths = (tie_width(route.arrivals, route.service) for route in network.routes)
    return min(filter(None, widths), default=0.0)


def _cause(network: "LossNetwork") -> str:
    offered: Floats = np.zeros(len(network.capacities))
    for route in network.routes:
        offered[list(route.links)] += route.service.mean / route.arrivals.mean
    capacities = np.array(network.capacities)
    link = int(((offered - capacities) / np.sqrt(offered + 1) - 1e18 * (capacities == 0)).argmax())
    return (
        "Doubt about one call spreads to others through links that are nearly full, and here it "
        f"never dies out. The most crowded is link {link}, with an offered load of "
        f"{offered[link]:.4g} on {capacities[link]:,} circuits. Add capacity or lower the load."
    )
