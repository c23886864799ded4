"""`Network`: its parameters and outputs."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import model_validator

from gpusim.backends.kernel import Kernel
from gpusim.distributions.tails import Tail
from gpusim.errors import ModelError
from gpusim.models.alternatives import Alternative
from gpusim.models.base import Glance, KnownAnswer, Model
from gpusim.models.network import checks, known, picture, tails
from gpusim.models.network.layout import Layout
from gpusim.models.network.parts import MOST_CLASSES, MOST_STATIONS, Customers, Station, by_name
from gpusim.models.network.simulation import Simulation
from gpusim.models.parts.citations import GLYNN_RHEE
from gpusim.parameters import Floats
from gpusim.stats.outputs import Output

_HEADLINES = ("utilization", "wait", "service_level", "sojourn", "in_system")
_HEADLINES_IF_POSSIBLE = ("p_lost", "p_abandon")


class Network(Model):
    """Stations, and classes of customers who go from step to step among them.

    A quantity is "in_system[doctors]" for a station, "sojourn[urgent]" for a class, or
    "wait[walk_in.doctors]" for a step. Without brackets, it has a row for each.

    Args:
        stations: Each `Station` by its name, up to 1,000 of them.
        classes: Each class of `Customers` by its name, up to 200 with 2,000 steps in all.

    Example:
        >>> import gpusim as gs
        >>> steps = {
        ...     "desk": gs.Step(service=gs.Exponential(mean=0.5), then="doctors"),
        ...     "doctors": gs.Step(service=gs.Exponential(mean=1)),
        ... }
        >>> clinic = gs.Network(
        ...     stations={"desk": gs.Station(servers=1), "doctors": gs.Station(servers=2)},
        ...     classes={"all": gs.Customers(arrivals=gs.Exponential(rate=1), steps=steps)},
        ... )
        >>> round(gs.estimate(clinic, "sojourn[all]", seed=1)["sojourn[all]"].mean, 1)
        2.3
    """

    stations: Annotated[Any, by_name(Station, MOST_STATIONS)]
    classes: Annotated[Any, by_name(Customers, MOST_CLASSES)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.check(_layout(self))
        return self

    @property
    def _simulation(self) -> Simulation:
        return _simulation(self)

    @property
    def _ordered_names(self) -> list[str]:
        layout = self._simulation.layout
        skills = (
            f"{layout.steps[x.step].name}.{layout.stations[x.station].name}" for x in layout.skills
        )
        return [*self.stations, *skills]

    @property
    def _has_draws(self) -> bool:
        return False

    def _sampler(self) -> Kernel:
        raise no_draws("A Network")

    def _outputs(self) -> dict[str, Output]:
        return dict(self._simulation.outputs)

    def _outline(self) -> Kernel:
        return self._simulation.outline()

    def _alternatives(self) -> list[Alternative]:
        return [self._simulation.alternative()]

    @property
    def _time_scale(self) -> float:
        guess = self._simulation.guess
        return float(guess.offered.sum() / (guess.rates.sum() or 1)) or 1.0

    def _atoms(self, output: str, low: float, high: float) -> Floats:
        return self._simulation.atoms(output, low, high)

    def _input_tails(self) -> list[Tail]:
        return tails.watched(self._simulation.layout, self._simulation.guess)

    def _picture(self, asked: Sequence[str], glance: Glance) -> dict[str, Any]:
        return picture.diagram(self._simulation)

    def _citations(self) -> tuple[str, ...]:
        return (GLYNN_RHEE,)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        return [KnownAnswer(name, cls(**keys), truths) for name, keys, truths in known.cases()]


def no_draws(what: str) -> ModelError:
    return ModelError(
        f"{what} has no exact draws: it is estimated by lagged coupling, which gives unbiased "
        "averages but no stationary state. So sample, stretch, functions of the draws and the "
        "distributions of counts are not offered. Use estimate, for means and chances and for "
        "quantiles of wait and sojourn."
    )


@lru_cache(maxsize=8)
def _layout(network: Network) -> Layout:
    return Layout(network.stations, network.classes)


@lru_cache(maxsize=8)
def _simulation(network: Network) -> Simulation:
    simulation = Simulation(_layout(network))
    answers: dict[str, Any] = simulation.scores.answers()
    possible = [
        x for x in _HEADLINES_IF_POSSIBLE if not all(row.is_known for row in answers[x].values())
    ]
    simulation.offer(answers, headlines=(*_HEADLINES, *possible))
    return simulation
