"""Models whose replications are Python code, run by the same farm as the kernels."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.backends.base import StopFlag
from gpusim.backends.kernel import Batch, Kernel
from gpusim.errors import ModelError
from gpusim.models.base import Model
from gpusim.models.parts.user_code import as_numbers
from gpusim.stats.outputs import Output

Random = np.random.Generator
Values = Mapping[str, Any]

_TRIAL_INDEX = 2**64 - 1  # No run counts this replication.


def generator(seed: int, index: int) -> Random:
    return Random(np.random.Philox(key=np.array([seed, index], np.uint64)))


class PythonModel(Model):
    def _replicate(self, random: Random, stop: StopFlag) -> Values:
        """One replication's outputs by name."""
        raise NotImplementedError

    def _trial(self, random: Random) -> Values:
        """Outputs of the right shapes, at a cost that is surely small."""
        return self._replicate(random, StopFlag())

    @property
    def _expected_work(self) -> float:
        """In steps of about 30 ns."""
        return 1000

    @cached_property
    def _examples(self) -> Values:
        return self._trial(generator(0, _TRIAL_INDEX))

    def _outputs(self) -> dict[str, Output]:
        return {
            name: Output(
                name, kind="event" if np.asarray(x).dtype == bool else "number", headline=True
            )
            for name, x in self._examples.items()
        }

    def _sampler(self) -> Kernel:
        columns = {name: as_numbers("function", x).shape for name, x in self._examples.items()}
        return Kernel("python", b"", columns, self._expected_work, 0, in_python=self._run)

    def _run(self, kernel: Kernel, seed: int, indices: range, stop: StopFlag) -> Batch:
        rows = np.empty((len(indices), kernel.width))
        for row, index in zip(rows, indices, strict=True):
            stop.check()
            given = self._replicate(generator(seed, index), stop)
            values = {name: as_numbers("function", x) for name, x in given.items()}
            if (shapes := {name: x.shape for name, x in values.items()}) != kernel.columns:
                raise ModelError(
                    f"The function must give the same shapes each time. It gave {kernel.columns} "
                    f"at first, and {shapes} in replication {index}."
                )
            row[:] = np.concatenate([values[name].ravel() for name in kernel.columns])
        work = np.full(len(indices), int(kernel.expected_work))
        return Batch(kernel, rows, work, np.empty(0), np.zeros((len(indices), 2), np.int64))
