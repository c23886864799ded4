"""`EulerBound`: what it would take to guarantee an Euler path of a general SDE.

The constants are those of Procedure A in Dong, "Studies in stochastic networks: efficient
Monte-Carlo methods, modeling and asymptotic analysis", chapter 4. They outgrow floating point, so
they are decimals.
"""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Self

from pydantic import model_validator

from gpusim.errors import ModelError
from gpusim.models.paths.limits import MOST_WORK
from gpusim.parameters import Fraction, Parameters, Positive, whole

_SIMULATED_LEVELS = 20


class _Request(Parameters):
    tolerance: Positive


class EulerBound(Parameters):
    """Euler's path on 2^level steps of [0, 1] is within constant * 2^(-level (2 alpha - beta)).

    The constant depends on the Brownian path. This one is for a typical path, with the most
    favourable bound on its Levy areas, so real paths need as many levels or more.

    Args:
        dimension: The number of coordinates.
        bound: On the drift and its derivative, and the diffusion and its first three.
        alpha, beta: Hölder exponents, with 1/3 < alpha < 1/2 and 1 - alpha < beta < 2 alpha.

    Example:
        >>> import gpusim as gs
        >>> gs.EulerBound(dimension=2, bound=1).level(0.1)
        545
    """

    dimension: Annotated[int, whole(1, 10_000)]
    bound: Positive
    alpha: Fraction = 0.45
    beta: Fraction = 0.56

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (0.334 <= self.alpha <= 0.499 and 1.001 - self.alpha <= self.beta < 2 * self.alpha):
            raise ModelError(
                "The exponents need 0.334 <= alpha <= 0.499 and 1.001 - alpha <= beta < 2 alpha, "
                f"not alpha={self.alpha:g} and beta={self.beta:g}."
            )
        return self

    @cached_property
    def path_norm(self) -> float:
        """K_alpha, a bound on the Hölder norm of the Brownian path.

        A simulated level contributes its typical largest coefficient, and the others their
        threshold.
        """
        decay = 0.5 - self.alpha

        def largest(n: int) -> float:
            typical = math.sqrt(2 * math.log(2) * (n + 1))
            return typical if n <= _SIMULATED_LEVELS else 4 * math.sqrt(n + 1)

        terms = (2 ** (-n * decay) * largest(n) for n in range(math.ceil(60 / decay)))
        return 4**self.alpha * sum(terms)

    @property
    def area_norm(self) -> float:
        """K_2alpha, a bound on the Hölder norm of the Levy areas."""
        by_path = self.path_norm**2 * 2 ** (1 - self.alpha) / (1 - 2**-self.alpha)
        return 2 * self._area_sums / (1 - 4**-self.alpha) + by_path

    @property
    def constant(self) -> float:
        """G, which is infinite here if it is beyond floating point."""
        return float(self._constant)

    def level(self, tolerance: float) -> int:
        """The level that a tolerance needs, however large."""
        ratio = self._constant / Decimal(_Request(tolerance=tolerance).tolerance)
        return max(math.floor(float(ratio.ln()) / math.log(2) / self._order) + 1, 0)

    def steps(self, tolerance: float) -> int:
        """The `steps` that a tolerance needs. It is refused if they could not be run."""
        level, most = self.level(tolerance), int(math.log2(4 * MOST_WORK / self.dimension))
        if level > most:
            feasible = self._constant * Decimal(2 ** (-most * self._order)) * Decimal("1.05")
            raise ModelError(
                f"tolerance={tolerance:g} needs level {level:,}, which is 2^{level} steps, and the "
                f"work limit allows level {most}. The smallest feasible tolerance is "
                f"{feasible:.1e}. Use Euler paths, which are approximate."
            )
        return 2**level

    @property
    def _order(self) -> float:
        return 2 * self.alpha - self.beta

    @property
    def _area_sums(self) -> float:
        """Gamma_R."""
        return 1 / math.expm1(self._order * math.log(2))

    @cached_property
    def _constant(self) -> Decimal:
        d, m, alpha, beta = map(Decimal, (self.dimension, self.bound, self.alpha, self.beta))
        z, area, sums = map(Decimal, (self.path_norm, self.area_norm, self._area_sums))
        gain = 2 / (1 - 2 ** (1 - 3 * alpha))

        def third(first: Decimal, second: Decimal, d: Decimal) -> Decimal:
            by_path = d * m * z * (first**2 + d * second)
            return gain * (m * first + by_path + 2 * d**3 * m**2 * first * area)

        delta, c1, c2 = _local(alpha, m, d * m * z, d**3 * m**2 * area, lambda a, b: third(a, b, d))
        c1 *= 2 / delta
        c2 = 2 / delta * (c2 + m * c1 + d * m * c1 * z)

        delta, b1, _ = _local(
            alpha, 2 * m, 2 * m * z, 4 * m**2 * area, lambda a, b: 2 * third(a, b, Decimal(1))
        )
        b = 2 / delta * b1

        slack = 2 ** (alpha + beta) - 2
        delta = min((slack / 2 / b) ** (1 / alpha), Decimal(1))
        by_areas = 2 * d**3 * m**2 * sums * (b + 2 * c1)
        c4 = by_areas / (1 - (2 + b * delta**alpha) / (2 + slack))
        c4 = (1 + b * delta**alpha) * c4 + by_areas / delta
        return (1 + b) * third(c1, c2, d) + c4 + d**3 * m**2 * sums


def _local(
    alpha: Decimal,
    drift: Decimal,
    path: Decimal,
    area: Decimal,
    third: Callable[[Decimal, Decimal], Decimal],
) -> tuple[Decimal, Decimal, Decimal]:
    """The longest time 2^-n over which the first two constants hold at twice their limits."""
    first, second, delta = 2 * path, 2 * area, Decimal(1)
    last = third(first, second)

    def holds(delta: Decimal) -> bool:
        power = delta**alpha
        rest = last * power**2 + drift * delta / power + area * power
        return rest < path and last * power < area

    while not holds(delta):
        delta /= 2
    return delta, first, second
