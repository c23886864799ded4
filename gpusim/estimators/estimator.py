"""An estimator, with all of its tuning frozen: from replications to rows, and on to estimates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.kernel import Batch, Kernel
from gpusim.distributions.tails import Tail
from gpusim.errors import GpusimError
from gpusim.farm.tasks import Task
from gpusim.parameters import Floats
from gpusim.results.estimate import Estimate
from gpusim.stats import controls
from gpusim.stats.folds import Folds
from gpusim.stats.moments import Average
from gpusim.stats.outputs import Output, Outputs
from gpusim.stats.statistics import Statistic

_LARGEST = 1e140
_FEW_SIGHTINGS = 0.35  # The skewness of a mean that rests on eight.


@dataclass(frozen=True, eq=False)
class Estimator:
    statistics: tuple[Statistic, ...]
    outputs: Mapping[str, Output]
    kernel: Kernel
    length: int = 0  # Of the stretch, in all its branches. 0 if the kernel makes single draws.
    coefficients: Floats | None = None  # Of the controls.
    tails: tuple[Tail, ...] = ()
    seen: tuple[float, float] = 1, 0  # What a replication has of an input: residuals, and draws.

    @property
    def width(self) -> int:
        return sum(math.prod(statistic.shape) for statistic in self.statistics)

    @property
    def identities(self) -> NDArray[np.bool_]:
        """The columns that may have no variance at all."""
        flags = (np.broadcast_to(self._identity(each), each.shape) for each in self.statistics)
        return np.concatenate([each.ravel() for each in flags])

    def pilot_task(self) -> Task[tuple[Floats, Floats]]:
        return Task("pilot", self.kernel, self._rows_and_controls, 16 * self.width)

    def task(self) -> Task[Folds]:
        # Summaries are small, so the farm can run far ahead of a straggler.
        backlog = max(16, 2**14 // max(self.width, 8))
        return Task(
            "estimate", self.kernel, self._summarise, 40 * self.width, backlog, counted=True
        )

    def estimates(self, average: Average, confidence_level: float) -> dict[str, Estimate]:
        return {s.name: self.estimate(s, average, confidence_level) for s in self.statistics}

    def estimate(self, statistic: Statistic, average: Average, confidence_level: float) -> Estimate:
        own = self._columns_of(statistic, average)
        if self._identity(statistic) is True:
            statistic = replace(statistic, output=replace(statistic.output, identity=True))
        own = own.widened(self._unseen(statistic, own))
        value = statistic.value(own.mean, own.error)
        return Estimate(
            value.mean,
            value.error,
            value.output,
            average.count,
            confidence_level,
            _averaged=value.averaged,
            _skew=statistic.skew(own.mean, own.skew),
        )

    def exposure(self, count: int) -> tuple[float, float]:
        return count * self.seen[0], count * self.seen[1]

    def hidden_tails(self, statistic: Statistic, count: int) -> dict[Tail, float]:
        """The inputs of which this many replications may miss a part that the statistic feels."""
        if self._identity(statistic) is True or (statistic.is_bounded and not self.length):
            return {}
        sizes = *self.exposure(count), statistic.output.tail_index
        return {tail: error for tail in self.tails if (error := tail.unseen(*sizes))}

    def _identity(self, statistic: Statistic) -> bool | tuple[bool, ...]:
        return (self.length > 0 and statistic.output.exact_in_stretch) or statistic.output.identity

    def _unseen(self, statistic: Statistic, own: Average) -> Floats:
        """A standard error for what the rows cannot show."""
        size = np.abs(own.mean)
        if statistic.is_bounded:
            size = np.minimum(size, np.abs(1 - size))
        error = own.error * math.sqrt(statistic.output.understated**2 - 1)
        for tail, own_error in self.hidden_tails(statistic, own.count).items():
            error = np.maximum(error, own_error * (size if tail.is_relative else 1))
        if statistic.output.by_trials and self.length:
            # While a row or two carry the mean, a whole failure may be missing from the trials.
            error = error + (np.abs(own.skew) > _FEW_SIGHTINGS) * 2 / (own.count * self.length)
        return error * ~np.asarray(statistic.output.identity)

    def _columns_of(self, statistic: Statistic, average: Average) -> Average:
        before = takewhile(lambda each: each is not statistic, self.statistics)
        start = sum(math.prod(each.shape) for each in before)
        part = slice(start, start + math.prod(statistic.shape))
        columns = average.mean, average.error, average.skew
        return Average(average.count, *(each[part].reshape(statistic.shape) for each in columns))

    def _rows_and_controls(self, batch: Batch, _: range) -> tuple[Floats, Floats]:
        columns, count = batch.columns(), len(batch.values)
        if self.length:
            parts = [columns[statistic.key] for statistic in self.statistics]
        else:
            draws = Outputs(columns, self.outputs)
            parts = [statistic.columns(draws) for statistic in self.statistics]
        rows = np.concatenate([part.reshape(count, -1).T for part in parts], dtype=np.float64).T
        if math.isnan(largest := max(rows.max(), -rows.min())):
            raise GpusimError(
                "A replication gave a value that is not a number. Look in the model and its "
                "quantities for such things as 0 / 0, or a term that overflows."
            )
        if largest > _LARGEST:
            raise GpusimError(
                f"A replication gave {largest:.3g}, and floating point cannot hold the "
                "variance of such values. Rescale the model or the quantity."
            )
        return rows, columns.get("controls", np.empty((count, 0)))

    def _summarise(self, batch: Batch, indices: range) -> Folds:
        rows, zero_mean = self._rows_and_controls(batch, indices)
        if self.coefficients is not None:
            rows = controls.adjust(rows, zero_mean, self.coefficients)
        return Folds.of(rows, indices.start)
