"""Laws on finitely many values."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from gpusim.distributions.law import Biased, Law, Nodes
from gpusim.distributions.recipe import Family, Recipe, alias_table
from gpusim.errors import ModelError
from gpusim.measures import Time, Unit
from gpusim.parameters import Floats, NonNegatives
from gpusim.units import seconds_per


class _Finite(Law):
    _discrete: ClassVar[bool] = True
    _light_tailed: ClassVar[bool] = True

    @property
    def _atoms(self) -> Nodes:
        """The distinct values that can occur, in order, and their chances."""
        raise NotImplementedError

    @cached_property
    def mean(self) -> float:
        values, chances = self._atoms
        return float((values * chances).sum())

    @cached_property
    def variance(self) -> float:
        values, chances = self._atoms
        return float(((values - self.mean) ** 2 * chances).sum())

    @property
    def _support(self) -> tuple[float, float]:
        values, _ = self._atoms
        return float(values[0]), float(values[-1])

    def _weighted(self, weights: Floats | float) -> Recipe:
        values, chances = self._atoms
        if len(values) == 1:
            return Recipe(Family.CONSTANT, shift=values[0])
        return Recipe(Family.TABLE, table=alias_table(values, chances * weights))

    def _recipe(self) -> Recipe:
        return self._weighted(1.0)

    def _size_biased(self) -> Recipe:
        return self._weighted(self._atoms[0])

    def _biased(self, power: float) -> Biased:
        values, chances = self._atoms
        return self._weighted(values**power), 0.0, float((chances * values**power).sum())

    def _tilted(self, s: float) -> Recipe:
        return self._weighted(np.exp(s * (self._atoms[0] - self._support[bool(s > 0)])))

    def _tilt_cost(self, s: float) -> float:
        return 0.0

    def _tail(self, cut: float) -> tuple[float, float]:
        values, chances = self._beyond(cut)
        return float(chances.sum()), float((chances * values).sum())

    def _tail_square(self, cut: float) -> float:
        values, chances = self._beyond(cut)
        return float((chances * values * values).sum())

    def _beyond(self, cut: float) -> Nodes:
        values, chances = self._atoms
        count = np.searchsorted(values, cut, side="right")
        return values[count:], chances[count:]

    def _nodes(self, cut: float) -> Nodes:
        values, chances = self._atoms
        count = np.searchsorted(values, cut, side="right")
        return values[:count], chances[:count]


class Deterministic(_Finite):
    """Always `value`."""

    _short_tailed: ClassVar[bool] = True

    value: Time

    @property
    def _atoms(self) -> Nodes:
        return np.array([self.value]), np.ones(1)


class Empirical(_Finite):
    """One of `values`, each equally likely or in proportion to `weights`. Order does not matter.

    `unit`, such as "min", is that of the values.
    """

    values: NonNegatives
    weights: NonNegatives | None = None
    unit: Unit | None = None

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.values):
            raise ModelError(
                f"Empirical has {len(self.values):,} values and {len(self.weights):,} weights. "
                "Give one weight for every value."
            )
        if self.weights is not None and not self.weights.any():
            raise ModelError("Empirical weights are all 0. At least one must be positive.")
        return self

    def _unit_uses(self) -> Iterator[tuple[str, bool]]:
        yield "values", self.unit is not None

    @cached_property
    def _atoms(self) -> Nodes:
        times = self.values * seconds_per(self.unit or "s")
        if self.weights is None:
            values, counts = np.unique(times, return_counts=True)
            return values, counts / len(times)
        values, groups = np.unique(times, return_inverse=True)
        totals = np.bincount(groups, self.weights)
        return values[totals > 0], totals[totals > 0] / totals.sum()
