"""The ways to estimate that a model may offer, from which `estimate` chooses by trial."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from gpusim.backends.kernel import Kernel
from gpusim.stats.statistics import Statistic

EstimatorName = Literal["exact", "coupled", "anchor"]


@dataclass(frozen=True)
class Stretch:
    """A faster unbiased estimator: averages over a stationary run that starts from an exact draw.

    `kernel(length)` has a column for each statistic, under its `key`, and a column "controls" of
    variables whose means are 0, the most useful first. All are averages over the length, so that
    coefficients fitted at one length serve at another.
    """

    kernel: Callable[[int], Kernel]
    step_cost: float  # Of one unit of length, in steps of the exact sampler.
    shortest: int = 1  # The least length at which it works well.
    statistics: tuple[Statistic, ...] | None = None  # In place of those asked for, if they differ.
    # How much of an input law a unit of length sees: its draws, and if it has no exact start, the
    # stationary residuals that it begins from.
    draws: float = 1
    residuals: float | None = None


@dataclass(frozen=True)
class Lag:
    """The struct of cuda_kernels/parts/lagged_coupling.hpp. Lengths are in the kernel's units."""

    length: int
    unit_steps: int
    warm_up: int = 0
    crowded: bool = False
    coupled: int = 1  # One of a `Coupling`'s ways, or 0 for a single copy.
    give_up_after: int = 0


@dataclass(frozen=True)
class Coupling:
    """A system that can be run by lagged coupling. estimators/coupling.py does the rest.

    `kernel(lag)` has the columns of a `Stretch`, and last the column "meeting" of `run_lagged`.
    """

    kernel: Callable[[Lag], Kernel]
    unit_steps: int
    shortest: int  # The range in which the pilot chooses the length.
    longest: int
    # Pairs that have not met after this long are taken not to meet. None, if theory says they do.
    give_up_after: int | None
    unit_size: int = 1  # What users are told a unit of length is, such as a number of arrivals.
    ways: tuple[int, ...] = (1,)  # To couple the copies, the most promising first.
    # Lines that may grow for ever. A single copy then has their "growth" in a unit of length.
    lines: tuple[str, ...] = ()
    statistics: tuple[Statistic, ...] | None = None  # In place of those asked for, if they differ.


@dataclass(frozen=True)
class Alternative:
    method: str  # Names it in a checkpoint.
    estimator: EstimatorName  # Names it to users.
    serves: Callable[[Statistic], bool]
    build: Callable[[Sequence[Statistic]], Stretch | Coupling]  # For statistics that it serves.
    least_work: float  # Roughly the steps of its shortest replication.
    citations: tuple[str, ...] = ()
    step_time: float = 1  # Against the steps of its rivals.
