"""The constants of cuda_kernels/queue/queue_tilt.hpp."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions.light import _GammaFamily
from gpusim.distributions.tables import tails
from gpusim.models.base import Stretch
from gpusim.models.parts.totals import Totals, laid_out
from gpusim.models.queue import scores, vacation
from gpusim.models.queue.station import Station
from gpusim.parameters import Floats
from gpusim.stats.statistics import Statistic

_PARTS = 48
_MOST_FAVOUR = 3.0  # A favoured service takes up to exp of this many draws, and a gap no more.
# What customers older than the window may add to the log of the weights' variance.
_LEFT_OUT = 0.07
_BRANCH, _ENDING = 2.5, 0.5  # The ages at which a window forks, in mean services.
_SCORED_ARRIVALS = 8


class _Profile(NamedTuple):
    """The parts of a window by their age at its end, the youngest first."""

    edges: Floats
    norms: Floats  # Of the services' weights.
    arrivals: Floats  # How many come, on average.
    present: float  # How many are there at the end.

    @property
    def ages(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2


def windows(station: Station, statistics: Sequence[Statistic]) -> Stretch:
    gaps, service = station.gaps, station.service
    favour, profile, gap_tilts = _tilted(station)
    span, arrivals = profile.edges[-1], profile.arrivals.sum()
    scored = min(
        _SCORED_ARRIVALS * profile.edges[1] / profile.arrivals[0], _ENDING * service.mean / 2
    )
    forks = np.minimum(np.array([_BRANCH, _ENDING]) * service.mean, span)
    in_branch, in_ending = np.interp(forks, profile.edges[1:], profile.arrivals.cumsum())
    in_ending += _SCORED_ARRIVALS / 2 + station.servers / 40  # Copying the servers costs too.
    branches = min(math.ceil(arrivals / max(in_branch, 1)), 16)
    endings = min(math.ceil(in_branch / in_ending), 16)
    gap_norms = [gaps._log_mgf(-tilt) for tilt in gap_tilts.tolist()]
    gap_scales = (
        gaps.rate / (gaps.rate + gap_tilts) if isinstance(gaps, _GammaFamily) else 0 * gap_tilts
    )
    until = np.append(math.inf, span - profile.edges[1:-1])

    totals, expected = Totals("TiltTotal", "tilt_"), branches * endings * scored / gaps.mean
    limits = scores.limits_of(station, statistics, "p_wait", "service_level", "wait")
    bins, above = totals.bins(np.append(limits, station.tie))
    wait, p_wait = totals["waited"] / expected, above[station.tie] / expected
    means = scores.Scores(station, wait, p_wait, lambda _, limit: above[limit] / expected)
    shapes, combinations = laid_out(means.columns(statistics))
    parameters = {
        "servers": station.servers,
        "between": int(arrivals / 8) + 1,
        "endings": endings,
        "branches": branches,
        "first_fork": span - forks[0],
        "second_fork": span - forks[1],
        "scored_from": span - scored / 2,
        "end": span + scored / 2,
        "gaps": gaps._recipe(),
        "size_biased_gaps": gaps._size_biased(),
        "service": service._recipe(),
        "favour": favour,
        "tie": station.tie,
        "tilts": np.column_stack(
            [
                until,
                gap_tilts,
                gap_norms,
                gap_scales,
                profile.ages,
                profile.norms,
                np.exp(-profile.norms),
            ]
        )[::-1],
        "waits": bins,
        "totals": totals.count,
        "columns": combinations,
    }
    start = vacation.kernel(station, state_only=True)
    cost = (0.3 + 0.6 * math.exp(favour)) * (
        arrivals + branches * (in_branch + endings * in_ending)
    )
    scratch = 200 * station.servers + 8 * totals.count + 6144

    def kernel(length: int) -> Kernel:
        packed = pack("QueueTiltParameters", parameters | {"length": length})
        return Kernel("queue_tilt", packed, shapes, length * cost, scratch, start=start)

    return Stretch(
        kernel,
        cost,
        shortest=8,
        statistics=scores.nearly_known(station, statistics),
        draws=arrivals,
    )


def _tilted(station: Station) -> tuple[float, _Profile, Floats]:
    """The favour, the window, and the tilt of the gaps in each of its parts.

    At age t, (1 + (e^favour - 1) P(S > t)) E e^(-tilt A) = 1, so that the likelihood ratio depends
    mostly on the number present. The favour makes that number the servers', on average.
    """
    gaps, service = station.gaps, station.service
    tilts = np.append(0, np.geomspace(0.01, 50, 40)) / gaps.mean
    costs = -np.array([gaps._log_mgf(-tilt) for tilt in tilts])
    spans = service.mean * 1.2 ** np.arange(24)
    older = tails(service, spans)[1] / gaps.mean

    def profile(favour: float) -> _Profile:
        enough = np.searchsorted(-older, -_LEFT_OUT / math.expm1(favour) ** 2)
        edges = spans[min(enough, len(spans) - 1)] * np.linspace(0, 1, _PARTS + 1) ** 1.5
        beyond = tails(service, (edges[1:] + edges[:-1]) / 2)[0]
        norms = np.log1p(math.expm1(favour) * beyond)
        cells = np.minimum(costs.searchsorted(norms, side="right"), len(tilts) - 1)
        tilted_gaps = np.maximum(np.diff(costs) / np.diff(tilts), gaps.mean / 100)[cells - 1]
        arrivals = np.diff(edges) / tilted_gaps
        return _Profile(edges, norms, arrivals, (arrivals * beyond * np.exp(favour - norms)).sum())

    low, high = 0.01, _MOST_FAVOUR
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if profile(middle).present < station.servers else (low, middle)
    chosen = profile(low)
    return low, chosen, np.interp(chosen.norms, costs, tilts)
