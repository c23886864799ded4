"""The birth-death chain, its fluid limit and its approximations, from chapters 6 and 7 of Dong's
thesis (2014). x is the line's length for each server."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpusim.errors import ModelError
from gpusim.models.slowdown.rates import RateCurve
from gpusim.parameters import Floats

_MOST_STATES = 20_000_000


class Equilibrium(NamedTuple):
    in_system: float
    stable: bool


@dataclass(frozen=True)
class Chain:
    arrival_rate: float
    servers: int
    service_rate: RateCurve
    patience_rate: float
    threshold: float = math.inf  # Above it, patience has the raised rate.
    raised_patience_rate: float = 0.0
    capacity: float = math.inf

    def _abandonment(self, present: Floats) -> Floats:
        rates = np.where(present > self.threshold, self.raised_patience_rate, self.patience_rate)
        return rates * np.maximum(present - self.servers, 0)

    def _deaths(self, present: Floats) -> Floats:
        x = np.maximum(present / self.servers - 1, 0)
        return self.service_rate(x) * np.minimum(present, self.servers) + self._abandonment(present)

    @cached_property
    def law(self) -> Floats:
        """In logarithms, and on past every mode: to where abandonment alone outruns arrivals."""
        slowest = min(self.patience_rate, self.raised_patience_rate or math.inf)
        line = self.arrival_rate / slowest
        last = min(self.servers + line + 15 * math.sqrt(line) + 100, self.capacity)
        if last > _MOST_STATES:
            raise ModelError(
                f"The line could reach {last:.1e}, beyond the limit of {_MOST_STATES:,}. Set a "
                "capacity, or use Queue for customers who are so patient."
            )
        steps = np.log(self.arrival_rate / self._deaths(np.arange(1.0, int(last) + 1)))
        logs = np.append(0, np.cumsum(steps))
        law = np.exp(logs - logs.max())
        return law[: np.flatnonzero(law)[-1] + 1] / law.sum()

    def by_state(self) -> dict[str, Any]:
        """Arrivals are Poisson, so they see the time averages."""
        present = np.arange(len(self.law), dtype=float)
        return {
            "p_wait": (present >= self.servers) & (present < self.capacity),
            "p_abandon": self._abandonment(present) / self.arrival_rate,
            "in_system": present,
            "in_queue": np.maximum(present - self.servers, 0),
        } | ({"blocking": present >= self.capacity} if self.capacity < math.inf else {})

    def means(self) -> dict[str, float]:
        return {name: float((self.law * each).sum()) for name, each in self.by_state().items()}

    def outflow(self, x: Any) -> Floats:
        """For each server, when all are busy."""
        return self.service_rate(x) + self.patience_rate * np.asarray(x)

    def slope(self, x: float = 0.0, step: float = 1e-6) -> float:
        """Of the service rate, from the right."""
        here, next_, after = self.service_rate(x + step * np.arange(3))
        return (4 * next_ - 3 * here - after) / (2 * step)

    def _grid(self) -> Floats:
        reach = (
            max(self.arrival_rate / self.servers, float(self.service_rate(0))) / self.patience_rate
        )
        return np.append(0, np.geomspace(1e-9, 1.01 * reach + 1e-6, 20_000))

    def equilibria(self) -> list[Equilibrium]:
        from scipy.optimize import brentq

        inflow, grid = self.arrival_rate / self.servers, self._grid()
        drains = self.outflow(grid) >= inflow
        found = [Equilibrium(self.arrival_rate / float(self.service_rate(0)), True)] * int(
            drains[0]
        )
        for at in np.flatnonzero(drains[1:] != drains[:-1]):
            x = brentq(lambda x: self.outflow(x) - inflow, grid[at], grid[at + 1], xtol=1e-14)
            found.append(Equilibrium(self.servers * (1 + x), bool(drains[at + 1])))
        return found

    def safe_servers(self) -> int:
        """The fewest whose outflow beats the arrivals at every length of the line."""
        return math.ceil(self.arrival_rate / self.outflow(self._grid()).min())

    def qed(self) -> dict[str, float]:
        from scipy.special import erfcx

        def hazard(z: float) -> float:
            return math.sqrt(2 / math.pi) / float(erfcx(z / math.sqrt(2)))

        base, net = float(self.service_rate(0)), self.slope() + self.patience_rate
        if net <= 1e-6 * self.patience_rate:
            raise ModelError(
                f"The QED approximation needs the service rate to fall more slowly "
                f"({-self.slope():.4g}) than the patience rate ({self.patience_rate:.4g}). "
                "Use qd_approximation, or exact."
            )
        offered, sd = self.arrival_rate / base, math.sqrt(base / net)
        z = (self.servers - offered) / math.sqrt(offered) * sd
        idle = sd * hazard(-z / sd)
        p_wait = idle / (idle + hazard(z))
        further = hazard(z + 1 / (sd * math.sqrt(self.servers)))
        leaving = (1 - hazard(z) / further if further else 1.0) * self.patience_rate / net
        return {"p_wait": p_wait, "p_abandon": leaving * p_wait}

    def qd(self) -> list[dict[str, float]]:
        """A Gaussian peak at each stable equilibrium. Its `barrier` is the log of its height over
        that of the nearest valley, for each server."""
        from scipy.integrate import quad

        def drift(y: float) -> float:
            deaths = float(self._deaths(np.array(y * self.servers)))
            return math.log(self.arrival_rate / deaths)

        equilibria, peaks = self.equilibria(), []
        valleys = [each.in_system / self.servers for each in equilibria if not each.stable]
        for mode in (each.in_system for each in equilibria if each.stable):
            y = mode / self.servers
            pull = self.slope(y - 1) + self.patience_rate if y > 1 else float(self.service_rate(0))
            barrier = math.inf
            if valleys:
                valley = min(valleys, key=lambda each: abs(each - y))
                kink = [1.0] if min(y, valley) < 1 < max(y, valley) else None
                barrier = abs(quad(drift, *sorted((valley, y)), points=kink)[0])
            peaks.append({"mode": mode, "variance": self.arrival_rate / pull, "barrier": barrier})
        return peaks
