"""One named station of a network, as the search for a staffing sees a queue."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusim.distributions import Deterministic, Exponential
from gpusim.errors import ModelError, unknown
from gpusim.models.network import Network
from gpusim.models.parts.traffic import MOST_SERVERS
from gpusim.models.queue.station import Station
from gpusim.stats.outputs import Output
from gpusim.studies.designs import variant


class AtStation:
    """A bare name, such as "wait", means this station's. Its own number of servers is ignored."""

    _has_draws = False

    def __init__(self, network: Any, name: object) -> None:
        stations = network.get("stations") if isinstance(network, Mapping) else network.stations
        names = list(map(str, stations)) if isinstance(stations, Mapping) else []
        if name is None:
            raise ModelError(
                f"Say which station to staff, with station: one of {', '.join(names)}."
            )
        if name not in names:
            raise unknown("station", name, names)
        self.name, self._path = str(name), f"stations.{name}.servers"
        built = variant(network, {self._path: MOST_SERVERS})
        assert isinstance(built, Network)
        self._network, self._in_seconds = built, built._in_seconds
        self._station = self._in_isolation()
        self.service = self._station.service

    def _replace(self, servers: int) -> Any:
        return variant(self._network, {self._path: servers})

    def _outputs(self) -> dict[str, Output]:
        outputs, own = self._network._outputs(), f"[{self.name}]"
        found = {name.removesuffix(own): x for name, x in outputs.items() if name.endswith(own)}
        if self._is_limited:
            found["blocking"] = found["p_lost"]
        return {k: x for k, x in found.items() if k != "p_abandon" or self._is_impatient}

    def quantity(self, name: str) -> str:
        return name if "[" in name else f"{'p_lost' if name == 'blocking' else name}[{self.name}]"

    def identity(self) -> list[Any]:
        return [self._network._to_data(), self._network._ordered_names, self.name]

    def _in_isolation(self) -> Station:
        """A Markovian queue with about its load, which only suggests where to begin."""
        simulation = self._network._simulation
        layout, guess = simulation.layout, simulation.guess
        at = list(self._network.stations).index(self.name)
        steps, skills = [layout.steps[step] for step in layout.lines_at[at]], layout.skills_at[at]
        mean = float(np.mean([layout.skills[skill].law.mean for skill in skills]))
        patience = next((step.patience for step in steps if step.patience), None)
        limits = tuple(limit for step in steps for limit in step.limits)
        self._is_impatient = patience is not None
        self._is_limited = any(np.isfinite(layout.places(step)) for step in layout.lines_at[at])
        return Station(
            Exponential(mean=mean / max(float(guess.offered[at]), 1e-3)),
            Exponential(mean=mean),
            MOST_SERVERS,
            limits or None,
            patience or (Deterministic(value=0) if self._is_limited else None),
        )
