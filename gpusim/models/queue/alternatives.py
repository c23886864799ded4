"""The estimators of a queue or a loss system, and the order in which to try them."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from gpusim.distributions.discrete import _Finite
from gpusim.models.alternatives import Alternative, Stretch
from gpusim.models.parts.citations import GLYNN_RHEE
from gpusim.models.queue import anchor, coupled, scores, tilt, vacation
from gpusim.models.queue.chain import Chain, erlang_b
from gpusim.models.queue.station import Station
from gpusim.parameters import Floats
from gpusim.stats.statistics import Distribution, Mean, Quantile, Ratio, Statistic

_CHEAP_DRAW = 3000  # Steps. Up to here, the lanes of a stretch outweigh the cost of its start.
_IMPATIENT_STEP = 1 / 3  # Of a stretch with patience or losses, in the time of a rival's step.
_RARE = 0.01
_HEAVY = 0.9995  # Beyond this load, a few excursions would take all the time.
_MOST_LATTICE_POINTS = 100


def alternatives(
    station: Station,
    stretch: Callable[[Sequence[Statistic]], Stretch | None],
    is_fifo: bool = True,
) -> list[Alternative]:
    def served_by(serves: Callable[[Station, Statistic], bool]) -> Callable[[Statistic], bool]:
        """Another discipline changes only the laws of the wait and the sojourn."""
        return lambda s: (
            serves(station, s)
            and (is_fifo or not (isinstance(s, Quantile) or s.source == "service_level"))
        )

    def exact(statistics: Sequence[Statistic]) -> Stretch:
        built = stretch(statistics)
        assert built
        return built

    def near_full(statistic: Statistic) -> bool:
        """Excursions seldom reach a wait that is long even among those who wait."""
        is_far = isinstance(statistic, Quantile) and 1 - statistic.level < p_wait / 30
        return from_waits(statistic) and not is_far

    def in_stretch(statistic: Statistic) -> bool:
        return any_run(statistic) and not scores.excuses(station, statistic)

    p_wait, draw = Chain(station).p_wait, _draw_work(station)
    any_run, from_waits = served_by(_is_scored), served_by(scores.follows_from_waits)
    step_time = _IMPATIENT_STEP if station.patience else 1
    ranked = [
        (
            2 if draw < _CHEAP_DRAW else 4,
            Alternative("stretch", "exact", in_stretch, exact, 1.5 * draw, step_time=step_time),
        ),
        (
            3,
            Alternative(
                "coupled",
                "coupled",
                any_run,
                partial(coupled.coupling, station),
                coupled.least_work(station),
                (GLYNN_RHEE,),
            ),
        ),
    ]
    is_loss = station.patience and not station.patience.mean
    if station.is_poisson and (p_wait < _RARE if is_loss else station.load < _HEAVY):
        build = partial(anchor.pairs if station.patience else anchor.excursions, station)
        is_easy = draw < _CHEAP_DRAW and station.service.variance <= 2 * station.service.mean**2
        common = 0.05 if station.patience else 0.3 if is_easy else 0.6
        way = Alternative(
            "anchor", "anchor", near_full, build, max(anchor.least_work(station), 750)
        )
        blocking = erlang_b(station.servers, station.offered_load)
        waiting = p_wait if station.patience else blocking / (1 - station.load * (1 - blocking))
        ranked.append((1 if waiting < common else 5, way))
    elif (
        not station.patience
        and p_wait < min(1 / station.servers, 0.05)
        and math.isinf(station.service._tail_index)
    ):
        work = draw + 600 * station.servers
        way = Alternative("tilt", "exact", from_waits, partial(tilt.windows, station), work)
        ranked.append((5, way))
    return [way for _, way in sorted(ranked, key=lambda each: each[0])]


def atoms(station: Station, output: str, low: float, high: float) -> Floats:
    """Those of the laws themselves, and the lattice that they span if all times lie on one."""
    laws = [station.patience, *([station.service] if output == "sojourn" else [])]
    values = np.concatenate(
        [np.empty(0), *(law._atoms[0] for law in laws if isinstance(law, _Finite))]
    )
    if station.tie:
        times = np.append(station.gaps._atoms[0][:32], station.service._atoms[0][:32])
        step = reduce(partial(_common_divisor, 100 * station.tie), times.tolist())
        if high - low < _MOST_LATTICE_POINTS * step:
            values = np.append(values, step * np.arange(math.floor(low / step), high / step + 1))
    values = np.unique(values[(low <= values) & (values <= high + 100 * station.tie)])
    return values[np.diff(values, prepend=-math.inf) > 1000 * station.tie]


def _common_divisor(rounding: float, one: float, other: float) -> float:
    while other > rounding:
        one, other = other, abs(math.remainder(one, other))
    return one


def _is_scored(station: Station, statistic: Statistic) -> bool:
    if isinstance(statistic, Quantile):
        return statistic.source in ("wait", "sojourn")
    counts = isinstance(statistic, Distribution | Mean) and statistic.source in (
        "in_system_at_arrival",
        "in_system",
        "p_full",
    )
    return counts or isinstance(statistic, Ratio) or scores.follows_from_waits(station, statistic)


def _draw_work(station: Station) -> float:
    """Roughly. Past a threshold of overload it grows exponentially with the size of the system."""
    if not station.patience:
        return 3 * vacation.coupling_depth(station)
    servers, offered = station.servers, station.offered_load
    excess = max(offered - servers + math.sqrt(servers), 0) ** 2 / servers
    patience = min(station.patience.mean / station.service.mean, 1e6)
    bounded = (
        12 * offered * (1 + patience) * (2 + math.log(offered + 1)) * math.exp(min(excess / 2, 100))
    )
    return min(bounded, 9 * vacation.coupling_depth(station)) if station.load < 1 else bounded
