"""The tables of the importance sampler in cuda_kernels/rare_events/rare_event.hpp."""

import math
from typing import Any

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.errors import ModelError
from gpusim.models.base import Stretch
from gpusim.models.rare_events.deviations import OFF_LATTICE, Grid, Portfolio, survival
from gpusim.parameters import Floats

_MOST_TILTS = 600
_STEERING_TILTS = 48
_MOST_LOG_PROPOSALS = 8.0
_GAP_BINS, _GAP_SLOPES = 512, 255
# A time is aimed at if it is within this log factor of the likeliest.
_PLAUSIBLE = 12.0
# A steered run that is still short fails if nobody else comes, so that is made this much rarer.
_HOPELESS = 2.0
# The customers in a steered run's ending, and the most endings that it has.
_LAST_LAP, _MOST_ENDINGS = 6, 8


class Tilts:
    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        lifetimes = portfolio.horizon / portfolio.service.mean
        arrivals = portfolio.horizon / portfolio.gaps.mean
        self._grid = Grid(portfolio, int(np.clip(max(128 * lifetimes, 4 * arrivals), 256, 2048)))
        self._survey = self._grid.survey()
        self._most_theta = min(
            _MOST_LOG_PROPOSALS / (portfolio.presence + portfolio.benefit), portfolio.most_theta
        )
        # The bins resolve the gaps as they are when the tilt has shortened them.
        hurry = math.exp(
            self._theta_at(portfolio.horizon) * (portfolio.presence + portfolio.benefit)
        )
        self._gap_bin = portfolio.gaps.mean / (8 * min(hurry, 16)) * OFF_LATTICE
        self._gaps_beyond = survival(portfolio.gaps, self._gap_bin * np.arange(_GAP_BINS + 1))
        self._gaps_beyond[0] = 1  # Zero gaps are in the first bin.

    def _theta_at(self, time: float) -> float:
        _, times, thetas = np.transpose(self._survey)
        return min(float(np.interp(time, times, thetas)), self._most_theta)

    def mixture(self) -> Kernel:
        """Aims at every plausible time, so closely that no crossing between two is neglected."""
        grid, portfolio = self._grid, self._portfolio
        rates, times, _ = np.transpose(self._survey)
        least = min(rates.min(), 1e3)
        spacing = min(portfolio.service.mean, portfolio.horizon) / max(least, 8)
        ends = np.arange(grid.cells, 0, -max(int(spacing / grid.step), 1))
        excess = np.interp(ends * grid.step, times, np.minimum(rates - least, 4 * _PLAUSIBLE))
        kept = (excess < _PLAUSIBLE) | (ends == grid.cells)
        if kept.sum() > _MOST_TILTS or spacing < grid.step / 2:
            raise ModelError(
                "The level could be reached at too many times for one run. Shorten the horizon to "
                "about 20 mean stays: once the queue has settled, the chance grows in proportion."
            )
        # The horizon has a quantity of its own, and a little of no tilt bounds every weight.
        shares = np.exp(-excess[kept] / 2)
        shares *= 0.78 / shares.sum()
        shares[0] += 0.2
        tilts = [
            self._tilt(self._theta_at(end * grid.step), int(end), share)
            for end, share in zip(ends[kept], shares, strict=True)
        ]
        tilts.append({"theta": 0.0, "end": 0, "share": 0.02, "cells": []})
        work = self._run_cost() * (1 + len(tilts) / 12)
        columns = {"probability": (), "probability_at_horizon": ()}
        return self._kernel(tilts, 0, columns, work)

    def steered(self) -> Stretch:
        """Finely spaced around the tilt that the level needs from the start."""
        centre = self._theta_at(self._portfolio.horizon)
        unit = 1 / (self._portfolio.presence + self._portfolio.benefit)
        reach = np.sinh(np.linspace(-3, 3, _STEERING_TILTS)) / math.sinh(3)
        thetas = centre + reach * np.where(reach < 0, centre, min(3 * centre, 2 * unit))
        tilts = [
            self._tilt(theta, self._grid.cells, 0.0, _HOPELESS)
            for theta in thetas.clip(0, self._most_theta)
        ]
        cost = self._run_cost()
        columns = {"probability_at_horizon": ()}
        return Stretch(lambda runs: self._kernel(tilts, runs, columns, runs * cost), cost)

    def _run_cost(self) -> float:
        portfolio = self._portfolio
        hurry = math.exp(
            self._theta_at(portfolio.horizon) * (portfolio.presence + portfolio.benefit)
        )
        return 10 + 3 * hurry * portfolio.horizon / portfolio.gaps.mean

    def _tilt(self, theta: float, end: int, share: float, cut: float = 0.0) -> dict[str, Any]:
        grid = self._grid
        worths, logs = grid.mean_worths(theta, end)
        most = theta * (grid.paid[:end] + np.maximum(grid.claim[:end], grid.remaining_worth(end)))
        to_come = np.cumsum(worths[::-1])[::-1] - worths / 2
        extra_cuts = np.where((to_come > 0) & (theta > 0), cut, 0.0)
        cells = np.column_stack([logs, most, *self._gap_tilts(logs, extra_cuts), to_come])
        return {"theta": theta, "end": end, "share": share, "cells": cells}

    def _gap_tilts(self, logs: Floats, extra_cuts: Floats) -> tuple[Floats, ...]:
        """Each cell's slope, the bins over which it acts, its cut, and the exact normaliser."""
        grid, growth = self._grid, self._portfolio.growth
        # The tilt changes along a gap. It takes the mean over the time that one arrival needs.
        starts = np.arange(len(logs) + 1)
        arrivals = (
            np.append(
                0,
                np.cumsum(np.maximum(growth(logs, derivative=1), 1e-3 / self._portfolio.gaps.mean)),
            )
            * grid.step
        )
        cumulant, here = np.append(0, np.cumsum(growth(logs))), starts[:-1] + 0.5
        there = np.maximum(
            np.interp(np.interp(here, starts, arrivals) + 1, arrivals, starts), here + 0.25
        )
        rise = np.interp(there, starts, cumulant) - np.interp(here, starts, cumulant)
        wanted = rise / (there - here) * self._gap_bin
        quantum = max(np.abs(wanted).max(), 1e-12) / _GAP_SLOPES
        slopes, which = np.unique(np.rint(wanted / quantum) * quantum, return_inverse=True)
        # From the cell's start, since a cut gap that still ended in time would weigh too much.
        left = (len(logs) - starts[:-1]) * grid.step / self._gap_bin
        # Lengthening gaps by rejection is affordable only over a few of them.
        limit = np.where(
            slopes < 0, 3 / np.maximum(-slopes, 1e-300), 600 / np.maximum(slopes, 1e-300)
        )
        bins = np.minimum(np.minimum(np.ceil(left), _GAP_BINS), limit[which]).astype(int)

        weights = np.exp(np.minimum(-slopes[:, None] * np.arange(_GAP_BINS + 1), 4))
        within = np.cumsum(weights[:, :-1] * -np.diff(self._gaps_beyond), axis=1)
        cuts = np.where(bins >= left, logs.clip(0) + extra_cuts, 0)
        beyond = weights[which, bins] * self._gaps_beyond[bins] * np.exp(-cuts)
        log_means = np.log(np.pad(within, ((0, 0), (1, 0)))[which, bins] + beyond)
        affordable = log_means > -_MOST_LOG_PROPOSALS - 2
        return slopes[which] * affordable, bins, cuts * affordable, log_means * affordable

    def _kernel(self, tilts: Any, runs: int, columns: Any, work: float) -> Kernel:
        portfolio, grid = self._portfolio, self._grid
        last_lap = _LAST_LAP * (portfolio.presence + portfolio.benefit)
        worths = ("level", "horizon", "presence", "benefit", "premium_rate", "interest_rate")
        parameters = {name: getattr(portfolio, name) for name in worths} | {
            "gaps": portfolio.gaps._recipe(),
            "service": portfolio.service._recipe(),
            "cells_per_time": 1 / grid.step,
            "service_bins_per_time": 1 / (grid.step * OFF_LATTICE),
            "gap_bins_per_time": 1 / self._gap_bin,
            "paid": grid.paid,
            "paid_until_start": grid.paid_until_start,
            "claim": grid.claim,
            "tilts": tilts,
            "steered_runs": runs,
            "last_lap": last_lap,
            "endings": int(np.clip(portfolio.level / last_lap / 2.5, 1, _MOST_ENDINGS)),
        }
        scratch = 8 * len(tilts) + int(min(8 * self._run_cost(), 2**24))
        return Kernel("rare_event", pack("RareEventParameters", parameters), columns, work, scratch)
