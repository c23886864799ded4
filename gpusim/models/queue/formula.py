"""Guesses at a queue's answers, which steer the search for servers and the tilts of a log."""

import bisect
import math

import numpy as np

from gpusim.distributions.law import Law
from gpusim.models.parts.traffic import MOST_SERVERS
from gpusim.models.queue.station import Station
from gpusim.parameters import Floats


class Formula:
    """Exact for Poisson arrivals and exponential service, with any patience.

    The wait V of an endlessly patient customer then has density proportional to
    λ exp(λ E min(patience, x) − cμx), beside an atom of 1 / B(c − 1) at 0, where B is Erlang's loss
    formula (Baccelli and Hébuterne, "On queues with impatient customers"). For other laws, V is
    stretched by their variability.
    """

    def __init__(self, station: Station) -> None:
        gaps, service, patience = station.gaps, station.service, station.patience
        self._station, offered = station, station.offered_load
        variability = (gaps.variance / gaps.mean**2 + service.variance / service.mean**2) / 2
        self._stretch = 1.0 if patience else min(max(variability, 0.1), 100)

        edges = np.append(0, np.geomspace(1e-7, 1e5, 600))  # In mean services.
        self._widths, self._times = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        self._stays = _share_staying(patience, edges * service.mean)
        self._waited = np.cumsum(self._stays * self._widths) - self._stays * self._widths / 2
        limit = station.limits.min(initial=math.inf) / service.mean
        self._in_time = np.clip((limit - edges[:-1]) / self._widths, 0, 1)

        counts = np.arange(min(math.ceil(offered + 12 * math.sqrt(offered) + 20), MOST_SERVERS))
        log_poisson = counts * math.log(offered) - np.cumsum(np.log(np.maximum(counts, 1)))
        self._log_atoms = np.logaddexp.accumulate(log_poisson) - log_poisson

    def fewest(self, name: str, limit: float) -> int:
        if name == "utilization" and not self._station.patience:
            return math.ceil(min(self._station.offered_load / limit, MOST_SERVERS))

        def suffices(servers: int) -> bool:
            value = self._value(name, servers)
            return value >= limit if name == "service_level" else value <= limit

        most = len(self._log_atoms)
        least = 1 if self._station.patience else min(self._station.fewest_servers, most)
        return bisect.bisect_left(range(most), True, lo=least, key=suffices)

    def corrected(self, name: str, limit: float, servers: int, seen: float) -> int:
        """`fewest`, given that a run with `servers` showed the value `seen`.

        Bursts change the spare capacity that is needed by a nearly constant factor.
        """
        offered = self._station.offered_load
        if name == "utilization":
            return math.ceil(servers * seen / limit)
        needed, alike = self.fewest(name, limit), self.fewest(name, seen)
        if min(servers, needed, alike) < offered + 2:
            return servers + needed - alike
        return round(offered + (needed - offered) * (servers - offered) / (alike - offered))

    def badness(self, name: str) -> float:
        """Something that grows as this output worsens, with the station's own servers."""
        station, servers = self._station, min(self._station.servers, len(self._log_atoms))
        if name in ("p_abandon", "p_served", "blocking", "p_lost", "p_full"):
            value = self._value("p_abandon", servers) or self._value("p_wait", servers)
        elif name == "service_level":
            value = self._masses(servers) @ (1 - self._stays * self._in_time)
        elif name in ("p_wait", "served_wait", "utilization"):
            value = self._value(name, servers)
        else:
            value = self._value("wait", servers)
            if name != "wait" and name != "in_queue":
                value += station.service.mean * (1 - self._value("p_abandon", servers))
            value /= station.gaps.mean if name.startswith(("in_", "busy")) else 1
        return math.log(value if value > 1e-280 else station.load)

    def _masses(self, servers: int) -> Floats:
        offered, stretch = self._station.offered_load, self._stretch
        logs = (offered * self._waited - servers * self._times) / stretch
        logs += np.log(offered * self._widths / stretch)
        return np.exp(logs - np.logaddexp.reduce(logs, initial=self._log_atoms[servers - 1]))

    def _value(self, name: str, servers: int) -> float:
        masses, service = self._masses(servers), self._station.service.mean
        lost = float(masses @ (1 - self._stays))
        if name == "service_level":
            return 1 - masses @ (1 - self._stays * self._in_time)
        if name == "wait":
            return masses @ self._waited * service
        if name == "served_wait":
            return masses @ (self._stays * self._times) * service / max(1 - lost, 1e-12)
        if name == "utilization":
            return self._station.offered_load * (1 - lost) / servers
        return masses.sum() if name == "p_wait" else lost


def _share_staying(patience: Law | None, edges: Floats) -> Floats:
    """The chance that patience outlasts a time in each cell. It is smooth in the edges."""
    if patience is None:
        return np.ones(len(edges) - 1)
    if not patience._discrete:
        return np.array([patience._tail(x)[0] for x in (edges[1:] + edges[:-1]) / 2])
    values, chances = patience._nodes(math.inf)
    limited = np.cumsum(np.diff(values, prepend=0) * np.cumsum(chances[::-1])[::-1])
    means = np.interp(edges, np.append(0, values), np.append(0, limited))
    return np.clip(np.diff(means) / np.diff(edges), 0, 1)
