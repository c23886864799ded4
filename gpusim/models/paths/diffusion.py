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
    LAMPERTI = 5
    BRIDGED = 6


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
    slopes: Any = None

    def kernel(self, resolution: dict[str, Any], columns: Columns, milstein: Any = None) -> Kernel:
        run = {"resolution": resolution, "milstein": milstein, "means_only": "path" not in columns}
        size, cells = len(resolution["start"]), 2 ** resolution["grid_level"] + 2
        programs = [self.step, self.slopes, resolution["functional"]]
        programs += [milstein["step"], milstein["payoff"]] if milstein else []
        registers = sum(
            len(p["instructions"]) + len(p["constants"]) + p["inputs"] for p in programs if p
        )
        scratch = BYTES_PER_NOISE * self.noises + size * (36 * cells + 8 * size + 64) + 1024
        return Kernel(
            "diffusion",
            pack("DiffusionParameters", vars(self) | run),
            columns,
            expected_work=max(self.cost * 2.0 ** resolution["level"] / 4, 16),
            scratch=scratch + 16 * registers,
        )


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

    def _kernel(self, resolution: dict[str, Any], columns: Columns) -> Kernel:
        return self._diffusion.kernel(resolution, columns)
