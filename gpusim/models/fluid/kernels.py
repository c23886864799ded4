"""The constants of cuda_kernels/fluid/fluid_network.hpp."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions.recipe import alias_table
from gpusim.errors import ModelError
from gpusim.models.base import Stretch
from gpusim.models.fluid.bound import Bound, Tilt
from gpusim.models.fluid.flows import Flows
from gpusim.models.fluid.parts import reachable
from gpusim.models.parts.heavy_walk import LIGHT, heavy_scratch, heavy_struct
from gpusim.models.parts.reflection import Reflection
from gpusim.models.parts.walks import HOPELESS_WORK, control_groups, control_shape
from gpusim.parameters import Floats
from gpusim.stats.statistics import Mean, Statistic


class _Product(IntEnum):
    DRAW = 0
    START = 1
    STRETCH = 2


def sampler(flows: Flows) -> Kernel:
    environment = {"environment": ()} if len(flows.speeds) > 1 else {}
    bound = _cheapest_bound(flows)
    return _draw(bound, _parameters(bound), _columns(flows) | environment)


def stretch(flows: Flows, statistics: Sequence[Statistic]) -> Stretch | None:
    columns, stations = _columns(flows), len(flows.routing)
    if not all(isinstance(each, Mean) and each.source in columns for each in statistics):
        return None
    bound = _cheapest_bound(flows)
    parameters = _parameters(bound)
    start = _draw(bound, parameters | {"product": _Product.START}, {})
    start = replace(start, record_capacity=stations + 1)

    totals = flows.arrival_rates.sum(axis=1) + flows.switches.sum(axis=1)
    # Controls include the square of a content, and need a finite variance.
    rate, groups = totals.max(), control_groups(stations) * (flows.wildest_job._tail_index > 5)
    switches = flows.switches + np.diag(rate - totals)
    parameters |= {
        "product": _Product.STRETCH,
        "forwards": _regimes(flows.arrival_rates, switches),
        "mean_work": (flows.input / rate).ravel(),
        "groups": groups,
    }
    columns["controls"] = control_shape(groups)
    step_cost, scratch = 1 + stations / 4, _fixed_scratch(stations)

    def kernel(length: int) -> Kernel:
        packed = pack("FluidNetworkParameters", parameters | {"length": length})
        return Kernel("fluid_network", packed, columns, length * step_cost, scratch, start=start)

    arrivals = float((flows.occupancy @ flows.arrival_rates).sum() / rate)
    return Stretch(kernel, step_cost, draws=arrivals)


def _columns(flows: Flows) -> dict[str, tuple[int, ...]]:
    return {"total_content": (), **dict.fromkeys(("content", "p_empty"), (len(flows.routing),))}


def _cheapest_bound(flows: Flows) -> Bound:
    return min((Bound(flows, speeds) for speeds in flows.slower_speeds()), key=lambda b: b.steps)


def _fixed_scratch(stations: int) -> int:
    return 8 * stations * (stations + 12) + 2048


def _draw(bound: Bound, parameters: dict[str, Any], columns: dict[str, tuple[int, ...]]) -> Kernel:
    flows, steps = bound.flows, bound.steps
    stations = len(flows.routing)
    work = steps * (2 + len(bound.stations) / 4 + stations / 8)
    if math.isinf(bound.rarity):
        raise ModelError(
            "No exact draw can be made: in every state some station is too slow for what the "
            "others send it, so no moment can be found when the whole network is surely empty. "
            "Add a state in which every station keeps up with the others."
        )
    if work > HOPELESS_WORK and bound.rarity > bound.relaxation:
        raise ModelError(
            f"One draw would take about {work:.0e} steps. It goes back until the whole network is "
            f"empty, and that gets exponentially rarer with each of the {len(bound.stations)} "
            "loaded stations that have their own input. Lower the loads, feed fewer stations, or "
            "model unconnected parts one at a time."
        )
    values = 2 + max(len(source.jobs) for source in flows.sources)
    scratch = int(min(100 * values * steps, 2**30)) + _fixed_scratch(stations)
    scratch += 2 * heavy_scratch([*bound.heavy_parts.values()])
    packed = pack("FluidNetworkParameters", parameters)
    return Kernel("fluid_network", packed, columns, work, scratch)


def _parameters(bound: Bound) -> dict[str, Any]:
    flows = bound.flows
    states, count = flows.arrival_rates.shape
    heavy = {feed: k for k, feed in enumerate(bound.heavy_parts)}
    sources = [{"feeds": _feeds(bound, number, heavy)} for number in range(count)]
    # Each state has an event for each source, and then one for each next state.
    ends = [
        [(s, n) for n in range(count)] + [(t, count) for t in range(states)] for s in range(states)
    ]
    backwards = _regimes(flows.arrival_rates, flows.reversed_switches)
    for tilt in bound.tilts:
        backwards += _tilted_regimes(flows, tilt)
    return {
        "stations": len(flows.routing),
        "states": states,
        "environment": _table(flows.occupancy),
        "sources": [*sources, {"feeds": []}],
        "events": np.array([(state, *end) for state in range(states) for end in ends[state]]),
        "tilts": [tilt.rate for tilt in bound.tilts],
        "heavy": heavy_struct([*bound.heavy_parts.values()]),
        "backwards": backwards,
        "slower_speeds": bound.speeds[:, bound.stations].ravel(),
        "net_outflow": (flows.speeds @ flows.reflection.T).ravel(),
        **_routing(flows),
        # What rounding leaves at a station whose inflow equals its speed.
        "tie": 1e-11 * min(law.mean for each in flows.sources for law in each.jobs.values()),
        "product": _Product.DRAW,
        "length": 0,
        "forwards": [],
        "mean_work": [],
        "groups": 0,
    }


def _feeds(bound: Bound, source: int, heavy: dict[tuple[int, int], int]) -> list[dict[str, Any]]:
    feeds = []
    for station, law in bound.flows.sources[source].jobs.items():
        coordinate = bound.stations.index(station)
        part = heavy.get((source, station), LIGHT)
        tilted = law._tilted(bound.tilts[coordinate].rate) if part == LIGHT else None
        places = {"station": station, "coordinate": coordinate, "heavy_part": part}
        feeds.append(places | {"job": law._recipe(), "tilted_job": tilted})
    return feeds


def _routing(flows: Flows) -> dict[str, Any]:
    """Without feedback, one pass downstream does the work of the reflection map."""
    joined = reachable(flows.routing)
    if (joined.T & (flows.routing > 0)).any():
        return {"reflection": Reflection.of(flows.reflection, "routing"), "stages": []}
    stages, previous = [], -1
    for i in np.argsort(joined.sum(axis=0), kind="stable").tolist():
        shares = {int(j): flows.routing[j, i] for j in np.flatnonzero(flows.routing[:, i])}
        stage = {"station": i, "share_of_previous": shares.pop(previous, 0.0)}
        stages.append(stage | {"inlets": [{"from": j, "share": x} for j, x in shares.items()]})
        previous = i
    return {"reflection": None, "stages": stages}


def _table(weights: Floats, first: int = 0) -> Floats:
    possible = np.flatnonzero(weights > 0)
    return alias_table((first + possible).astype(np.float64), weights[possible])


def _regimes(arrivals: Floats, switches: Floats) -> list[dict[str, Any]]:
    return [
        {"mean_spell": 1 / rates.sum(), "events": _table(rates, state * len(rates))}
        | {"deficit": 0.0, "log_weight": 0.0}
        for state, rates in enumerate(np.hstack([arrivals, switches]))
    ]


def _tilted_regimes(flows: Flows, tilt: Tilt) -> list[dict[str, Any]]:
    switches = flows.reversed_switches * tilt.weights / tilt.weights[:, None]
    regimes = _regimes(flows.arrival_rates * tilt.boosts, switches)
    return [
        regime | {"deficit": deficit, "log_weight": math.log(weight)}
        for regime, deficit, weight in zip(regimes, tilt.deficits, tilt.weights, strict=True)
    ]
