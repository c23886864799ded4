"""The constants of the controls in cuda_kernels/parts/innovations.hpp."""

import math

from gpusim.distributions.law import Law


def capped(law: Law, cap: float) -> dict[str, float]:
    return {"cap": cap, "mean": law._limited_mean(cap)}


def whole(law: Law) -> dict[str, float]:
    """Capped only if the tail is too heavy for a regression."""
    if law._tail_index > 4:
        return {"cap": math.inf, "mean": law.mean}
    return capped(law, 30 * law.mean)
