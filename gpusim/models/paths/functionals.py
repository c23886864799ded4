"""A user's own functional of a path: expressions of its summaries, or a Python function."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpusim import backends
from gpusim.backends.base import StopFlag
from gpusim.backends.kernel import Batch, Kernel
from gpusim.errors import ModelError
from gpusim.models.parts.user_code import as_numbers, call
from gpusim.models.paths.expressions import parse
from gpusim.models.paths.formulas import Graph, Term
from gpusim.parameters import Floats

# In the order of `Summary` in cuda_kernels/paths/trace.hpp.
SUMMARIES = {
    "terminal": "value at the horizon",
    "maximum": "greatest value",
    "minimum": "least value",
    "average": "average over time",
}
STEPS_PER_CALL = 500  # Of a short Python function.


@dataclass(frozen=True, eq=False)
class Expressions:
    program: dict[str, Any]
    lipschitz: float  # As proved, so perhaps infinite.
    is_bounded: bool

    @classmethod
    def read(
        cls,
        texts: Sequence[Any],
        endings: Sequence[str],
        constants: Mapping[str, float],
        floor: float,
    ) -> "Expressions":
        """`endings` name the coordinates, which never go below `floor`."""
        own = [summary + ending for summary in SUMMARIES for ending in endings]
        graph = Graph(len(own) + 2)
        names: dict[str, Term] = {"pi": math.pi, **constants}
        names |= dict(zip(own, graph.inputs, strict=False))
        formulas = [parse(text, "functional", names, graph) for text in texts]
        # No summary moves further than the path does, so the slopes add up to a constant.
        anywhere = [(floor, math.inf)] * len(own)
        slopes = sum(
            np.abs(graph.bounds(graph.derivatives(formulas, {x: 1}), anywhere)).max(axis=1)
            for x in graph.inputs[: len(own)]
        )
        lipschitz = float(np.max(slopes))
        return cls(
            graph.program(formulas, len(graph.inputs)),
            math.inf if math.isnan(lipschitz) else lipschitz,
            bool(np.isfinite(graph.bounds(formulas, anywhere)).all()),
        )


@dataclass(frozen=True, eq=False)
class PathFunction:
    """It is applied to the polygons that a kernel records."""

    function: Callable[[Floats, Floats], Any]
    start: Floats
    shape: tuple[int, ...]

    @classmethod
    def tried(cls, function: Any, start: Floats, horizon: float) -> "PathFunction":
        """A path that stays at its start shows the shape of the values."""
        times, values = np.linspace(0, horizon, 17), np.full((17, *start.shape), start)
        with np.errstate(all="ignore"):
            value = np.asarray(call("functional", function, times, values))
        if value.dtype.kind not in "biuf" or not value.size:
            raise ModelError(f"functional must return a number or an array, not {value!r}.")
        return cls(function, start, value.shape)

    def after(self, recorder: Kernel, terms: int = 0) -> Kernel:
        """With the column "functional": of the draw, or the mean of these multilevel terms."""
        columns = {**recorder.columns, "functional": self.shape}
        return replace(recorder, columns=columns, in_python=partial(self._run, recorder, terms))

    def _run(
        self,
        recorder: Kernel,
        terms: int,
        kernel: Kernel,
        seed: int,
        indices: range,
        stop: StopFlag,
    ) -> Batch:
        rows, work = np.empty((len(indices), kernel.width)), np.empty(len(indices), np.int64)
        kept = []
        for row, index in enumerate(indices):  # One at a time, since polygons can be large.
            batch = backends.select("cpu").run(recorder, seed, range(index, index + 1), stop=stop)
            vertices = batch.records.reshape(-1, 1 + self.start.size)
            value = self._weighted_sum(vertices) / terms if terms else self._at(vertices)
            rows[row], work[row] = np.append(batch.values, value), batch.work[0]
            kept.append(batch.records if kernel.record_fields else np.empty(0))
        sizes = np.array([len(records) for records in kept], np.int64)
        spans = np.column_stack([sizes.cumsum() - sizes, sizes])
        return Batch(kernel, rows, work, np.concatenate(kept), spans)

    def _weighted_sum(self, vertices: Floats) -> Any:
        """A row at an infinite time holds the weight of the polygon just before it."""
        times = vertices[:, 0]
        begins = np.flatnonzero(times < np.append(math.inf, times[:-1]))
        ends = np.flatnonzero(np.isinf(times))
        spans = zip(begins[begins.searchsorted(ends) - 1], ends, strict=True)
        return sum(vertices[end, 1] * self._at(vertices[begin:end]) for begin, end in spans)

    def _at(self, vertices: Floats) -> Floats:
        times, values = vertices[:, 0].copy(), vertices[:, 1:].reshape(-1, *self.start.shape).copy()
        value = as_numbers("functional", call("functional", self.function, times, values))
        if value.shape != self.shape:
            raise ModelError(
                f"functional must give one shape for every path, however many vertices it has. It "
                f"gave {self.shape}, and then {value.shape}."
            )
        return value
