"""Run a batch to the end: a replication that outgrows its room reruns with more, never redrawn."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.kernel import Batch, Kernel
from gpusim.errors import GpusimError, ModelError
from gpusim.parameters import Floats

DEFAULT_WORK_LIMIT = 200_000_000
_NO_LIMIT = 2**62
# Draws have long tails, so a run of many soon meets one this many times the mean.
_TAIL_FACTOR = 10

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


class OutOfWork(GpusimError):
    """A replication passed the work limit."""


class Stopped(GpusimError):
    """The batch was told to stop."""


@dataclass(frozen=True)
class StopFlag:
    """Running CPU kernels poll this word of memory."""

    word: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, np.int64))

    def set(self) -> None:
        self.word[0] = 1

    def check(self) -> None:
        if self.word[0]:
            raise Stopped("The run was stopped.")


@dataclass(frozen=True)
class Launch:
    """Some replications of a kernel, each with the same room."""

    kernel: Kernel
    seed: int
    indices: NDArray[np.uint64]
    starts: Floats
    start_spans: NDArray[np.int64]
    scratch_size: int
    record_capacity: int
    work_limit: int
    stop: StopFlag

    def fields(self, **addresses: int) -> dict[str, int]:
        """The kernel's `Launch` struct, given where the back end has put the arrays."""
        return addresses | {
            "seed": self.seed,
            "count": len(self.indices),
            "width": self.kernel.width,
            "record_capacity": self.record_capacity,
            "scratch_size": self.scratch_size,
            "work_limit": self.work_limit,
        }


Launched = tuple[Floats, Floats, NDArray[np.void]]  # Values, records and reports, a row for each.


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

    def first_room(self, kernel: Kernel) -> tuple[int, int]:
        """The scratch bytes and the steps that each replication gets in its first launch."""
        raise NotImplementedError

    def run(
        self,
        kernel: Kernel,
        seed: int,
        indices: range,
        work_limit: int = DEFAULT_WORK_LIMIT,
        stop: StopFlag | None = None,
    ) -> Batch:
        stop, count = stop or StopFlag(), len(indices)
        if kernel.in_python:
            return kernel.in_python(kernel, seed, indices, stop)
        if kernel.costs:
            batch = self.run(kernel.without_costs, seed, indices, work_limit, stop)
            values = np.column_stack([batch.values, *(getattr(batch, n) for n in kernel.costs)])
            return replace(batch, kernel=kernel, values=values)
        if work_limit >= DEFAULT_WORK_LIMIT:
            work_limit = int(min(max(work_limit, kernel.longest), _NO_LIMIT))
        all_indices = np.arange(indices.start, indices.stop, dtype=np.uint64)
        starts, start_spans = np.empty(0), np.empty((0, 2), np.int64)
        scratch, budget = self.first_room(kernel)
        work, depths = np.zeros(count, np.int64), np.zeros(count)
        if kernel.start:
            earlier = self.run(kernel.start, seed, indices, work_limit, stop)
            starts, start_spans, work = earlier.records, earlier.spans, earlier.work
            depths, budget, work_limit = earlier.coalescence_time, _NO_LIMIT, _NO_LIMIT

        values, spans = np.empty((count, kernel.width)), np.zeros((count, 2), np.int64)
        records, capacity = np.empty(0), kernel.record_capacity
        pending = np.arange(count)
        while pending.size:
            budget = min(budget, work_limit)
            launch = Launch(
                kernel=kernel,
                seed=seed,
                indices=all_indices[pending],
                starts=starts,
                start_spans=start_spans[pending] if kernel.start else start_spans,
                scratch_size=-(-scratch // 64) * 64,
                record_capacity=capacity,
                work_limit=budget,
                stop=stop,
            )
            new_values, new_records, reports = self.launch(launch)
            stop.check()

            status = reports["status"]
            done = status == Status.DONE
            if pending.size == count:
                values = new_values
            else:
                values[pending] = new_values
            if not kernel.start:
                work[pending], depths[pending] = reports["work"], reports["coalescence_time"]
            if reports["records"].any():
                sizes = reports["records"] * done
                spans[pending] = np.column_stack([len(records) + sizes.cumsum() - sizes, sizes])
                records = np.append(records, new_records[np.arange(capacity) < sizes[:, None]])

            failures = set(status[~done].tolist())
            assert Status.WRONG_WIDTH not in failures, f"{kernel.name} did not fill its columns"
            if Status.OUT_OF_WORK in failures:
                if budget == work_limit:
                    raise _too_long(launch.indices[status == Status.OUT_OF_WORK][0], work_limit)
                budget *= 8
            if Status.OUT_OF_SCRATCH in failures:
                scratch *= 4 if scratch < 2**26 else 2
            if Status.OUT_OF_RECORDS in failures:
                capacity = int(reports["records"].max())
            pending = pending[~done]
        return Batch(kernel, values, work, records, spans, depths)


def _too_long(index: int, work_limit: int) -> OutOfWork:
    return OutOfWork(
        f"Replication {index} needs more than {work_limit:,} steps. Leaving it out would bias the "
        "result, so the run has stopped. Raise work_limit; a step can need 16 bytes."
    )
