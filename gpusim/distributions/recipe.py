"""How a kernel draws from a law: the Python side of `Law` in cuda_kernels/random/law.hpp."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from gpusim.parameters import Floats


class Family(IntEnum):
    CONSTANT = 0
    UNIFORM = 1
    RAMP = 2
    EXPONENTIAL = 3
    GAMMA = 4
    TABLE = 5
    TABLE_EXPONENTIAL = 6
    TABLE_GAMMA = 7
    LOG_NORMAL = 8
    PARETO = 9
    WEIBULL = 10
    GAMMA_POWER = 11
    SMALL_GAMMA = 12
    GAMMA_RATIO = 13


@dataclass(frozen=True, eq=False)
class Recipe:
    family: Family
    shift: float = 0.0
    scale: float = 1.0
    power: float = 0.0
    shape: float = 1.0  # Of the gamma variate, if the family has one. At least 1.
    table: Floats = field(default_factory=lambda: np.empty((0, 3)))
    ceiling: float = math.inf
    tilt: float = 0.0
    anchor: float = 0.0

    @property
    def gamma_shape(self) -> dict[str, float]:
        d = self.shape - 1 / 3
        return {"d": d, "c": 1 / math.sqrt(9 * d)}

    @property
    def restricted(self) -> bool:
        return bool(self.tilt != 0 or self.ceiling < math.inf)


def gamma_recipe(shape: float, scale: float) -> Recipe:
    if shape == 1:
        return Recipe(Family.EXPONENTIAL, scale=scale)
    if shape < 1:
        return Recipe(Family.SMALL_GAMMA, scale=scale, shape=shape + 1, power=1 / shape)
    return Recipe(Family.GAMMA, scale=scale, shape=shape)


def alias_table(values: Floats, weights: Floats) -> Floats:
    """Walker's table, as rows of (threshold, value, alias), built without a Python loop.

    Cells that are under-full are topped up in turn from the first over-full one that still has a
    surplus. When that donor falls short itself, the next donor tops it up.
    """
    fill = weights * (len(weights) / weights.sum())
    is_donor = fill >= min(1.0, fill.max())
    takers, donors = np.flatnonzero(~is_donor), np.flatnonzero(is_donor)
    taken = np.concatenate([[0.0], np.cumsum(1 - fill[takers])])
    surplus = np.cumsum(fill[donors] - 1)

    threshold, alias = fill.copy(), np.empty(len(fill), dtype=np.intp)
    last = len(donors) - 1
    alias[takers] = donors[np.minimum(np.searchsorted(surplus, taken[:-1], side="right"), last)]
    given = taken[np.minimum(np.searchsorted(taken, surplus), len(takers))]
    threshold[donors] = 1 + surplus - given
    alias[donors] = donors[np.minimum(np.arange(1, last + 2), last)]
    return np.column_stack([threshold, values, values[alias]])
