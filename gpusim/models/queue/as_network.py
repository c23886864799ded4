"""A queue that has no exact sampler, as a network of one station."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from gpusim.models.network.answers import Answer, Fraction
from gpusim.models.network.layout import Layout
from gpusim.models.network.parts import Customers, Station, Step
from gpusim.models.network.simulation import Simulation

if TYPE_CHECKING:
    from gpusim.models.queue.model import Queue


@lru_cache(maxsize=8)
def as_network(queue: "Queue") -> Simulation:
    """Waits are those of the customers who get in. Chances of loss are shares of all arrivals."""
    station = Station(
        servers=queue.servers, waiting_room=queue.waiting_room, discipline=queue.discipline
    )
    step = Step(service=queue.service, patience=queue.patience)
    layout = Layout(
        {"line": station}, {"all": Customers(arrivals=queue.arrivals, steps={"line": step})}
    )
    layout.steps[0] = replace(layout.steps[0], limits=tuple(queue._station.limits.tolist()))

    simulation = Simulation(layout)
    scores = simulation.scores
    own = scores.of_station(0)
    answers: dict[str, Answer] = {k: x for k, x in own.items() if k != "p_blocked"}
    if labels := queue._station.limit_labels:
        answers["service_level"] = {x: scores.service_level([0], at) for at, x in enumerate(labels)}
    served = own["throughput"].numerator
    answers["p_served"] = Fraction(
        "p_served", own["wait"].subject, served, own["p_lost"].denominator
    )
    answers["served_wait"] = scores.served_wait(0)
    impossible = {name for name in ("p_lost", "p_abandon") if own[name].is_known}
    simulation.offer(
        answers, answers.keys() - {"throughput", "p_served", "served_wait", *impossible}
    )
    return simulation
