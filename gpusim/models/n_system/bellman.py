"""The Brownian control problem of section 5.1 of Ghamami's thesis (2009).

Work held in a buffer costs `cost` and reneges at the rate `reneging`, for each unit. The value V
solves variance V'' / 2 - discount V + w min(cost - reneging V') = 0 over the two buffers, with
V'(0) = 0 and V' bounded.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gpusim.errors import ModelError

_MOST_DISCOUNT_RATIO = 100  # Beyond it SciPy's confluent hypergeometric functions lose accuracy.


class Solution(NamedTuple):
    threshold: float  # The workload above which it is held in the dearer buffer. May be infinite.
    value: float  # The least discounted cost, from empty.
    cheaper_class: int
    static_values: tuple[float, ...]  # The cost of always holding all work in each class.


@dataclass(frozen=True)
class Buffer:
    cost: float
    reneging: float
    variance: float
    discount: float

    @property
    def slope(self) -> float:
        """The cost of one more unit of work, far from empty."""
        return self.cost / (self.reneging + self.discount)

    @property
    def _order(self) -> float:
        return self.discount / (2 * self.reneging)

    def static_value(self) -> float:
        ratio = math.exp(math.lgamma(self._order) - math.lgamma(self._order + 0.5))
        return self.slope * math.sqrt(self.variance / self.reneging) * ratio / 2

    def from_zero(self, w: float, slope: float) -> tuple[float, float]:
        """V(w) and V(0) for the solution with V'(0) = 0 and V'(w) = slope, by Kummer's M."""
        from scipy.special import hyp1f1

        e, z = self._order, self.reneging * w * w / self.variance
        even = hyp1f1(e, 0.5, z)
        even_slope = 4 * e * z / w * hyp1f1(e + 1, 1.5, z)
        odd_slope = hyp1f1(e + 0.5, 0.5, z)
        at_zero = (slope - self.slope * (1 - odd_slope)) / even_slope
        # The Wronskian of the two solutions is exp(z), which spares a subtraction of huge terms.
        value = (
            self.slope * w + ((slope - self.slope) * even + self.slope * math.exp(z)) / even_slope
        )
        return value, at_zero

    def to_infinity(self, w: float, slope: float) -> float:
        """V(w) for the solution with V' bounded and V'(w) = slope, by Tricomi's U."""
        from scipy.special import hyperu

        e, z = self._order, self.reneging * w * w / self.variance
        ratio = hyperu(e, 0.5, z) / (-2 * e * z / w * hyperu(e + 1, 1.5, z))
        return self.slope * w + (slope - self.slope) * ratio


def solve(buffers: tuple[Buffer, Buffer]) -> Solution:
    from scipy.optimize import brentq

    if any(each.reneging * _MOST_DISCOUNT_RATIO < each.discount for each in buffers):
        raise ModelError(
            f"The threshold needs both reneging rates to be at least 1/{_MOST_DISCOUNT_RATIO} of "
            "the discount rate. Choose a static policy."
        )
    cheaper = int(buffers[1].cost < buffers[0].cost)
    low, high = buffers[cheaper], buffers[1 - cheaper]
    static = tuple(each.static_value() for each in buffers)
    if high.slope >= low.slope:
        return Solution(math.inf, static[cheaper], cheaper, static)
    if high.cost == low.cost:
        return Solution(0.0, static[1 - cheaper], cheaper, static)

    # The two buffers cost the same where V' has this value.
    slope = (high.cost - low.cost) / (high.reneging - low.reneging)

    def mismatch(w: float) -> float:
        return low.from_zero(w, slope)[0] - high.to_infinity(w, slope)

    near = far = 1e-9 * math.sqrt(low.variance / high.reneging)
    while mismatch(far) > 0:
        near, far = far, 1.5 * far
        if low.reneging * far * far / low.variance > 500:  # So far out that work never gets there.
            return Solution(math.inf, static[cheaper], cheaper, static)
    threshold = brentq(mismatch, near, far, xtol=1e-13 * far) if near < far else 0.0
    return Solution(threshold, float(low.from_zero(threshold or far, slope)[1]), cheaper, static)
