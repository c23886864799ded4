"""`LossNetwork` and its routes."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.distributions import Erlang, Exponential, Uniform
from gpusim.distributions.tails import Tail
from gpusim.errors import ModelError
from gpusim.models.base import BackwardModel, KnownAnswer, Stretch
from gpusim.models.loss import kernels
from gpusim.models.parts.customer_stream import infinite_work_cautions
from gpusim.models.parts.traffic import Durations
from gpusim.parameters import Parameters, array
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Statistic

MOST_ROUTES = 10_000

WholeNumbers = Annotated[
    Any,
    array("a whole number from 0 to 1e9", lambda x: (x >= 0) & (x <= 1e9) & (x == np.floor(x))),
]


class Route(Parameters):
    """A stream of calls, each of which needs one circuit on every one of its links.

    Args:
        links: The links that it uses, numbered from 0.
        arrivals: The distribution of the times between its calls.
        service: The distribution of the length of a call.
    """

    links: WholeNumbers
    arrivals: Durations
    service: Durations

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        links, uses = np.unique(self.links, return_counts=True)
        if uses.max() > 1:
            raise ModelError(
                f"A route names link {links[uses.argmax()]:.0f} more than once. A call takes one "
                "circuit on each of its links, so name each once."
            )
        self._derive(links=tuple(map(int, self.links)))
        return self


def _routes(value: Any) -> tuple[Route, ...]:
    if not (isinstance(value, list | tuple) and 1 <= len(value) <= MOST_ROUTES):
        raise ValueError(f"must be a list of 1 to {MOST_ROUTES:,} routes")
    routes = []
    for number, item in enumerate(value):
        if not isinstance(item, Route | Mapping):
            raise ValueError("must each be a Route(links=..., arrivals=..., service=...)")
        try:
            routes.append(item if isinstance(item, Route) else Route(**item))
        except ModelError as error:
            raise ModelError(f"route {number}: {error}") from None
    return tuple(routes)


class LossNetwork(BackwardModel):
    """Links shared by routes. A call is lost unless every link on its route has a free circuit.

    Args:
        capacities: The number of circuits on each link.
        routes: A list of `Route`.
    """

    capacities: WholeNumbers
    routes: Annotated[Any, PlainValidator(_routes)]

    @model_validator(mode="after")
    def _check_routes(self) -> Self:
        count = len(self.capacities)
        for number, route in enumerate(self.routes):
            if max(route.links) >= count:
                raise ModelError(
                    f"Route {number} goes through link {max(route.links)}, which does not exist: "
                    f"links are numbered from 0, so the last is {count - 1}. Correct the route, "
                    "or add to capacities."
                )
        self._derive(capacities=tuple(map(int, self.capacities)))
        return self

    def _outputs(self) -> dict[str, Output]:
        return {
            "blocking": Output(
                "a call on each route is lost", kind="event", view="at arrivals", headline=True
            ),
            "in_system": Output(
                "calls in progress on each route", kind="count", view="time average", headline=True
            ),
            "route": Output(
                "the route of each call in progress", kind="count", view="time average"
            ),
            "residual": Output(
                "the time left of each call in progress", kind="time", view="time average"
            ),
        }

    def _sampler(self) -> Kernel:
        return kernels.sampler(self)

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        return kernels.stretch(self, statistics)

    def _input_tails(self) -> list[Tail]:
        services = dict.fromkeys(Tail("long calls", each.service) for each in self.routes)
        return [*services, *dict.fromkeys(Tail("long gaps", each.arrivals) for each in self.routes)]

    def _cautions(self) -> list[str]:
        wildest = max((route.service for route in self.routes), key=lambda law: law.variance)
        cautions = infinite_work_cautions(service=wildest)
        if len(self.routes) > 1 and any(r.arrivals._tail_index <= 2 for r in self.routes):
            cautions.append(
                "The gaps of a route have infinite variance, so the expected work of looking back "
                "to its last call is infinite: a long run of draws may stop at the work limit."
            )
        return cautions

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # Product form on links 0 and 1: the states none, first, second, both and through each have
        # weight 1. On link 2, a call is lost if the last gap was shorter than an exponential time.
        poisson, service = Exponential(rate=1), Uniform(low=0.5, high=1.5)
        routes = [Route(links=on, arrivals=poisson, service=service) for on in ([0], [1], [0, 1])]
        routes.append(Route(links=[2], arrivals=Erlang(shape=2, mean=1), service=poisson))
        truths = {
            "blocking": [3 / 5, 3 / 5, 4 / 5, 4 / 9],
            "in_system": [2 / 5, 2 / 5, 1 / 5, 5 / 9],
        }
        model = cls(capacities=[1, 1, 1], routes=routes)
        return [KnownAnswer("Three links, product form and Palm", model, truths)]
