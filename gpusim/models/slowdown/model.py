"""`SlowdownQueue`: its parameters, outputs and analysis."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from gpusim.backends.kernel import Kernel
from gpusim.errors import ModelError
from gpusim.measures import PositiveTime, Rate
from gpusim.models.base import KnownAnswer, Model
from gpusim.models.parts import finite_law
from gpusim.models.slowdown import memory
from gpusim.models.slowdown.chain import Chain, Equilibrium
from gpusim.models.slowdown.rates import RateCurve, ServiceRate, Slowdown
from gpusim.parameters import Floats, whole
from gpusim.stats.outputs import Output

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Count = Annotated[int, whole(1, 10_000_000)]
_STARTS = ("low start", "high start")


class SlowdownQueue(Model):
    """An Erlang-A queue whose servers slow down as the line grows.

    Args:
        arrival_rate, patience_rate: Of Poisson arrivals, and of each waiting customer's leaving.
        servers: How many servers there are.
        service_rate: A rate, a `Slowdown`, or a function of the congestion.
        driver: What the congestion is. "line": the line's length for each server, just now.
            "agent": its average over the last `lag`. "customer": the customer's own wait.
        horizon: For "agent" and "customer", the length of the runs from a low and a high start.
        steps: For those, the points of `in_system_path` to keep.
        capacity: For "line", the number present at which arrivals are turned away.
        threshold, raised_patience_rate: For "line": with more than `threshold` present, those
            who wait leave at this rate.
    """

    arrival_rate: Rate
    servers: Count
    service_rate: ServiceRate
    patience_rate: Rate
    driver: Literal["line", "agent", "customer"] = "line"
    lag: PositiveTime | None = None
    horizon: PositiveTime | None = None
    steps: Annotated[int, whole(1, 1_000_000)] | None = None
    capacity: Count | None = None
    threshold: Count | None = None
    raised_patience_rate: Rate | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        given = {name for name, value in self._given().items() if value is not None}
        needed = {"line": set(), "agent": {"lag", "horizon"}, "customer": {"horizon"}}[self.driver]
        policy = {"capacity", "threshold", "raised_patience_rate"}
        allowed = policy if self.driver == "line" else needed | {"steps"}
        for name in sorted(needed - given):
            raise ModelError(f'The driver "{self.driver}" needs a {name}.')
        for name in sorted(given & (policy | {"lag", "horizon", "steps"}) - allowed):
            raise ModelError(f'The driver "{self.driver}" takes no {name}.')
        if (self.threshold is None) != (self.raised_patience_rate is None):
            raise ModelError("Give threshold and raised_patience_rate together.")
        self._sampler()  # It checks the service rate wherever it is needed.
        return self

    @cached_property
    def _chain(self) -> Chain:
        return Chain(
            self.arrival_rate,
            self.servers,
            RateCurve(self.service_rate),
            self.patience_rate,
            self.threshold or math.inf,
            self.raised_patience_rate or 0.0,
            self.capacity or math.inf,
        )

    def _analysed(self, with_policy: bool = False) -> Chain:
        if self.driver != "line":
            raise ModelError('Only the driver "line" has closed forms. Use estimate.')
        if not with_policy and (self.threshold or self.capacity):
            raise ModelError("This analysis is of a queue with no threshold and no capacity.")
        return self._chain

    def stationary_law(self) -> Floats:
        """P(0 present), P(1 present)..., without simulation."""
        return self._analysed(with_policy=True).law.copy()

    def exact(self) -> dict[str, float]:
        """The mean of every output, without simulation."""
        return self._analysed(with_policy=True).means()

    def equilibria(self) -> list[Equilibrium]:
        """The rest points of the fluid limit, in order, as (in_system, stable)."""
        return self._analysed().equilibria()

    def is_bistable(self) -> bool:
        return sum(each.stable for each in self.equilibria()) > 1

    def qed_approximation(self) -> dict[str, float]:
        """`p_wait` and `p_abandon` under square-root staffing and a mild slowdown."""
        return self._analysed().qed()

    def qd_approximation(self) -> list[dict[str, float]]:
        """The `mode` and `variance` of each peak, for many servers, and its `barrier`:
        the peak is about exp(servers * barrier) times as likely as the valley."""
        return self._analysed().qd()

    def policies(self) -> "pd.DataFrame":
        """Three cures for a bistable queue, each evaluated exactly."""
        import pandas as pd

        chain = self._analysed()
        valleys = [math.floor(each.in_system) for each in chain.equilibria() if not each.stable]
        if not valleys:
            raise ModelError("This queue has one equilibrium, so there is no second one to cure.")
        cures: dict[str, dict[str, Any]] = {
            "none": {},
            "A: more servers": {"servers": chain.safe_servers()},
            "B: less patience": {
                "threshold": valleys[0],
                "raised_patience_rate": max(-chain.slope(), self.patience_rate),
            },
            "C: turn away": {"capacity": valleys[0]},
        }
        rows = {
            name: {"servers": self.servers}
            | cure
            | {"blocking": 0.0}
            | replace(chain, **cure).means()
            for name, cure in cures.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    def _outputs(self) -> dict[str, Output]:
        outputs = {
            "p_wait": Output(
                "is admitted and has to wait", kind="event", view="at arrivals", headline=True
            ),
            "p_abandon": Output(
                "abandonments for each arrival", kind="number", view="at arrivals", headline=True
            ),
            "in_system": Output(
                "customers present", kind="count", view="time average", headline=True
            ),
        }
        if self.driver == "line":
            outputs["in_queue"] = Output("customers in line", kind="count", view="time average")
            if self.capacity:
                outputs["blocking"] = Output(
                    "is turned away", kind="event", view="at arrivals", headline=True
                )
            return outputs
        outputs = {
            name: replace(output, kind="number", guarantee="approximate", labels=_STARTS)
            for name, output in outputs.items()
        }
        path = Output("customers present after each step", kind="count", guarantee="approximate")
        return outputs | ({"in_system_path": path} if self.steps else {})

    def _sampler(self) -> Kernel:
        if self.horizon:
            return memory.kernel(self._chain, self.lag or 0.0, self.horizon, self.steps or 0)
        return finite_law.kernel(self._chain.law, **self._chain.by_state())

    def _plot_draws(self, draws: Mapping[str, Any], axes: "Axes") -> None:
        if self.horizon and self.steps and "in_system_path" in draws:
            times = np.linspace(0, self.horizon, self.steps + 1)[1:]
            for start, label in enumerate(_STARTS):
                paths = draws["in_system_path"][:3, start].T
                axes.plot(times, paths, color=f"C{start}", linewidth=0.7)[0].set_label(label)
            axes.set(xlabel="time", ylabel="customers present")
        else:
            labels = _STARTS if self.horizon else "draws"
            axes.hist(draws["in_system"], bins=60, density=True, label=labels)
            axes.set(xlabel="customers present", ylabel="probability")
            if not self.horizon:
                likely = np.flatnonzero(self._chain.law > 1e-4 * self._chain.law.max())
                axes.plot(likely, self._chain.law[likely], label="exact")
        axes.legend(frameon=False)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        slowing = Slowdown(base=1, floor=0.6, sensitivity=1)
        # Section 6.1.2 of Dong's thesis, recomputed.
        thesis = cls(arrival_rate=500, servers=512, service_rate=slowing, patience_rate=0.3)
        cases = [
            KnownAnswer("slowdown", thesis, {"p_wait": 0.574154412, "p_abandon": 0.0247359994})
        ]
        # When patience and service share one rate, each customer leaves at that rate wherever they
        # are. The starts hold 3 and 10, so the mean present is 3 + (0 or 7) exp(-t).
        plain = cls(arrival_rate=3, servers=4, service_rate=1, patience_rate=1)
        truths = {"in_system": 3 + np.array([0, 7]) * -math.expm1(-4) / 4}
        for driver in ({"driver": "customer"}, {"driver": "agent", "lag": 1}):
            model = plain._replace(horizon=4, steps=2, **driver)
            cases.append(KnownAnswer(f"{model.driver}-driven slowdown", model, truths))
        return cases
