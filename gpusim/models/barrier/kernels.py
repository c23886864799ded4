"""The raw kernel, and the stratified estimator that a pilot chooses and allocates."""

import itertools
import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.models.barrier.contract import Contract
from gpusim.models.base import Pilot, Stretch
from gpusim.parameters import Floats
from gpusim.stats import controls, strata

PRICES = ("knock_out", "knock_in", "vanilla")

_PILOT_RUNS = 2000  # In each stratum.
_MOST_RANGES = 8


class Route(IntEnum):
    RAW = 0
    KNOCK_OUT = 1
    KNOCK_IN = 2


def raw(contract: Contract) -> Kernel:
    columns = dict.fromkeys((*PRICES, "growth"), ())
    return _kernel(contract, columns, 1 + contract.mean_jumps, route=Route.RAW)


def _kernel(contract: Contract, columns: Any, work: float, **settings: Any) -> Kernel:
    low, high = contract.paying_alive
    defaults = {"needs_vanilla": True, "strata": [], "without_jumps": None, "itemised": False}
    derived = {"low": low, "high": high, "jump": contract.jump._recipe()}
    fields = vars(contract) | derived | {"jump_moments": _moments(contract)} | defaults | settings
    scratch = int(16 * contract.mean_jumps) + 256
    return Kernel("barrier_option", pack("BarrierParameters", fields), columns, work, scratch)


def _moments(contract: Contract) -> list[float]:
    """Those of a jump whose controls have a finite variance, and one that floats can hold."""
    jump = contract.jump
    moments = jump.mean, jump.variance + jump.mean**2, jump._third_moment
    usable = (
        jump._tail_index > 2 * order and contract.mean_jumps * abs(math.log(moment)) < 20
        for order, moment in enumerate(moments, 1)
    )
    return list(itertools.compress(moments, itertools.takewhile(bool, usable)))


def _ranges(mean: float) -> list[dict[str, Any]]:
    """Strata of the number of jumps from 1 up, with both tails."""
    from scipy.special import pdtr, pdtrc

    def stratum(first: int, last: int, weight: float) -> dict[str, Any]:
        log_chance = first * math.log(mean) - mean - math.lgamma(first + 1)
        share = math.exp(log_chance) / weight
        return {"weight": weight, "first": first, "last": last, "chance_of_first": share}

    if mean == 0:
        return []
    low, high = max(int(mean - 3 * mean**0.5), 1), max(int(mean + 3 * mean**0.5), 1)
    edges = range(low, high + 1, -(-(high + 1 - low) // _MOST_RANGES))
    ranges = [stratum(low - 1, 1, pdtr(low - 1, mean) - math.exp(-mean))] if low > 1 else []
    for first, after in itertools.pairwise(edges):
        ranges.append(stratum(first, after - 1, pdtrc(first - 1, mean) - pdtrc(after - 1, mean)))
    return [*ranges, stratum(edges[-1], 2**62, pdtrc(edges[-1] - 1, mean))]


class _Stratified:
    def __init__(self, contract: Contract, route: Route, wanted: Sequence[str]) -> None:
        self._contract, self._route = contract, route
        self._wanted = [PRICES.index(name) for name in wanted]
        self._needs_vanilla = set(wanted) != {route.name.lower()}
        self._ranges = _ranges(contract.mean_jumps)
        self._controls = len(_moments(contract))
        self._weights = np.array([each["weight"] for each in self._ranges])
        jumps = np.array([each["first"] for each in self._ranges])
        self._costs = 2 + self._needs_vanilla + jumps * (2 if route is Route.KNOCK_IN else 1.2)
        self.spreads = np.empty((len(self._ranges), len(wanted)))  # Weighted, after the controls.
        self.means = np.zeros(len(wanted))

    def measure(self, pilot: Pilot) -> None:
        count = len(self._ranges)
        columns = pilot(self._kernel(np.ones(count, int), itemised=True), _PILOT_RUNS)
        for index in range(count):
            rows = columns["strata"][:, index]
            self.spreads[index] = np.sqrt(controls.fit(rows[:, self._wanted], rows[:, 3:]).variance)
        self.means = np.array([columns[PRICES[each]].mean() for each in self._wanted])

    def effort(self) -> Floats:
        """Steps times variance for each price, at its own best allocation."""
        return (self.spreads * np.sqrt(self._costs)[:, None]).sum(axis=0) ** 2

    def stretch(self, scales: Floats) -> Stretch:
        spreads = np.sqrt(((self.spreads / scales) ** 2).sum(axis=1))

        def allocation(runs: int) -> Any:
            return (
                strata.allocate(runs, self._weights, spreads, self._costs) if self._ranges else []
            )

        cost = max(float((allocation(1000) * self._costs).sum()) / 1000, 1)
        return Stretch(lambda runs: self._kernel(allocation(runs)), cost, shortest=64)

    def _kernel(self, runs: Any, itemised: bool = False) -> Kernel:
        contract, count = self._contract, len(self._ranges)
        columns: dict[str, tuple[int, ...]] = (
            {"strata": (count, 3 + self._controls)}
            if itemised
            else {"controls": (count * self._controls,)}
        )
        weight = math.exp(-contract.mean_jumps)
        return _kernel(
            contract,
            columns | dict.fromkeys(PRICES, ()),
            1 + float((runs * self._costs).sum()),
            route=self._route,
            needs_vanilla=self._needs_vanilla,
            strata=[each | {"runs": n} for each, n in zip(self._ranges, runs, strict=True)],
            without_jumps={name: weight * x for name, x in contract.without_jumps().items()},
            itemised=itemised,
        )


def stratified(
    contract: Contract, routes: Sequence[Route], wanted: Sequence[str], pilot: Pilot
) -> Stretch:
    """The route that reaches a relative tolerance soonest on the hardest of the wanted prices."""
    candidates = [_Stratified(contract, route, wanted) for route in routes]
    for candidate in candidates:
        candidate.measure(pilot)
    efforts = np.array([candidate.effort() for candidate in candidates])
    means = np.array([candidate.means for candidate in candidates])
    best_means = np.abs(means[efforts.argmin(axis=0), np.arange(len(wanted))])
    scales = np.maximum(best_means, 1e-12 * contract.discounted_strike)
    return candidates[(efforts / scales**2).max(axis=1).argmin()].stretch(scales)
