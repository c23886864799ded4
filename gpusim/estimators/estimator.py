"""An estimator, with all of its tuning frozen: from replications to rows, and on to estimates."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.kernel import Batch, Kernel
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


@dataclass(frozen=True, eq=False)
class Estimator:
    statistics: tuple[Statistic, ...]
    outputs: Mapping[str, Output]
    kernel: Kernel
    length: int = 0  # Of the stretch, or 0 if the kernel makes single draws.
    coefficients: Floats | None = None  # Of the controls.

    @property
    def width(self) -> int:
        return sum(math.prod(statistic.shape) for statistic in self.statistics)

    @property
    def identities(self) -> NDArray[np.bool_]:
        """The columns that may have no variance at all."""
        flags = (np.broadcast_to(each.output.identity, each.shape) for each in self.statistics)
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
        estimates = {}
        for statistic, own in self._split(average):
            value = statistic.value(own.mean, own.error)
            estimates[statistic.name] = Estimate(
                value.mean,
                value.error,
                value.output,
                average.count,
                confidence_level,
                _averaged=value.averaged,
                _skew=statistic.skew(own.mean, own.skew),
            )
        return estimates

    def _split(self, average: Average) -> Iterator[tuple[Statistic, Average]]:
        at, columns = 0, (average.mean, average.error, average.skew)
        for statistic in self.statistics:
            part = slice(at, at := at + math.prod(statistic.shape))
            own = (each[part].reshape(statistic.shape) for each in columns)
            yield statistic, Average(average.count, *own)

    def _rows_and_controls(self, batch: Batch, indices: range) -> tuple[Floats, Floats]:
        columns, count = batch.columns(), len(indices)
        if self.length:
            parts = [columns[statistic.key] for statistic in self.statistics]
        else:
            draws = Outputs(columns, self.outputs)
            parts = [statistic.columns(draws) for statistic in self.statistics]
        rows = np.concatenate([part.reshape(count, -1).T for part in parts], dtype=np.float64).T
        if not max(rows.max(), -rows.min()) <= _LARGEST:
            raise GpusimError(
                f"A replication gave {np.abs(rows).max():.3g}, and floating point cannot hold the "
                "variance of such values. Rescale the model or the quantity."
            )
        return rows, columns.get("controls", np.empty((count, 0)))

    def _summarise(self, batch: Batch, indices: range) -> Folds:
        rows, zero_mean = self._rows_and_controls(batch, indices)
        if self.coefficients is not None:
            rows = controls.adjust(rows, zero_mean, self.coefficients)
        return Folds.of(rows, indices.start)
