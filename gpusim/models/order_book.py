"""The limit order book of chapter 3 of Chen's thesis (2014)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions import Lomax, Uniform
from gpusim.distributions.tilting import largest
from gpusim.errors import ModelError
from gpusim.models.base import KnownAnswer, Model
from gpusim.models.parts import finite_law
from gpusim.models.parts.traffic import Durations
from gpusim.parameters import Floats, NonNegative, NonNegatives, Positive, Real, number, whole
from gpusim.stats.outputs import Output

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Chance = Annotated[float, PlainValidator(number("above 0, at most 1", lambda x: 0 < x <= 1))]
_RELAXATIONS = 20


class OrderBook(Model):
    """The spread and the mid price at trades: stationary, or as paths up to a `horizon`.

    Give `order_rate`, `imbalance` and `move`, or the `drift` and `variance` that they imply.

    Args:
        order_rate: Of market orders.
        move, move_chance: A quote makes a small move with this chance, whose size has this
            distribution.
        imbalance: How much more often those moves narrow the spread.
        drift, variance: For a unit of time, the spread's pull towards 0 and its variance.
        jump_rate: Of jumps on each side. A jump multiplies the spread by 1 + V / 2 or 1 - V / 2.
        jump, jump_cutoff: The distribution of V, given that it is below the cutoff (or 1, to
            narrow).
        scale, tick: The discrete model in place of the limit: `scale` times as many orders, with
            moves that are sqrt(scale) times smaller and whole numbers of ticks.
        horizon, steps, spread, mid_price: The length of a path, its points to keep, and its start.
        spread_limit: `p_tight` is the chance that the spread is at most this.
        warm_up: For the stationary spread, the time to run from the distribution that it has
            without jumps.
    """

    order_rate: Positive | None = None
    imbalance: Positive | None = None
    move: Durations | None = None
    move_chance: Chance = 1.0
    drift: Positive | None = None
    variance: Positive | None = None
    jump_rate: NonNegative = 0.0
    jump: Durations | None = None
    jump_cutoff: Positive = 1.0
    scale: Positive | None = None
    tick: Positive | None = None
    horizon: Positive | None = None
    steps: Annotated[int, whole(1, 1_000_000)] | None = None
    spread: NonNegative = 0.0
    mid_price: Real = 0.0
    spread_limit: NonNegative | None = None
    warm_up: Positive | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self._one_of(("order_rate", "imbalance", "move"), ("drift", "variance"))
        unused = {"warm_up"} if self.horizon else {"steps", "spread", "mid_price"}
        for name in sorted(unused & self.model_fields_set):
            raise ModelError(f"{name} is for a model with{'out' * bool(self.horizon)} a horizon.")
        if self._in_seconds or not math.isfinite(self._diffusion[1]):
            raise ModelError(
                "move and jump are distributions of prices, with no unit and a finite variance."
            )
        if self.jump_rate and not (
            self.jump and self.jump._tail(min(self.jump_cutoff, 1))[0] < 0.99
        ):
            raise ModelError(
                "With a jump_rate, give jump: a distribution with weight below 1 and the cutoff."
            )
        if self.tick and not self.scale:
            raise ModelError("tick belongs to the discrete model. Give its scale too.")
        if self.scale and not (self.order_rate and self.imbalance):
            raise ModelError("The discrete model needs order_rate, imbalance and move.")
        if self.scale and self.order_rate and self.imbalance:
            least = max(self.imbalance**2, self.jump_rate / self.order_rate)
            if self.scale < least:
                raise ModelError(f"scale must be at least {least:.4g}, or a chance would pass 1.")
        if not self.horizon and self._tail_index == 0:
            raise ModelError(
                "Jumps widen the spread too much for a stationary distribution. Lower jump_cutoff, "
                "or give a horizon."
            )
        return self

    @property
    def _diffusion(self) -> tuple[float, float]:
        """The drift and the variance, by Theorem 3.4.3."""
        if not (self.move and self.order_rate and self.imbalance):
            return self.drift or 0.0, self.variance or 0.0
        moves = 2 * self.order_rate * self.move_chance
        return moves * self.imbalance * self.move.mean, moves * (
            self.move.variance + self.move.mean**2
        )

    @property
    def _tail_index(self) -> float:
        """The k with E (1 + V / 2)^k = 1, or 0 if there is none."""
        if not (self.jump and self.jump_rate):
            return math.inf
        if self.jump._tail(1)[0] == self.jump._tail(self.jump_cutoff)[0]:
            return 1.0  # V is symmetric.
        sides = []
        for sign, cut in ((1, self.jump_cutoff), (-1, 1.0)):
            edges = np.append(0, np.geomspace(1e-6 * cut, cut, 400))
            chances, masses = -np.diff([self.jump._tail(edge) for edge in edges], axis=0).T
            sizes = np.clip(masses / np.maximum(chances, 1e-300), edges[:-1], edges[1:])
            sides.append((np.log1p(sign * sizes / 2), chances / (1 - self.jump._tail(cut)[0])))

        def contracts(order: float) -> bool:
            logs = (np.minimum(order * logs, 700) for logs, _ in sides)
            moment = sum((np.expm1(x) * w).sum() for x, (_, w) in zip(logs, sides, strict=True))
            return order < 1e3 and moment < 0

        return round(largest(contracts, 1.0), 6)

    def _outputs(self) -> dict[str, Output]:
        exact = self.horizon or not (self.jump_rate or self.scale)
        kind = Output("", view=None if self.horizon else "time average")
        kind = replace(kind, guarantee="unbiased" if exact else "approximate", headline=True)
        tail = math.inf if self.horizon else self._tail_index
        outputs = {}
        if self.steps:
            outputs["spread_path"] = Output("from time 0, at each step")
            outputs["mid_price_path"] = Output("the same")
        outputs["spread"] = replace(kind, description="ask less bid", tail_index=tail)
        if self.spread_limit is not None:
            outputs["p_tight"] = replace(kind, description="at most spread_limit", kind="event")
        if self.horizon:
            outputs["mid_price"] = Output("at the horizon")
        return outputs

    def _sampler(self) -> Kernel:
        drift, variance = self._diffusion
        steps, scale = self.steps or 1, self.scale or 1.0
        trade_rate = (self.order_rate or 0) * scale if self.scale else 0.0
        time = self.horizon or self.warm_up or _RELAXATIONS * variance / drift**2
        jump = self.jump._recipe() if self.jump else None
        parameters = {
            "spread": self.spread if self.horizon else -variance / (2 * drift),
            "mid_price": self.mid_price,
            "step": time / steps,
            "steps": steps,
            "keeps_path": bool(self.steps),
            "spread_limits": [] if self.spread_limit is None else [self.spread_limit],
            "widening": jump and replace(jump, ceiling=self.jump_cutoff),
            "narrowing": jump and replace(jump, ceiling=1.0),
            "drift": drift,
            "variance": variance,
            "jump_rate": self.jump_rate,
            "trade_rate": trade_rate,
            "jump_chance": self.jump_rate / trade_rate if trade_rate else 0,
            "move_chance": self.move_chance,
            "inward_chance": (1 + (self.imbalance or 0) / math.sqrt(scale)) / 2,
            "move": self.move and self.move._recipe(),
            "move_scale": 1 / math.sqrt(scale),
            "tick": self.tick or 1e-300,
        }
        columns = {name: (steps + 1,) if "path" in name else () for name in self._outputs()}
        work = 2 * (steps + time * (trade_rate or 2 * self.jump_rate))
        return Kernel(
            "order_book", pack("OrderBookParameters", parameters), columns, work, 8 * steps + 8
        )

    def _has_spread(self, name: str) -> bool:
        return name == "spread"

    def _plot_draws(self, draws: Mapping[str, Any], axes: "Axes") -> None:
        if self.horizon and "spread_path" in draws and "mid_price_path" in draws:
            middle, half = draws["mid_price_path"][0], draws["spread_path"][0] / 2
            times = np.linspace(0, self.horizon, len(middle))
            axes.fill_between(times, middle - half, middle + half, alpha=0.3, label="bid to ask")
            axes.plot(times, middle, linewidth=0.8, label="mid price")
            axes.set(xlabel="time", ylabel="price")
        else:
            spreads = np.sort(draws["spread"])
            axes.semilogy(spreads, np.arange(len(spreads), 0, -1) / len(spreads), label="draws")
            axes.set(xlabel="spread", ylabel="chance of a wider one")
        axes.legend(frameon=False)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # Far from 0, symmetric jumps and moves leave the mean spread falling at the drift.
        orders: dict[str, Any] = {
            "order_rate": 9,
            "imbalance": 0.25,
            "move": Uniform(low=0, high=0.02),
        }
        jumps: dict[str, Any] = {"jump_rate": 2, "jump": Lomax(shape=1.8, scale=0.02)}
        path = cls(**orders, **jumps, horizon=1, steps=2, spread=5, mid_price=100)
        return [
            KnownAnswer("spread without jumps", cls(drift=2, variance=1), {"spread": 0.25}),
            KnownAnswer("order book, limit", path, {"spread": 5 - 0.045, "mid_price": 100}),
            KnownAnswer("order book, discrete", path._replace(scale=4), {"mid_price": 100}),
        ]


class PriceIncrement(Model):
    """The change in the best quote from one trade to the next, in ticks.

    Orders come and go much faster than trades, so each tick is an infinite-server queue, and the
    quote moves to the first that is not empty.

    Args:
        placement: The share of limit orders placed at each tick, from `lowest_tick` outwards.
        order_rate, cancellation_rates: Of limit orders, and of each one that stands at a tick.
        patience_ratio: In place of those: P(increment >= i) = (share from i on) ** this.
    """

    placement: NonNegatives
    lowest_tick: Annotated[int, whole(-(10**9), 10**9)] = 0
    order_rate: Positive | None = None
    cancellation_rates: NonNegatives | None = None
    patience_ratio: Positive | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self._one_of(("order_rate", "cancellation_rates"), ("patience_ratio",))
        if abs(self.placement.sum() - 1) > 1e-6:
            raise ModelError(f"placement must sum to 1, not {self.placement.sum():.7g}.")
        rates = self.cancellation_rates
        if rates is not None and not (len(rates) == len(self.placement) and rates.all()):
            raise ModelError("Give one positive cancellation rate for each tick of placement.")
        return self

    def law(self) -> Floats:
        """The chance of each tick from `lowest_tick`. One more entry is for an empty book."""
        shares = self.placement / self.placement.sum()
        if self.patience_ratio:
            beyond = np.append(np.cumsum(shares[::-1])[::-1], 0) ** self.patience_ratio
        else:
            standing = shares * self.order_rate / self.cancellation_rates
            beyond = np.exp(-np.append(0, np.cumsum(standing)))
        return -np.diff(beyond, append=0)

    def _outputs(self) -> dict[str, Output]:
        return {"increment": Output("in ticks, outwards", headline=True)}

    def _sampler(self) -> Kernel:
        law = self.law()
        return finite_law.kernel(law, increment=self.lowest_tick + np.arange(len(law)))

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        model = cls(placement=[0.5, 0.25, 0.25], lowest_tick=-1, patience_ratio=2)
        return [KnownAnswer("price increment", model, {"increment": -1 + 0.5**2 + 0.25**2})]
