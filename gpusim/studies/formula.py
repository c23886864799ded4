"""Guess the servers that a target needs. A guess affects the time taken, and not the answer."""

import bisect
import math

import numpy as np

from gpusim.models.parts.traffic import MOST_SERVERS
from gpusim.models.queue.station import Station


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
        times = self._times * service.mean
        self._stays = np.array([patience._tail(x)[0] if patience else 1.0 for x in times])
        self._waited = np.cumsum(self._stays * self._widths) - self._stays * self._widths / 2
        self._in_time = times <= station.limits.min(initial=math.inf)

        counts = np.arange(min(math.ceil(offered + 12 * math.sqrt(offered) + 20), MOST_SERVERS))
        log_poisson = counts * math.log(offered) - np.cumsum(np.log(np.maximum(counts, 1)))
        self._log_atoms = np.logaddexp.accumulate(log_poisson) - log_poisson

    def fewest(self, name: str, limit: float) -> int:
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
        needed, alike = self.fewest(name, limit), self.fewest(name, seen)
        if min(servers, needed, alike) < offered + 2:
            return servers + needed - alike
        return round(offered + (needed - offered) * (servers - offered) / (alike - offered))

    def _value(self, name: str, servers: int) -> float:
        offered, stretch = self._station.offered_load, self._stretch
        logs = (offered * self._waited - servers * self._times) / stretch
        logs += np.log(offered * self._widths / stretch)
        masses = np.exp(logs - np.logaddexp.reduce(logs, initial=self._log_atoms[servers - 1]))
        if name == "service_level":
            return 1 - masses @ (1 - self._stays * self._in_time)
        if name == "wait":
            return masses @ self._waited * self._station.service.mean
        return masses @ (1 - self._stays)
