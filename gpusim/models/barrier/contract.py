"""A barrier option in terms of x = log(price / strike), and its price when nothing jumps."""

import math
from dataclasses import dataclass

from gpusim.distributions.law import Law


@dataclass(frozen=True)
class Contract:
    """The first fields of `BarrierParameters` in cuda_kernels/barrier/barrier_option.hpp."""

    start: float
    barrier: float
    side: float
    payoff: float
    discounted_strike: float
    drift: float
    volatility: float
    maturity: float
    mean_jumps: float
    jump: Law

    @property
    def paying(self) -> tuple[float, float]:
        """The ends at which the vanilla option pays."""
        return (0.0, math.inf) if self.payoff > 0 else (-math.inf, 0.0)

    @property
    def paying_alive(self) -> tuple[float, float]:
        """The ends at which the knock-out can pay. There are none if the barrier is crossed."""
        low, high = self.paying
        if self.side * (self.barrier - self.start) <= 0:
            return 0.0, 0.0
        if self.side > 0:
            return min(low, self.barrier), min(high, self.barrier)
        return max(low, self.barrier), max(high, self.barrier)

    def without_jumps(self) -> dict[str, float]:
        """By reflection: paths that touch the barrier weigh as much as a mirror image's."""
        low, high = self.paying
        alive_low, alive_high = self.paying_alive
        vanilla = self._value(self.start, low, high)
        if alive_low >= alive_high:
            return {"knock_out": 0.0, "knock_in": vanilla, "vanilla": vanilla}
        room = self.barrier - self.start
        mirror = self.barrier + room, alive_low, alive_high
        touched = self._value(*mirror, log_weight=2 * self.drift * room / self.volatility**2)
        beyond = self._value(
            self.start, *((alive_high, high) if self.side > 0 else (low, alive_low))
        )
        alive = self._value(self.start, alive_low, alive_high)
        return {"knock_out": alive - touched, "knock_in": touched + beyond, "vanilla": vanilla}

    def _value(self, start: float, low: float, high: float, log_weight: float = 0.0) -> float:
        """The discounted payoff over the ends between `low` and `high`."""
        sd = self.volatility * math.sqrt(self.maturity)
        mean = start + self.drift * self.maturity
        share = _log_chance((low - mean) / sd - sd, (high - mean) / sd - sd) + mean + sd * sd / 2
        cash = _log_chance((low - mean) / sd, (high - mean) / sd)
        gain = math.exp(share + log_weight) - math.exp(cash + log_weight)
        return self.discounted_strike * self.payoff * gain


def _log_chance(low: float, high: float) -> float:
    """log P(low < Z < high), which stays finite far out in either tail."""
    from scipy.special import log_ndtr

    if low >= high:
        return -math.inf
    if low + high > 0:
        low, high = -high, -low
    remainder = -math.expm1(log_ndtr(low) - log_ndtr(high))
    return float(log_ndtr(high)) + math.log(remainder) if remainder > 0 else -math.inf
