"""How long the bounds of a coupling take to meet, found by trial where no formula says."""

from dataclasses import replace
from functools import lru_cache

from gpusim.backends.base import DEFAULT_WORK_LIMIT, OutOfWork
from gpusim.backends.cpu import CpuBackend
from gpusim.backends.kernel import Kernel
from gpusim.errors import ModelError

# No run counts these replications.
_TRIALS = range(2**64 - 4, 2**64 - 1)
_MOST_STEPS = DEFAULT_WORK_LIMIT // 4


def with_measured_work(kernel: Kernel, cause: str) -> Kernel:
    """`kernel` expects the least work that a draw can take. Past a threshold of overload the real
    figure grows exponentially with the size of the system, and then the model is refused."""
    if kernel.expected_work > _MOST_STEPS / 2.5:  # The work limit decides, and can be raised.
        return kernel
    work = _trial_work(kernel.name, kernel.parameters, kernel.width, kernel.record_capacity)
    if work is None:
        raise ModelError(
            f"No exact draw can be made: the upper and lower bounds on the state had not met after "
            f"{_MOST_STEPS:,} steps, and stopping sooner would bias the answer. {cause}"
        )
    scratch = max(kernel.scratch, min(int(16 * work), 2**28))
    return replace(kernel, expected_work=work, scratch=scratch)


@lru_cache(maxsize=16)
def _trial_work(name: str, parameters: bytes, width: int, records: int) -> float | None:
    kernel = Kernel(name, parameters, {"all": (width,)}, 0, 2**28, record_capacity=records)
    try:
        trials = [CpuBackend().run(kernel, 0, range(i, i + 1), _MOST_STEPS) for i in _TRIALS]
    except OutOfWork:
        return None
    return sum(int(trial.work[0]) for trial in trials) / len(trials)
