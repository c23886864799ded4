"""`NSystem`: its parameters, its policies and its cost."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions import Deterministic, Exponential, Weibull
from gpusim.distributions.tails import Shocks, Tail
from gpusim.errors import ModelError
from gpusim.measures import Rate, RateOrZero
from gpusim.models.base import Glance, KnownAnswer, Model
from gpusim.models.n_system import bellman
from gpusim.models.parts.traffic import Durations
from gpusim.parameters import Converted, NonNegative, Positive, whole
from gpusim.stats.outputs import Output

_LOAD_TOLERANCE = 0.01

_HELPS = {"prefers_class_0": True, "never_idles": True}
_HELPS_ONLY_ABOVE_STOCK = {"prefers_class_0": True, "never_idles": False}
_OWN_CLASS_FIRST = {"prefers_class_0": False, "never_idles": True}


class NSystem(Model):
    """Two classes who renege, and two servers: server 0 serves class 0, and server 1 either.

    Args:
        arrivals: The distributions of the gaps of class 0 and class 1.
        services: The distributions for server 0 on class 0, server 1 on class 0, and server 1 on
            class 1.
        reneging_rates: Of each waiting job, by class.
        holding_costs, reneging_costs: For each job and unit of time, and for each that reneges.
        discount_rate: Of the cost.
        scale: r in the heavy-traffic sequence. Reneging and discounting are divided by r^2, and
            the cost by r^3.
        policy: For server 1. "threshold" follows the Brownian control problem.
        threshold: Overrides the workload at which that policy switches.
        safety_stock: Overrides the jobs of class 0 that server 1 leaves for server 0.
    """

    arrivals: Converted[tuple[Durations, Durations]]
    services: Converted[tuple[Durations, Durations, Durations]]
    reneging_rates: Converted[tuple[RateOrZero, RateOrZero]]
    holding_costs: Converted[tuple[NonNegative, NonNegative]]
    reneging_costs: Converted[tuple[NonNegative, NonNegative]] = (0.0, 0.0)
    discount_rate: Rate
    scale: Positive = 1.0
    policy: Literal["threshold", "class_0_first", "class_1_first"] = "threshold"
    threshold: NonNegative | None = None
    safety_stock: Annotated[int, whole(0, 10**9)] | None = None

    @model_validator(mode="after")
    def _check_policy(self) -> Self:
        if self.policy != "threshold" and self.threshold is not None:
            raise ModelError(f'The policy "{self.policy}" takes no threshold.')
        self._rule()
        return self

    @property
    def _rates(self) -> list[float]:
        return [1 / law.mean for law in (*self.arrivals, *self.services)]

    @property
    def _work_ratio(self) -> float:
        return self.services[2].mean / self.services[1].mean

    @property
    def _costs(self) -> list[float]:
        parts = zip(self.holding_costs, self.reneging_costs, self.reneging_rates, strict=True)
        return [holding + each * rate for holding, each, rate in parts]

    def bellman(self) -> bellman.Solution:
        """The solution of the heavy-traffic limit, in which a threshold is `scale` times smaller.

        Its fields are `threshold`, `value`, `cheaper_class` and `static_values`.
        """
        first, second, own, helping, other = self._rates
        load = (first - own) / helping + second / other
        variations = [law.variance / law.mean**2 for law in (*self.arrivals, *self.services)]
        shares = first, self._work_ratio**2 * second, own, first - own, self._work_ratio**2 * second
        variance = sum(share * each for share, each in zip(shares, variations, strict=True))
        if first <= own or abs(load - 1) > _LOAD_TOLERANCE or not 0 < variance < math.inf:
            raise ModelError(
                f"The threshold comes from heavy traffic: class 0 must overload server 0 (its load "
                f"is {first / own:.4g}), the rest must load server 1 at 1 (it is {load:.4g}), and "
                "the distributions need some finite variance. Give threshold and safety_stock "
                'yourself, or choose the policy "class_0_first" or "class_1_first".'
            )
        costs, rates = self._costs, self.reneging_rates
        return bellman.solve(
            (
                bellman.Buffer(costs[0], rates[0], variance, self.discount_rate),
                bellman.Buffer(costs[1] / self._work_ratio, rates[1], variance, self.discount_rate),
            )
        )

    def _rule(self) -> dict[str, Any]:
        """Table 5.1 of Ghamami's thesis, with a safety stock in its Definition 5.3 too."""
        stock, threshold = self.safety_stock, self.threshold
        if self.policy != "threshold":
            zone = _HELPS if self.policy == "class_0_first" else _OWN_CLASS_FIRST
            return {"threshold": 0, "safety_stock": stock or 0, "below": zone, "above": zone}
        if threshold is None:
            threshold = float(np.floor(self.scale * self.bellman().threshold))
        class_1_is_cheaper = self._costs[1] / self._work_ratio < self._costs[0]
        if stock is None:
            # It must grow like the log of the time scale, and faster when server 0 is only just
            # overloaded.
            first, _, own, _, _ = self._rates
            ticks = self.scale * math.sqrt(own / self.discount_rate)
            stock = int(1.3 * math.log(max(ticks, 1)) / math.log(first / own)) if first > own else 0
            if class_1_is_cheaper:  # The stock acts only below the threshold.
                stock = int(min(stock, threshold / 2 + 1))
        below, above = (
            (_HELPS_ONLY_ABOVE_STOCK, _OWN_CLASS_FIRST)
            if class_1_is_cheaper
            else (_OWN_CLASS_FIRST, _HELPS)
        )
        return {"threshold": threshold, "safety_stock": stock, "below": below, "above": above}

    def _outputs(self) -> dict[str, Output]:
        return {
            "cost": Output("discounted cost from empty", headline=True),
            "cost_by_class": Output("the part of each class"),
        }

    def _sampler(self) -> Kernel:
        laws, slowing = (*self.arrivals, *self.services), self.scale**2
        markovian = all(isinstance(law, Exponential) for law in laws)
        parameters = self._rule() | {
            "laws": [law._recipe() for law in laws],
            "rates": self._rates if markovian else [],
            "reneging_rates": [rate / slowing for rate in self.reneging_rates],
            "discount_rate": self.discount_rate / slowing,
            "work_ratio": self._work_ratio,
            "weights": [cost / self.scale**3 for cost in self._costs],
        }
        events = 2 * sum(self._rates[:2]) * slowing / self.discount_rate
        return Kernel(
            "n_system",
            pack("NSystemParameters", parameters),
            {"cost": (), "cost_by_class": (2,)},
            expected_work=1 + events * (1 if markovian else 2),
            scratch=8,
        )

    def _picture(self, asked: Sequence[str], glance: Glance) -> dict[str, Any]:
        rule = self._rule()
        threshold = rule["threshold"] if math.isfinite(rule["threshold"]) else 0
        size = int(min(2 * max(threshold, rule["safety_stock"], 5), 500))
        second, first = np.indices((size, size))
        above = first + self._work_ratio * second > rule["threshold"]
        zone = {key: np.where(above, rule["above"][key], rule["below"][key]) for key in _HELPS}
        wanted = zone["prefers_class_0"] & (first > rule["safety_stock"])
        helps = (wanted | zone["never_idles"] & (second == 0)) & (first >= 2)
        return {
            "kind": "zones",
            "title": "What server 1 does",
            "across": "jobs of class 0",
            "up": "jobs of class 1",
            "zones": ["idles", "serves class 1", "serves class 0"],
            "rows": ["".join(map(str, row)) for row in np.where(helps, 2, second > 0).tolist()],
        }

    def _input_tails(self) -> list[Tail]:
        """A job costs no more than if it were never served."""
        discount = self.discount_rate / self.scale**2
        classes = zip(self.arrivals, self._costs, self.reneging_rates, strict=True)
        return [
            Shocks(
                "arrivals",
                Deterministic(value=cost / self.scale / (self.discount_rate + reneging)),
                rate=1 / gaps.mean / discount,
            )
            for gaps, cost, reneging in classes
        ]

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # When every job leaves at the rate 1, served or not, each class is an infinite-server queue
        # and its discounted occupancy is arrival rate / (discount (discount + 1)).
        cases = {"chain": Exponential(mean=1), "clocks": Weibull(shape=1, scale=1)}
        return [
            KnownAnswer(
                f"N-system, by its {name}",
                cls(
                    arrivals=(Exponential(rate=1.3), Exponential(rate=0.7)),
                    services=(service, service, service),
                    reneging_rates=(1, 1),
                    holding_costs=(1, 3),
                    discount_rate=0.5,
                    policy="class_0_first",
                ),
                {"cost_by_class": np.array([1.3, 3 * 0.7]) / (0.5 * 1.5)},
            )
            for name, service in cases.items()
        ]
