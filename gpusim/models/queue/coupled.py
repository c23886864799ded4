"""The constants of cuda_kernels/queue/queue_coupled.hpp."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions.tables import density
from gpusim.models.alternatives import Coupling, Lag
from gpusim.models.parts.totals import Forms, Totals, laid_out
from gpusim.models.queue import scores
from gpusim.models.queue.balances import tail_balance, work_balance
from gpusim.models.queue.chain import Chain
from gpusim.models.queue.line import controls, line
from gpusim.models.queue.station import Station
from gpusim.stats.statistics import Distribution, Quantile, Statistic

_BLOCK = 32  # Arrivals in a unit of length.
_SHORTEST = 2000
_LONG_LINE = 40
_OVERLOAD = 1.8
_CONTROLS = (
    "gap_by_mean service_by_mean surprise_by_mean patience_by_mean gap_by_chance service_by_chance "
    "surprise_by_chance patience_by_chance gap_alone service_alone gap_square service_square "
    "service_by_gap gap_by_work service_by_work gap_by_full service_by_full surprise_by_full "
    "gap_by_prospect service_by_prospect patience_alone"
)


def least_work(station: Station) -> float:
    return _shortest(station) + 2 * _meeting(station, _shortest(station))


def coupling(station: Station, statistics: Sequence[Statistic]) -> Coupling:
    limit = scores.typical_limit(station, statistics)
    chain, servers = Chain(station, limit), station.servers
    slots = _slots(station)
    queue, totals, scored = line(station, statistics, chain, slots)
    balance, above = tail_balance(station, statistics, chain, totals), scored.above
    queue["totals"] = totals.count
    census, counts = _census(station, statistics, totals)
    others = counts | (
        {"p_full": totals["time_full"] / station.gaps.mean} if station.patience else {}
    )
    scored = replace(
        scored,
        wait=scored.wait - work_balance(station, chain, totals),
        above=lambda *event: above(*event) - balance.controls.get(event, 0),
        others=others,
    )
    zero_mean = controls(station, totals, _CONTROLS.split(), bool(slots["ring"]))
    shapes, combinations = laid_out(scored.columns(statistics) | {"controls": zero_mean})

    # A mean is served by short runs even near saturation, but a tail is reached only in long ones.
    # The length is tuned before any quantile is located, so the chain says where those will be.
    far = max(
        [limit, *(chain.wait_quantile(s.level) for s in statistics if isinstance(s, Quantile))]
    )
    to_reach = math.inf if counts else (far * servers / station.service.mean) ** 2 / chain.noise
    shortest = max(_shortest(station), min(to_reach, chain.relaxation / 2), balance.shortest)
    longest = 100 * shortest if station.patience else max(shortest, 100 * servers)
    turnover = station.offered_load * (
        1 + min(station.service.variance / station.service.mean**2, 100)
    )
    give_up_after = 25 * (_shortest(station) + chain.relaxation) + 100 * turnover
    is_plain = not (station.patience or slots["ring"] or queue["has_bins"] or counts)
    splices = station.patience and (shape := density(station.service))["terms"]
    parameters = {
        "queue": queue | {"columns": combinations},
        "block": _BLOCK,
        "crowd": 3 * servers + 10,
        "long_wait": (_LONG_LINE / servers * station.service.mean) if is_plain else math.inf,
        "balance": balance.struct,
        "density": shape if splices else None,
        "most_shift": station.service.mean / 2 if splices else 0,
        **census,
    }
    present = 2 * (station.offered_load + servers + min(chain._reach, 1e6)) if counts else 0
    scratch = int(2 * scores.room(station, slots) + 8 * totals.count + 16 * present) + 8192

    def kernel(lag: Lag) -> Kernel:
        packed = pack("QueueCoupledParameters", parameters | {"lag": lag})
        work = (lag.warm_up + lag.length) * lag.unit_steps + lag.coupled * 2 * _meeting(
            station, lag.length * _BLOCK
        )
        longest = 2 * work + 1e4 * chain.relaxation
        return Kernel(
            "queue_coupled", packed, shapes | {"meeting": ()}, work, scratch, longest=longest
        )

    return Coupling(
        kernel,
        unit_steps=(1 + 2 * bool(counts)) * _BLOCK,
        shortest=math.ceil(shortest / _BLOCK),
        longest=math.ceil(longest / _BLOCK),
        # Without patience, a stable queue forgets its start (Foss's renovating events).
        give_up_after=math.ceil(give_up_after / _BLOCK) if station.patience else None,
        unit_size=_BLOCK,
        statistics=tuple(_with_tail_of_differences(station, each) for each in statistics),
    )


def _slots(station: Station) -> dict[str, Any]:
    """Well into overload, cohorts delay a meeting by more than they save in variance."""
    decay = (station.servers - station.offered_load) ** 2 / station.servers
    is_overloaded = station.load > 1 and decay > _OVERLOAD
    return scores.NO_SLOTS if is_overloaded else scores.slots(station, min(decay, 8))


def _meeting(station: Station, length: float) -> float:
    """In arrivals, roughly. Near saturation, the lead of the first copy drains at the drift."""
    drift = 1 if station.patience else 1 - station.load
    return min(math.sqrt(length) / drift, 1 / drift**2) + 10 * station.servers


def _shortest(station: Station) -> float:
    heavy = (
        min(4 / (1 - station.load) ** 2, 200 + 100 * station.servers, _SHORTEST)
        if station.load < 1
        else 0
    )
    return max(heavy, 10 * station.servers, 256)


def _census(
    station: Station, statistics: Sequence[Statistic], totals: Totals
) -> tuple[dict[str, int], dict[str, Forms]]:
    """The sizes of the histograms of the number present, and their columns."""
    sizes = {each.source: each.shape[0] for each in statistics if isinstance(each, Distribution)}
    seen = not station.is_poisson and any(s.source == "in_system_at_arrival" for s in statistics)
    if not (sizes or seen):
        return {"bins_at_arrivals": 0, "bins_in_time": 0}, {}
    (found,) = totals.more(1)
    at_arrivals, in_time = (
        totals.more(sizes.get(name, 1)) for name in ("in_system_at_arrival", "in_system")
    )
    columns: dict[str, Forms] = {
        "in_system_at_arrival": found,
        "in_system_at_arrival distribution": at_arrivals,
        "in_system distribution": [each / station.gaps.mean for each in in_time],
    }
    return {"bins_at_arrivals": len(at_arrivals), "bins_in_time": len(in_time)}, columns


def _with_tail_of_differences(station: Station, statistic: Statistic) -> Statistic:
    """One huge service keeps the copies apart for its length. Enough to jam the servers also make
    waits of that length."""
    output, index = statistic.output, station.service._tail_index
    if output.identity or output.exact_in_stretch or math.isinf(index):
        return statistic
    if math.isfinite(output.tail_index):
        index = min(
            index, (output.tail_index + max(station.servers - station.fewest_servers + 1, 1)) / 2
        )
    return replace(statistic, output=replace(output, tail_index=min(index, output.tail_index)))
