"""`BarrierOption`: its parameters and outputs."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import PlainValidator, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.distributions import Deterministic, Uniform
from gpusim.distributions.tails import Factors, Tail
from gpusim.errors import ModelError
from gpusim.models.barrier import kernels
from gpusim.models.barrier.contract import Contract
from gpusim.models.barrier.kernels import PRICES, Route
from gpusim.models.base import KnownAnswer, Model, Pilot, Stretch
from gpusim.models.parts.traffic import Durations
from gpusim.parameters import Positive, Real, number
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Mean, Statistic

_MOST_JUMPS = 10_000
_MOST_LOG_MOVE = 100

JumpRate = Annotated[float, PlainValidator(number("0 or more", lambda x: x == 0 or x >= 1e-30))]


class BarrierOption(Model):
    """A European option with a barrier, watched continuously, on a price that diffuses and jumps.

    Times and rates are plain numbers in one unit, usually years.

    Args:
        spot, strike, barrier: Prices.
        maturity: The time to expiry.
        rate: The interest rate, compounded continuously. Prices are risk-neutral.
        volatility: Of the diffusion.
        jump_rate: The rate of the Poisson process of jumps.
        jump: The distribution of the factor by which a jump multiplies the price.
        option: "call" or "put".
        direction: "up" if the barrier acts at or above its level, and "down" if at or below.
        method: "knock_out" or "knock_in" estimates that price, and the other by parity. "auto"
            lets a pilot choose between them, and "raw" averages plain paths.
    """

    spot: Positive
    strike: Positive
    barrier: Positive
    maturity: Positive
    rate: Real
    volatility: Positive
    jump_rate: JumpRate = 0.0
    jump: Durations | None = None
    option: Literal["call", "put"] = "call"
    direction: Literal["up", "down"] = "up"
    method: Literal["auto", "knock_out", "knock_in", "raw"] = "auto"

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.jump_rate and not self.jump:
            raise ModelError(
                "With a jump_rate, give jump: the distribution of the factor, such as Uniform."
            )
        if self.jump and self.jump._in_seconds:
            raise ModelError("jump is the distribution of a factor, so it has no unit.")
        jumps = self.jump_rate * self.maturity
        if jumps > _MOST_JUMPS:
            raise ModelError(
                f"A path would have {jumps:.3g} jumps, and the most is {_MOST_JUMPS:,}."
            )
        gain = jumps * abs(self.jump.mean - 1) if self.jump else 0
        move = gain + self.maturity * (abs(self.rate) + self.volatility**2)
        if move > _MOST_LOG_MOVE or self.volatility**2 * self.maturity < 1e-20:
            raise ModelError(
                "The price would move too much or too little for floating point. Rates and the "
                "volatility are shares (0.2 for 20%), in the time unit of the maturity."
            )
        return self

    @property
    def _contract(self) -> Contract:
        jump = self.jump or Deterministic(value=1)
        return Contract(
            start=math.log(self.spot / self.strike),
            barrier=math.log(self.barrier / self.strike),
            side=1 if self.direction == "up" else -1,
            payoff=1 if self.option == "call" else -1,
            discounted_strike=self.strike * math.exp(-self.rate * self.maturity),
            drift=self.rate - self.volatility**2 / 2 - self.jump_rate * (jump.mean - 1),
            volatility=self.volatility,
            maturity=self.maturity,
            mean_jumps=self.jump_rate * self.maturity,
            jump=jump,
        )

    def _outputs(self) -> dict[str, Output]:
        contract = self._contract
        low, high = contract.paying_alive
        growth_tail = contract.jump._tail_index if self.jump_rate else math.inf
        tail = growth_tail if self.option == "call" else math.inf
        bounded = self.option == "put" or self.direction == "up"
        most = contract.discounted_strike * max(
            abs(math.expm1(low)), abs(math.expm1(min(high, 700)))
        )
        return {
            "knock_out": Output(
                "discounted payoff if the barrier is never touched",
                headline=True,
                tail_index=math.inf if bounded else tail,
                identity=low >= high,
                rms_bound=0 if low >= high else most if bounded else math.inf,
            ),
            "knock_in": Output("the same if it is touched", headline=True, tail_index=tail),
            "vanilla": Output("the same either way", headline=True, tail_index=tail),
            "growth": Output("the final price over the spot", tail_index=growth_tail),
        }

    def _input_tails(self) -> list[Tail]:
        if not (self.jump and self.jump_rate):
            return []
        contract = self._contract
        rise, fall = (self.spot, 0) if self.option == "call" else (0, contract.discounted_strike)
        return [Factors("jumps", self.jump, rate=contract.mean_jumps, rise=rise, fall=fall)]

    def _sampler(self) -> Kernel:
        return kernels.raw(self._contract)

    def _tuned_stretch(self, statistics: Sequence[Statistic], pilot: Pilot) -> Stretch | None:
        served = all(isinstance(each, Mean) and each.source in PRICES for each in statistics)
        if self.method == "raw" or not served:
            return None
        low, high = self._contract.paying_alive
        routes = [Route.KNOCK_OUT, Route.KNOCK_IN]
        if low >= high:  # The knock-out is worth exactly 0, and parity would only add noise.
            routes = [Route.KNOCK_OUT]
        elif self.method != "auto":
            routes = [Route[self.method.upper()]]
        wanted = sorted({each.source for each in statistics})
        return kernels.stratified(self._contract, routes, wanted, pilot)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # Tables 1.2 and 1.4 of Ghamami's thesis, recomputed by finite differences and by Fourier
        # inversion.
        near = cls(
            spot=30,
            strike=34,
            barrier=45,
            maturity=1,
            rate=0.08,
            volatility=0.2,
            jump_rate=1,
            jump=Uniform(low=0.5, high=1.5),
        )
        far = near._replace(barrier=90)
        return [
            KnownAnswer("up-and-out call, near barrier", near, {"knock_out": 0.735651}),
            KnownAnswer(
                "up-and-out call, far barrier", far, {"knock_out": 3.340084, "vanilla": 3.478544}
            ),
        ]
