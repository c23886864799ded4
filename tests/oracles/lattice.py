"""GI/GI/c with whole-number times, from the Kiefer–Wolfowitz chain of sorted workloads.

Laws map values to probabilities, and may include zero. At a tie, departures go before arrivals.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from tests.oracles.chains import NEGLIGIBLE, SteadyState, explore


@dataclass(frozen=True, kw_only=True)
class LatticeSteadyState(SteadyState):
    """An arrival finds the row `workloads[i]` with probability `workload_pmf[i]`."""

    workloads: np.ndarray
    workload_pmf: np.ndarray
    wait_pmf: np.ndarray


def lattice_queue(gap, service, servers, longest_wait=150):
    def moves_from(workload):
        for (a, p), (s, q) in product(gap.items(), service.items()):
            after = sorted([workload[0] + s, *workload[1:]])
            drain = max(a, after[0] - longest_wait)
            yield tuple(max(work - drain, 0) for work in after), p * q

    workloads, law = explore((0,) * servers, moves_from)
    wait_pmf = np.bincount(workloads[:, 0], law)
    assert wait_pmf[longest_wait:].sum() < NEGLIGIBLE, f"waits pass {longest_wait} too often"

    # At a random time, the whole part of the time since the last arrival is j with
    # probability P(A > j) / E A. At an arrival, that time is a gap.
    gap_pmf = np.bincount(list(gap), list(gap.values()))
    age_pmf = 1 - np.cumsum(gap_pmf)[:-1]
    age_pmf /= age_pmf.sum()

    def number_pmf(elapsed_pmf):
        """The number in system, an independent time after an arrival."""
        busy_pmf = np.zeros(servers + 1)
        for (elapsed, p), (s, q) in product(enumerate(elapsed_pmf), service.items()):
            busy = np.sum(workloads + s * (np.arange(servers) == 0) > elapsed, axis=1)
            busy_pmf += p * q * np.bincount(busy, law, minlength=servers + 1)
        # At least k are queued if the kth latest arrival has a wait longer than its age.
        waits_longer = np.cumsum(wait_pmf[::-1])[::-1] - wait_pmf
        at_least = [busy_pmf[servers]]
        while at_least[-1] > NEGLIGIBLE:
            elapsed_pmf = elapsed_pmf[: len(wait_pmf)]
            at_least.append(elapsed_pmf @ waits_longer[: len(elapsed_pmf)])
            elapsed_pmf = np.convolve(elapsed_pmf, gap_pmf)
        return np.append(busy_pmf[:servers], -np.diff(at_least, append=0))

    return LatticeSteadyState(
        servers,
        at_arrival=number_pmf(gap_pmf),
        in_time=number_pmf(age_pmf),
        mean_wait=law @ workloads[:, 0],
        workloads=workloads,
        workload_pmf=law,
        wait_pmf=wait_pmf,
    )
