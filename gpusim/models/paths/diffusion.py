"""The Python side of cuda_kernels/paths/diffusion.hpp."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.models.paths import limits
from gpusim.models.paths.base import Columns, PathModel
from gpusim.models.paths.limits import Demand

BYTES_PER_NOISE = 48 * 72 + 256  # The tiers of a Brownian path, and room for its breakers.


class Dynamics(IntEnum):
    FREE = 0
    REFLECTED = 1
    ADDITIVE = 2
    GEOMETRIC = 3
    UNCERTIFIED = 4


class Sensitivity(NamedTuple):
    noise: float = 0.0
    stride: float = 0.0
    time: float = 0.0


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The fields of `DiffusionParameters` that describe the process, and its rough size."""

    dynamics: Dynamics
    noises: int
    cost: int
    sensitivity: Sensitivity
    drift: Any = ()
    factor: Any = ()
    reflection: Any = None
    step: Any = None

    def parameters(self, resolution: dict[str, Any], milstein: Any, means_only: bool) -> bytes:
        run = {"resolution": resolution, "milstein": milstein, "means_only": means_only}
        return pack("DiffusionParameters", vars(self) | run)


class DiffusionModel(PathModel):
    @property
    def _diffusion(self) -> Diffusion:
        raise NotImplementedError

    def _error_at(self, level: int) -> float:
        """The error of a typical path."""
        return self._diffusion.sensitivity.noise * limits.remainder(level)

    def _level(self, tolerance: float) -> int:
        return max(limits.least_level(self._error_at, tolerance), self._grid_level)

    def _demand(self, tolerance: float) -> Demand:
        vertices = 2.0 ** self._level(tolerance)
        return Demand(self._diffusion.cost * vertices / 4, self._output_bytes(vertices))

    def _term_work(self, wanted: set[str]) -> float:
        return self._diffusion.cost * super()._term_work(wanted)

    def _kernel(self, resolution: dict[str, Any], columns: Columns, milstein: Any = None) -> Kernel:
        diffusion, size = self._diffusion, self._start.size
        cells = 2 ** resolution["grid_level"] + 2
        return Kernel(
            "diffusion",
            diffusion.parameters(resolution, milstein, "path" not in columns),
            columns,
            expected_work=max(diffusion.cost * 2.0 ** resolution["level"] / 4, 16),
            scratch=BYTES_PER_NOISE * diffusion.noises + size * (36 * cells + 8 * size) + 1024,
        )
