"""Draws from a tabulated law: cuda_kernels/parts/finite_law.hpp."""

from typing import Any

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions.recipe import alias_table
from gpusim.parameters import Floats

_UNREACHABLE = 1e-25  # Far below what a uniform of 52 bits can pick.


def kernel(chances: Floats, **outputs: Any) -> Kernel:
    """Each output has a value for each state."""
    kept = chances > _UNREACHABLE
    parameters = {
        "states": alias_table(np.arange(kept.sum(), dtype=float), chances[kept]),
        "rows": np.column_stack([values[kept] for values in outputs.values()])
        .astype(float)
        .ravel(),
        "width": len(outputs),
    }
    packed = pack("FiniteLawParameters", parameters)
    return Kernel("finite_law", packed, dict.fromkeys(outputs, ()), expected_work=1, scratch=8)
