"""The constants of cuda_kernels/day/day.hpp."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import enumeration, pack
from gpusim.distributions.recipe import Family, Recipe, alias_table, gamma_recipe
from gpusim.models.alternatives import Coupling, Lag
from gpusim.models.day.scores import Sum
from gpusim.models.parts import service_levels
from gpusim.stats.statistics import Ratio, Statistic

if TYPE_CHECKING:
    from gpusim.models.day.model import Day

SHORTEST = 10  # Days that the first copy runs alone.
_GIVE_UP_AFTER = 200


def unit_steps(day: "Day") -> int:
    return math.ceil(day._expected.sum()) + 4 * len(day._expected) + 2 * int(day._roster.max())


def sampler(day: "Day", columns: Mapping[str, Sum]) -> Kernel:
    return kernel(day, columns, Lag(1, unit_steps(day), coupled=False))


def coupling(day: "Day", statistics: Sequence[Statistic]) -> Coupling:
    columns = {each.key: _sums(day, each) for each in statistics}
    memory = math.ceil(min(day._handling.max() / day.interval / len(day._expected), 1e6))
    return Coupling(
        lambda lag: kernel(day, columns, lag),
        unit_steps(day),
        shortest=SHORTEST * memory,
        longest=100 * SHORTEST * memory,
        # With patience, a day that is overloaded throughout never forgets when its servers began.
        give_up_after=_GIVE_UP_AFTER * memory if day.patience else None,
    )


def kernel(day: "Day", columns: Mapping[str, Sum | list[Sum]], lag: Lag) -> Kernel:
    roster, totals = day._roster, enumeration("DayTotal")
    sums = [x for each in columns.values() for x in ([each] if isinstance(each, Sum) else each)]
    parameters = {
        "lag": lag,
        "roster": {
            "interval": day.interval,
            "servers": roster,
            "most": roster.max(),
            "repeats": day.repeats,
            "overtime": day.shift_end == "overtime",
        },
        "arrivals": day._expected,
        "paces": day._paces,
        "unit_exponential": Recipe(Family.EXPONENTIAL),
        "busyness": _busyness(day),
        "service": day.service._recipe(),
        "wrap_up": day.wrap_up and day.wrap_up._recipe(),
        "patience": day.patience and day.patience._recipe(),
        "has_wrap_up": bool(day.wrap_up),
        "has_patience": bool(day.patience),
        "wait_limit": math.inf if day.wait_limit is None else day.wait_limit,
        "short_abandon": service_levels.at_once(day.short_abandon),
        "columns": [
            {
                "constants": np.full(each.shape or 1, each.constant, dtype=float),
                "terms": [
                    {"total": totals[f"day_{name}"], "factors": factors}
                    for name, factors in each.factors.items()
                ],
            }
            for each in sums
        ],
    }
    shapes = {
        name: each.shape if isinstance(each, Sum) else (len(each), *each[0].shape)
        for name, each in columns.items()
    }
    work = (lag.warm_up + lag.length + 4 * lag.coupled) * (lag.unit_steps + len(roster))
    return Kernel(
        "day",
        pack("DayParameters", parameters),
        shapes | ({"meeting": ()} if day.repeats else {}),
        work,
        scratch=8 * (len(totals) * (len(roster) + 1) + 6 * int(roster.max())) + 4096,
        longest=2 * work + 1e3 * lag.coupled * lag.unit_steps,
    )


def _sums(day: "Day", statistic: Statistic) -> Sum | list[Sum]:
    own = day._scores[statistic.source].sum
    if not (isinstance(statistic, Ratio) and statistic.output.given):
        return own
    given = day._scores[statistic.output.given].sum
    return [own, given, own.less(statistic.guess, given)]


def _busyness(day: "Day") -> Recipe:
    if day.busyness is not None:
        sizes = day.busyness / day.busyness.mean()
        return Recipe(Family.TABLE, table=alias_table(sizes, np.ones(len(sizes))))
    if day.busyness_cv < 1e-6:
        return Recipe(Family.CONSTANT, shift=1.0)
    return gamma_recipe(day.busyness_cv**-2, day.busyness_cv**2)
