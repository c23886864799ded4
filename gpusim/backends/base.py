"""Run a batch to the end: a replication that outgrows its room reruns with more, never redrawn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.kernel import Batch, Kernel
from gpusim.errors import GpusimError, ModelError
from gpusim.parameters import Floats

DEFAULT_WORK_LIMIT = 200_000_000
_NO_LIMIT = 2**62
# Draws have long tails, so a run of many soon meets one this many times the mean.
_TAIL_FACTOR = 10
_BRANCH_SHIFT = 52  # A branch's index has its number in these bits, which no replication's uses.

Report = np.dtype(
    [("status", np.int64), ("work", np.int64), ("records", np.int64), ("coalescence_time", float)]
)


class Status(IntEnum):
    DONE = 0
    OUT_OF_SCRATCH = 1
    OUT_OF_RECORDS = 2
    OUT_OF_WORK = 3
    STOPPED = 4
    WRONG_WIDTH = 5
    OUT_OF_TIME = 6
    PAUSED = 7


class OutOfWork(GpusimError):
    """A replication passed the work limit."""


class Stopped(GpusimError):
    """The batch was told to stop."""


@dataclass(frozen=True)
class StopFlag:
    """Running CPU kernels poll its word of memory. It is also checked after every launch."""

    word: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, np.int64))
    is_abandoned: Callable[[], bool] = bool

    def set(self) -> None:
        self.word[0] = 1

    def check(self) -> None:
        if self.word[0] or self.is_abandoned():
            raise Stopped("The run was stopped.")

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return StopFlag, ()  # Nothing could set a copy that goes to another process.


@dataclass(frozen=True)
class Launch:
    """Some replications of a kernel, with a row for each branch and the same room for each row."""

    kernel: Kernel
    seed: int
    indices: NDArray[np.uint64]
    starts: Floats
    start_spans: NDArray[np.int64]
    scratch_size: int
    record_capacity: int
    work_limit: int
    stop: StopFlag

    def fields(
        self, addresses: Mapping[str, int], device: Mapping[str, int] | None = None
    ) -> dict[str, Any]:
        """The kernel's `Launch` struct, given where the back end has put the arrays."""
        return {
            **addresses,
            "device": device,
            "seed": self.seed,
            "count": len(self.indices),
            "width": self.kernel.width,
            "record_capacity": self.record_capacity,
            "scratch_size": self.scratch_size,
            "work_limit": self.work_limit,
        }


# The values of each replication, and the records and report of each branch.
Launched = tuple[Floats, Floats, NDArray[np.void]]
Rows = NDArray[np.intp]


def check_feasible(kernel: Kernel, work_limit: int) -> None:
    """Refuse at once what would fail after a long wait."""
    work = kernel.phases[0].expected_work
    if not _TAIL_FACTOR * work <= work_limit:
        raise ModelError(
            f"One replication of this model takes about {work:.1e} steps, and the longest many "
            f"times more, against a limit of {work_limit:,}. The usual causes are a load very near "
            "1, a very heavy tail or a long horizon. Ease that, or raise work_limit above "
            f"{_TAIL_FACTOR * work:.0e}; a step can need 16 bytes."
        )


class Backend:
    name: Literal["cpu", "cuda"]
    device: str

    def launch(self, launch: Launch) -> Launched:
        raise NotImplementedError

    def lanes(self, kernel: Kernel) -> int:
        """How many replications run at once. A smaller batch leaves some of the device idle."""
        raise NotImplementedError

    def first_scratch(self, kernel: Kernel) -> int:
        """The bytes that each replication gets in its first launch."""
        raise NotImplementedError

    def finish(self, phase: "Phase") -> None:
        phase.run_on(self, np.arange(phase.count))

    def run(
        self,
        kernel: Kernel,
        seed: int,
        indices: range,
        work_limit: int = DEFAULT_WORK_LIMIT,
        stop: StopFlag | None = None,
    ) -> Batch:
        stop = stop or StopFlag()
        if kernel.in_python:
            return kernel.in_python(kernel, seed, indices, stop)
        if kernel.costs:
            batch = self.run(kernel.without_costs, seed, indices, work_limit, stop)
            values = np.column_stack([batch.values, *(getattr(batch, n) for n in kernel.costs)])
            return replace(batch, kernel=kernel, values=values)
        if work_limit >= DEFAULT_WORK_LIMIT:
            work_limit = int(min(max(work_limit, kernel.longest), _NO_LIMIT))
        earlier = self.run(kernel.start, seed, indices, work_limit, stop) if kernel.start else None
        phase = Phase(kernel, seed, indices, _NO_LIMIT if earlier else work_limit, stop, earlier)
        self.finish(phase)
        return phase.batch()


class Phase:
    """One kernel's part of a batch, which launches fill in."""

    def __init__(
        self,
        kernel: Kernel,
        seed: int,
        indices: range,
        work_limit: int,
        stop: StopFlag,
        earlier: Batch | None,
    ) -> None:
        self.kernel, self.count = kernel, len(indices)
        self._seed, self._work_limit, self._stop, self._earlier = seed, work_limit, stop, earlier
        self._indices = np.arange(indices.start, indices.stop, dtype=np.uint64)
        self._values, self._records = np.empty((0, kernel.width)), np.empty(0)
        self._spans = np.zeros((self.count, 2), np.int64)
        self._reports = np.zeros(self.count, Report)

    def run_on(self, backend: Backend, rows: Rows) -> Rows:
        """Returns those that ran out of time. The others are done."""
        scratch, capacity = backend.first_scratch(self.kernel), self.kernel.record_capacity
        late = rows[:0]
        while rows.size:
            launched = backend.launch(self._launch(rows, scratch, capacity))
            self._stop.check()
            status = self._store(rows, *launched)
            failed = np.flatnonzero(status)
            rows, status = rows[failed], status[failed]
            assert Status.WRONG_WIDTH not in status, f"{self.kernel.name} did not fill its columns"
            if Status.OUT_OF_WORK in status:
                first = rows[status == Status.OUT_OF_WORK][0]
                raise _too_long(self._indices[first], self._work_limit)
            if Status.OUT_OF_SCRATCH in status:
                scratch *= 4 if scratch < 2**26 else 2
            if Status.OUT_OF_RECORDS in status:
                capacity = int(self._reports["records"][rows].max())
            is_late = status == Status.OUT_OF_TIME
            late, rows = np.append(late, rows[is_late]), rows[~is_late]
        return late

    def batch(self) -> Batch:
        first = self._earlier
        work = first.work if first else self._reports["work"]
        depths = first.coalescence_time if first else self._reports["coalescence_time"]
        return Batch(self.kernel, self._values, work, self._records, self._spans, depths)

    def _launch(self, rows: Rows, scratch: int, capacity: int) -> Launch:
        branches, earlier = self.kernel.branches, self._earlier
        offsets = np.arange(branches, dtype=np.uint64) << np.uint64(_BRANCH_SHIFT)
        return Launch(
            kernel=self.kernel,
            seed=self._seed,
            indices=(self._indices[rows, None] + offsets).ravel(),
            starts=earlier.records if earlier else np.empty(0),
            start_spans=earlier.spans[rows].repeat(branches, 0) if earlier else self._spans[:0],
            scratch_size=-(-scratch // 64) * 64,
            record_capacity=capacity,
            work_limit=self._work_limit,
            stop=self._stop,
        )

    def _store(
        self, rows: Rows, values: Floats, records: Floats, reports: NDArray[np.void]
    ) -> NDArray[np.int64]:
        """Returns the status of each replication. It fails if any of its branches does."""
        if (branches := self.kernel.branches) > 1:
            worst = reports["status"].reshape(-1, branches).argmax(axis=1)
            reports = reports[branches * np.arange(len(rows)) + worst]
        if len(rows) == self.count:
            self._values, self._reports = values, reports
        else:
            width = values.size // len(rows)
            self._values.reshape(self.count, width)[rows] = values.reshape(len(rows), width)
            self._reports[rows] = reports
        if reports["records"].any():
            sizes = reports["records"] * (reports["status"] == Status.DONE)
            self._spans[rows] = np.column_stack(
                [len(self._records) + sizes.cumsum() - sizes, sizes]
            )
            kept = records[np.arange(records.shape[1]) < sizes[:, None]]
            self._records = np.append(self._records, kept)
        return reports["status"]


def _too_long(index: int, work_limit: int) -> OutOfWork:
    return OutOfWork(
        f"Replication {index} needs more than {work_limit:,} steps. Leaving it out would bias the "
        "result, so the run has stopped. Raise work_limit; a step can need 16 bytes."
    )
