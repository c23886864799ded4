"""Large deviations of an infinite-server queue, after chapter 2 of Chen's thesis (2014).

Let a customer who arrives at s and stays for V be worth h(s, V) at the time u. The total has the
cumulant function L(theta) = the integral over s of psi(log E exp(theta h)), where psi(x) is the
growth rate of E exp(x * arrivals). The level at u costs the most of theta level - L(theta).
Time is cut into cells, and services into bins that end where cells do.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpusim.distributions.law import Law
from gpusim.parameters import Floats

# Bins are stretched by this much, so that no atom of a lattice law falls on an edge.
OFF_LATTICE = 1 + math.pi * 1e-9
_MOST_LOG_WEIGHT = 16.0


class Deviation(NamedTuple):
    rate: float  # The probability is about exp(-rate).
    time: float  # When the level is most likely reached.
    multiplier: float


def survival(law: Law, points: Floats) -> Floats:
    return np.array([law._tail(x)[0] for x in points.tolist()])


@dataclass(frozen=True)
class Portfolio:
    """A customer is worth `presence` while present and `benefit` on leaving, less premiums."""

    gaps: Law
    service: Law
    level: float
    horizon: float
    presence: float = 0.0
    benefit: float = 0.0
    premium_rate: float = 0.0
    interest_rate: float = 0.0

    def paid(self, times: Floats) -> Floats:
        interest = self.interest_rate
        return self.premium_rate * (-np.expm1(-interest * times) / interest if interest else times)

    @property
    def most_theta(self) -> float:
        premiums = float(self.paid(np.array(self.horizon)))
        return min(_MOST_LOG_WEIGHT / (self.presence + self.benefit), 300 / max(premiums, 1e-300))

    @cached_property
    def _growth(self) -> Any:
        """psi(x) is the a with log E exp(-a gap) = -x. Long gaps are free with a heavy tail."""
        from scipy.interpolate import CubicSpline

        points = {0.0: 0.0}
        for sign in (1, -1) if self.gaps._light_tailed else (1,):
            x, rate, step = 0.0, 0.0, sign * 0.01 / self.gaps.mean
            for _ in range(600):
                next_x = -self.gaps._log_mgf(-(rate + step))
                if not abs(next_x - x) < 0.1 + 0.03 * abs(x):
                    step /= 2
                    continue
                if abs(next_x - x) < 1e-7 or abs(x) > _MOST_LOG_WEIGHT:
                    break
                rate += step
                step *= min((0.02 + 0.01 * abs(x)) / abs(next_x - x), 1.3)
                points[x := next_x] = rate
        return CubicSpline(*zip(*sorted(points.items()), strict=True))

    def growth(self, x: Floats, derivative: int = 0) -> Floats:
        low, high = self._growth.x[[0, -1]]
        values = self._growth(np.clip(x, low, high), derivative)
        return np.where(x < low, 0.0, values) if derivative else values


class Grid:
    def __init__(self, portfolio: Portfolio, cells: int) -> None:
        self.portfolio, self.cells, self.step = portfolio, cells, portfolio.horizon / cells
        self.middles = (np.arange(cells) + 0.5) * self.step
        self.stays = survival(portfolio.service, self.middles * OFF_LATTICE)
        self.leaves = np.maximum(-np.diff(self.stays, prepend=1.0), 0)
        self.paid = portfolio.paid(self.middles)
        self.paid_until_start = portfolio.paid(np.linspace(0, portfolio.horizon, cells + 1))
        self.claim = portfolio.benefit * np.exp(-portfolio.interest_rate * self.middles) - self.paid

    def remaining_worth(self, end: int) -> float:
        """With `paid` of their own cell, what a customer who is still present is worth."""
        return self.portfolio.presence - self.paid_until_start[end]

    def expect(self, end: int, of_leaving: Floats, of_staying: float) -> Floats:
        """For an arrival in each cell, the mean of a value of the cell in which they leave."""
        stays = self.stays[:end][::-1]
        if (of_leaving == of_leaving[0]).all():
            return of_leaving[0] * (1 - stays) + of_staying * stays
        return np.convolve(of_leaving[::-1], self.leaves[:end])[:end][::-1] + of_staying * stays

    def log_means(self, theta: float, end: int) -> Floats:
        """log E exp(theta * worth), for an arrival in each cell before `end`."""
        staying = math.exp(theta * self.remaining_worth(end))
        weight = self.expect(end, np.exp(theta * self.claim[:end]), staying)
        return theta * self.paid[:end] + np.log(weight)

    def mean_worths(self, theta: float, end: int) -> tuple[Floats, Floats]:
        """Under the tilt, what the arrivals of each cell are worth. Also `log_means`."""
        claim, remaining, logs = (
            self.claim[:end],
            self.remaining_worth(end),
            self.log_means(theta, end),
        )
        moment = self.expect(
            end, claim * np.exp(theta * claim), remaining * math.exp(theta * remaining)
        )
        worth = self.paid[:end] + moment * np.exp(theta * self.paid[:end] - logs)
        return self.step * self.portfolio.growth(logs, derivative=1) * worth, logs

    def deviation(self, end: int, precision: float = 1e-12) -> Deviation:
        """The rate is 0 if the level is not rare then, and infinite if it is out of reach."""
        from scipy.optimize import brentq

        portfolio, time = self.portfolio, end * self.step

        def excess(theta: float) -> float:
            return self.mean_worths(theta, end)[0].sum() - portfolio.level

        if excess(0) >= 0:
            return Deviation(0.0, time, 0.0)
        low, high = 0.0, portfolio.most_theta / 16
        while excess(high) < 0:
            if high >= portfolio.most_theta:
                return Deviation(math.inf, time, high)
            low, high = high, 2 * high
        theta = brentq(excess, low, high, xtol=precision * high)
        cumulant = self.step * portfolio.growth(self.log_means(theta, end)).sum()
        return Deviation(float(theta * portfolio.level - cumulant), time, theta)

    def survey(self) -> list[Deviation]:
        """At times that crowd towards the start, where things change fastest."""
        ends = np.unique(np.ceil(self.cells * np.linspace(0.1, 1, 16) ** 2).astype(int))
        return [self.deviation(end, 1e-4) for end in ends]

    def likeliest(self) -> Deviation:
        from scipy.optimize import minimize_scalar

        survey = self.survey()
        best = min(reversed(range(len(survey))), key=lambda index: survey[index].rate)
        around = [survey[max(best - 1, 0)].time, survey[min(best + 1, len(survey) - 1)].time]
        found = minimize_scalar(
            lambda time: min(self.deviation(max(round(time / self.step), 1)).rate, 1e300),
            bounds=around,
            options={"xatol": self.step},
        )
        ends = round(survey[best].time / self.step), max(round(found.x / self.step), 1)
        return min((self.deviation(end) for end in ends), key=lambda each: each.rate)

    def path(self, deviation: Deviation, time: float, beyond: float) -> float:
        """The mean number present at `time` who stay longer than `beyond` more, under the tilt."""
        portfolio, theta = self.portfolio, deviation.multiplier
        end, until = round(deviation.time / self.step), time + beyond
        arrived = np.clip(time / self.step - np.arange(self.cells), 0, 1) * self.step
        # Those who arrive before the deviation's time are counted here only if they outlast it.
        outlasts = np.where(np.arange(self.cells) < end, max(until, deviation.time), until)
        stays = np.zeros(self.cells)
        stays[arrived > 0] = survival(
            portfolio.service, (outlasts - self.middles).clip(0)[arrived > 0]
        )

        late = np.clip(np.arange(1, end + 1) - until / self.step, 0, 1)
        leaving = self.expect(end, np.exp(theta * self.claim[:end]) * late, 0.0)
        logs = self.log_means(theta, end)
        tilted = leaving + math.exp(theta * self.remaining_worth(end)) * stays[:end]
        rates = (
            portfolio.growth(logs, derivative=1) * tilted * np.exp(theta * self.paid[:end] - logs)
        )
        return float((arrived * np.append(rates, stays[end:] / portfolio.gaps.mean)).sum())
