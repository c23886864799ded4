"""`BrownianMotion`, and what its reflection shares with it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from gpusim.backends.kernel import Kernel
from gpusim.errors import ModelError
from gpusim.models.base import KnownAnswer, Stretch
from gpusim.models.parts.reflection import SquareMatrix
from gpusim.models.paths.base import Coordinates
from gpusim.models.paths.diffusion import Diffusion, DiffusionModel, Dynamics, Sensitivity
from gpusim.models.paths.functionals import SUMMARIES
from gpusim.parameters import Floats
from gpusim.stats.statistics import Statistic

_ROUNDING = 1e-10  # In a correlation.


class BrownianModel(DiffusionModel):
    """A single number for `drift` or `start` serves every coordinate."""

    drift: Coordinates = 0.0
    covariance: SquareMatrix | None = None
    start: Coordinates = 0.0

    def _sizes(self) -> dict[str, int]:
        """Of the parameters that have one."""
        sizes = {name: np.shape(getattr(self, name)) for name in ("drift", "start", "covariance")}
        return {name: shape[0] for name, shape in sizes.items() if shape}

    @cached_property
    def _start(self) -> Floats:
        sizes = self._sizes()
        if len(set(sizes.values())) > 1:
            each = ", ".join(f"{name} has {size}" for name, size in sizes.items())
            raise ModelError(f"The numbers of coordinates must agree, but {each}.")
        size = max(sizes.values(), default=1)
        listed = size > 1 or np.ndim(self.drift) or np.ndim(self.start)
        return np.full((size,) if listed else (), self.start, dtype=np.float64)

    @property
    def _drift(self) -> Floats:
        return np.full(self._start.size, self.drift, dtype=np.float64)

    @cached_property
    def _factor(self) -> Floats:
        size = self._start.size
        return np.eye(size) if self.covariance is None else factorise(self.covariance)

    def _driven(self, dynamics: Dynamics, sensitivity: Sensitivity, **more: Any) -> Diffusion:
        factor = self._factor * math.sqrt(self.horizon)
        drift, cost = self._drift * self.horizon, cost_of(factor)
        return Diffusion(
            dynamics, factor.shape[1], cost, sensitivity, drift, sparse(factor), **more
        )


class BrownianMotion(BrownianModel):
    """Brownian paths that are surely within a tolerance, at all times up to the horizon.

    With the same seed, a smaller tolerance or more steps refine the same paths.

    Args:
        tolerance: The most by which any coordinate may be wrong.
        drift, covariance: For each unit of time. By default, 0 and the identity.
        start: The value at time 0.
        horizon: The last time.
        steps: The number of intervals in the output grid, a power of 2.
        keep_vertices: Whether to keep the whole polygon that is within the tolerance.
        functional: Gives the output of that name. It is an expression in terminal, maximum, minimum
            and average, or a list of them, or a function of the polygon's (times, values).
        lipschitz: The most that the functional changes, over the most that the path does. It bounds
            the bias. For an expression it is by default worked out, where it can be.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_tolerance()
        return self

    @property
    def _exact_on_grid(self) -> bool:
        return True

    @cached_property
    def _diffusion(self) -> Diffusion:
        gain = np.abs(self._factor).sum(axis=1).max() * math.sqrt(self.horizon)
        return self._driven(Dynamics.FREE, Sensitivity(noise=gain))

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        """The means of the summaries come from bridges, with no levels and no bias."""
        multilevel = super()._stretch(statistics)
        if not multilevel or any(each.source not in SUMMARIES for each in statistics):
            return multilevel
        bridged = replace(self._diffusion, dynamics=Dynamics.BRIDGED)
        columns = dict.fromkeys(SUMMARIES, self._start.shape)

        def kernel(terms: int) -> Kernel:
            own = bridged.kernel(self._resolution(terms), columns)
            return replace(own, expected_work=terms * self._start.size)

        exact = tuple(
            replace(each, output=replace(each.output, guarantee="unbiased", bias_bound=0.0))
            for each in statistics
        )
        return Stretch(kernel, 4 * self._start.size, statistics=exact)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        model = cls(drift=1, tolerance=0.4, steps=4)
        # E max = 2 Phi(1) + phi(1) - 1/2, by the reflection principle.
        below, density = (1 + math.erf(math.sqrt(0.5))) / 2, math.exp(-0.5) / math.sqrt(2 * math.pi)
        truths = {"terminal": 1, "average": 0.5, "maximum": 2 * below + density - 0.5}
        call = model._replace(functional="max(terminal - 1, 0)")
        return [
            KnownAnswer("Brownian motion with drift", model, truths),
            KnownAnswer("Brownian functional", call, {"functional": 1 / math.sqrt(2 * math.pi)}),
        ]


def factorise(covariance: Floats) -> Floats:
    """A with A A^T = covariance, and a column for each noise, by pivoted Cholesky."""
    variances = np.diag(covariance)
    scales = np.sqrt(np.where(variances != 0, np.abs(variances), 1))
    rest = covariance / np.outer(scales, scales)
    for i, j in np.argwhere(np.abs(rest - rest.T) > _ROUNDING)[:1]:
        raise ModelError(
            f"covariance must be symmetric, but [{i}][{j}] is {covariance[i, j]:g} and "
            f"[{j}][{i}] is {covariance[j, i]:g}."
        )
    if np.linalg.eigvalsh(rest)[0] < -_ROUNDING or covariance[variances == 0].any():
        raise ModelError(
            "covariance is not positive semidefinite: its least eigenvalue is "
            f"{np.linalg.eigvalsh(covariance)[0]:.4g}, so some sum of the coordinates would have a "
            "negative variance. Raise the diagonal, or make the other entries smaller."
        )
    columns = []
    while (left := np.diag(rest)).max() > _ROUNDING:
        pivot = np.argmax(left >= left.max() / 8)  # The first that is safe keeps a band sparse.
        columns.append(rest[:, pivot] / math.sqrt(left[pivot]))
        rest = rest - np.outer(columns[-1], columns[-1])
        rest[pivot], rest[:, pivot] = 0, 0
    return np.transpose(columns or [np.zeros(len(scales))]) * scales[:, None]


def sparse(matrix: Floats) -> list[list[dict[str, Any]]]:
    return [[{"column": j, "value": row[j]} for j in np.flatnonzero(row)] for row in matrix]


def cost_of(factor: Floats) -> int:
    """The steps that four vertices count as."""
    return max(factor.shape) + int(np.count_nonzero(factor)) // 16
