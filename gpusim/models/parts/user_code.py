"""Calling a user's Python function, with errors that name it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpusim.errors import GpusimError, ModelError
from gpusim.parameters import Floats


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
