"""What theory says about a GI/GI/c queue before anything is simulated."""

import math
from dataclasses import dataclass

import numpy as np

from gpusim.distributions.law import Law
from gpusim.distributions.recipe import Family
from gpusim.models.parts import service_levels
from gpusim.models.parts.traffic import tie_width
from gpusim.parameters import Floats


@dataclass(frozen=True)
class Station:
    gaps: Law
    service: Law
    servers: int
    wait_limit: float | tuple[float, ...] | None = None
    patience: Law | None = None
    abandons: service_levels.Abandons = "missed"
    short_abandon: float | None = None

    @property
    def is_poisson(self) -> bool:
        return not self.gaps._discrete and self.gaps._recipe().family == Family.EXPONENTIAL

    @property
    def offered_load(self) -> float:
        return self.service.mean / self.gaps.mean

    @property
    def load(self) -> float:
        return self.offered_load / self.servers

    @property
    def fewest_servers(self) -> int:
        # A load of 1 is unstable even when rounding has put it just below.
        return math.floor(self.offered_load * (1 + 1e-14)) + 1

    @property
    def slack(self) -> float:
        """The mean idle time of all the servers, for each customer."""
        return self.servers * self.gaps.mean - self.service.mean

    @property
    def tie(self) -> float:
        return tie_width(self.gaps, self.service)

    @property
    def limits(self) -> Floats:
        return np.empty(0) if self.wait_limit is None else np.ravel(self.wait_limit)

    @property
    def wait_limits(self) -> Floats | None:
        """In the shape of the service level."""
        return None if self.wait_limit is None else np.asarray(self.wait_limit)

    @property
    def limit_labels(self) -> tuple[str, ...]:
        """Of the service levels, if there is a list of limits."""
        limits = self.wait_limit if isinstance(self.wait_limit, tuple) else ()
        return tuple(f"{limit:g}" for limit in limits)

    @property
    def excused_within(self) -> float:
        """Those who give up within this wait are no misses, unless `abandons` is "missed"."""
        who = (service_levels.IGNORED | service_levels.FORGIVEN)[self.abandons]
        return {
            "gave_up_at_once": service_levels.at_once(self.short_abandon),
            "gave_up_early": float(self.limits[0]),
            "gave_up": math.inf,
        }[who]

    @property
    def wait_tail_index(self) -> float:
        """A long wait needs enough huge services at once to leave too few servers for the load.

        Scheller-Wolf and Vesilo, "Structural interpretation and derivation of necessary and
        sufficient conditions for delay moments in FIFO multiserver queues".
        """
        spare = self.servers - self.fewest_servers + 1
        # With abandonment it needs a long patience too, and at least one huge service.
        patience = self.patience._tail_index if self.patience else 0
        return patience + max(spare, 1) * (self.service._tail_index - 1)

    @property
    def rms_wait_bound(self) -> float:
        """A bound on sqrt(E wait^2), from Kingman's argument.

        Taking the servers in turn is worse than one line, in the increasing convex order. That
        makes a single-server queue with steps U = S - (c gaps), whose Lindley equation gives
        2 |EU| EW <= Var U and 3 |EU| EW^2 <= ES^3 + 3 EW EU^2. Abandonment only shortens waits.
        """
        patience = self.patience
        most = math.sqrt(patience.variance + patience.mean**2) if patience else math.inf
        if self.servers < self.fewest_servers:
            return most
        variance = self.service.variance + self.servers * self.gaps.variance
        mean = variance / (2 * self.slack)
        square = self.service._third_moment / 3 + mean * (variance + self.slack**2)
        return min(math.sqrt(square / self.slack), most)
