"""Models whose replications are Python code, run by the same farm as the kernels."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.backends.base import StopFlag
from gpusim.backends.kernel import Batch, Kernel
from gpusim.errors import GpusimError, ModelError
from gpusim.models.base import Model
from gpusim.parameters import Floats
from gpusim.stats.outputs import Output

Random = np.random.Generator
Values = Mapping[str, Any]

_TRIAL_INDEX = 2**64 - 1  # No run counts this replication.


def generator(seed: int, index: int) -> Random:
    return Random(np.random.Philox(key=np.array([seed, index], np.uint64)))


def call(role: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except GpusimError:
        raise
    except Exception as error:
        raise GpusimError(f"The {role} raised {type(error).__name__}: {error}") from error


def as_numbers(role: str, value: Any, advice: str = "") -> Floats:
    try:
        numbers = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"The {role} must give numbers, not {type(value).__name__}.") from None
    if not np.isfinite(numbers).all():
        raise GpusimError(
            f"The {role} gave NaN or infinity. Leaving that replication out would bias the "
            f"result, so the run has stopped. {advice}".rstrip()
        )
    return numbers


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
