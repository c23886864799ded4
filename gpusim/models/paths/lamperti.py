"""The programs of cuda_kernels/paths/lamperti.hpp, for dX = b(t, X) dt + s(X) dW."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gpusim.backends.cpu import CpuBackend
from gpusim.models.paths import limits
from gpusim.models.paths.base import Columns
from gpusim.models.paths.diffusion import Diffusion
from gpusim.models.paths.formulas import Formula
from gpusim.models.paths.functionals import SUMMARIES
from gpusim.models.paths.intervals import Operation
from gpusim.parameters import Floats

_TRIALS = range(2**64 - 17, 2**64 - 1)  # No run counts these replications.
_TELLING_LEVEL = 12
_MOST_TRIAL_WORK = limits.MOST_WORK / 8


def slopes(b: Formula, s: Formula, x: Formula, t: Formula) -> list[Formula] | None:
    """What `LampertiBound` needs bounds on, or None if the transform does not apply."""
    graph, ds = s.graph, _by(x, s)
    if _by(t, s).value != 0 or s.value == 0 or graph.has_jumps([ds]):
        return None
    # Simplified by hand, since a term that cancels would still widen the intervals.
    dds, inverse = _by(x, ds), graph.formula(1) / s
    by_state = _by(x, b) - b * ds * inverse - s * dds * 0.5
    third = (ds * ds * inverse * 2 - dds) * (inverse * inverse)
    return [s, inverse, by_state, _by(t, b) * inverse, third]


def step(
    b: Formula, s: Formula, x: Formula, dt: Formula, dw: Formula, most: Formula
) -> list[Formula]:
    """Milstein's step, and its terms. It is cut to `most`, so that a coarse path stays finite."""
    graph, ds = s.graph, _by(x, s)
    move = b * dt + s * (dw + ds * (dw * dw - dt) * 0.5)
    after = x + graph.apply(Operation.MIN, graph.apply(Operation.MAX, move, -most), most)
    scaled, free_move = (after - x) / s, (b / s - ds * 0.5) * dt + dw
    return [after, free_move, scaled - ds * scaled * scaled * 0.5 - free_move]


class Trial(NamedTuple):
    """The errors of some paths, as multiples of that of their noise. They only guide the cost."""

    typical: float
    worst: float
    level: int  # Below it, a typical path may have no bound.

    def error_at(self, level: int) -> float:
        return self.typical * limits.remainder(level) if level >= self.level else math.inf


def try_paths(diffusion: Diffusion, start: Floats, horizon: float, base_level: int) -> Trial | None:
    """None if some path has no bound at any level that is quick to try."""
    resolution = {"start": start, "horizon": horizon, "floor": -math.inf, "tolerance": math.inf}
    resolution |= dict.fromkeys(("grid_level", "keep_vertices", "base_level", "terms"), 0)
    columns: Columns = dict.fromkeys(SUMMARIES, ()) | {"path": (2,)}
    columns |= dict.fromkeys(("error", "low", "high"), ())
    gains, levels = [], []
    for index in _TRIALS:
        errors = {}
        for level in itertools.count(base_level + 2, 2):
            kernel = diffusion.kernel(resolution | {"level": level, "functional": None}, columns)
            if kernel.expected_work > _MOST_TRIAL_WORK:
                break
            draw = CpuBackend().run(kernel, 0, range(index, index + 1)).columns()
            if (error := draw["error"][0]) < math.inf:
                errors[level] = error
            span = (draw["maximum"] - draw["minimum"])[0]
            if level >= _TELLING_LEVEL and error < span / 2:  # Only then are the bounds local.
                break
        if not errors:
            return None
        gains.append(errors[max(errors)] / limits.remainder(max(errors)))
        levels.append(min(errors))
    return Trial(float(np.median(gains)), float(max(gains)), int(np.median(levels)))


def _by(variable: Formula, formula: Formula) -> Formula:
    return formula.graph.derivatives([formula], {variable: 1})[0]
