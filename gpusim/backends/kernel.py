"""What a model hands to a back end, and what it gets back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.parameters import Floats

Columns = dict[str, NDArray[Any]]

COSTS = ("coalescence_time", "work")  # Every launch reports them, as a `Batch` does.


@dataclass(frozen=True)
class Kernel:
    """The sampler of this name in cuda_kernels/, with everything that it needs but a seed."""

    name: str
    parameters: bytes = field(repr=False)
    # The name and shape of each output, in the order in which the kernel puts them.
    columns: Mapping[str, tuple[int, ...]]
    # Rough figures for one replication. They steer batches and launches, and change no result.
    expected_work: float
    scratch: int
    # The variable-length output: its interleaved fields, and the values to make room for at first.
    record_fields: tuple[str, ...] = ()
    record_capacity: int = 0
    # An earlier phase, whose records this kernel starts from. The work limit applies only to that
    # phase, and only a kernel with a start may be a GPUSIM_LANE_KERNEL.
    start: "Kernel | None" = None
    # The steps that a replication may plausibly need, if they take no memory. A work limit
    # of the default or more is raised to this.
    longest: float = 0
    # In place of a header: a function of (this, seed, indices, stop flag) that runs a batch.
    in_python: "Callable[[Kernel, int, range, Any], Batch] | None" = field(default=None, repr=False)
    # The last columns, if any are among `COSTS`. The back end fills them in, and not the kernel.
    costs: tuple[str, ...] = ()
    # A replication is the mean of this many runs from its one start, each with streams of its own.
    # The figures above are those of one branch.
    branches: int = 1
    apart: bool = False  # For a pilot: a batch has the values of each branch, and not their mean.

    @property
    def without_costs(self) -> "Kernel":
        columns = {name: shape for name, shape in self.columns.items() if name not in self.costs}
        return replace(self, columns=columns, costs=())

    @property
    def width(self) -> int:
        return sum(math.prod(shape) for shape in self.columns.values())

    def typical_size(self, output: str) -> int:
        """How many values one replication gives for it."""
        if output in self.columns:
            return math.prod(self.columns[output])
        return self.record_capacity // max(len(self.record_fields), 1)

    @property
    def phases(self) -> tuple["Kernel", ...]:
        return (*self.start.phases, self) if self.start else (self,)

    @property
    def steps(self) -> float:
        """Roughly, for all the phases and branches of one replication."""
        return sum(phase.expected_work * phase.branches for phase in self.phases)

    @property
    def row_bytes(self) -> int:
        return sum(8 * (phase.width + phase.record_capacity + 8) for phase in self.phases)


@dataclass(frozen=True)
class Batch:
    """The results of consecutive replications."""

    kernel: Kernel
    values: Floats
    work: NDArray[np.int64]  # The steps of the first phase.
    records: Floats
    spans: NDArray[np.int64]  # Where each replication's records begin, and how many there are.
    coalescence_time: Floats = field(default_factory=lambda: np.empty(0))  # Of the first phase.

    def columns(self) -> Columns:
        """A variable-length output is an object array that holds one array for each replication."""
        columns: Columns = {}
        at = 0
        for name, shape in self.kernel.columns.items():
            size = math.prod(shape)
            columns[name] = self.values[:, at : at + size].reshape(len(self.values), *shape)
            at += size
        stride = len(self.kernel.record_fields)
        for offset, name in enumerate(self.kernel.record_fields):
            rows = (self.records[b + offset : b + n : stride] for b, n in self.spans.tolist())
            columns[name] = np.fromiter(rows, dtype=object, count=len(self.spans))
        return columns
