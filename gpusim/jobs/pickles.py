"""Load a job's functions, although its pickle may name modules that have since moved."""

import io
import pickle
from collections.abc import Mapping
from typing import Any

from gpusim.errors import GpusimError
from gpusim.parameters import Parameters

# Where each module of 0.1.0 went, with whatever was inside it.
_MOVED = {
    "farm.carrying": "estimators.execution",
    "farm.dashboard": "service.page",
    "farm.detached": "service",
    "farm.launch": "service.launch",
    "io.exports": "reports.exports",
    "io.files": "storage",
    "io.inputs": "jobs.inputs",
    "io.jobs": "jobs.files",
    "io.logs": "logs",
    "io.plots": "reports.plots",
    "io.report": "reports.html",
    "io.spreadsheets": "reports.spreadsheets",
    "io.text": "text",
    "io": "reports",
    "models.meeting": "models.parts.coalescence",
    "models.past": "models.parts.customer_stream",
    "models.sources": "models.parts.citations",
    "selfcheck": "estimators.selfcheck",
    "stats.tables": "reports.tables",
    **{
        f"farm.{x}": f"estimators.{x}"
        for x in ("estimation", "estimator", "planning", "sampling", "sizing")
    },
    **{f"stats.{x}": f"results.{x}" for x in ("draws", "estimate", "result")},
    **{
        f"models.{x}": f"models.parts.{x}"
        for x in ("finite_law", "innovations", "reflection", "traffic", "walks")
    },
}
_MOVED_ALONE = {
    ("gpusim.farm.dataset", "Dataset"): "gpusim.results.dataset",
    ("gpusim.stats.draws", "Outputs"): "gpusim.stats.outputs",
}


def load(code: bytes) -> tuple[Any, ...]:
    try:
        subject, *rest = _Unpickler(io.BytesIO(code)).load()
    except Exception as error:
        raise GpusimError(
            f"The job's functions cannot be loaded on the scheduler's machine ({error}). Install "
            "their modules there and on the workers, or define them in the submitting script."
        ) from None
    return _rebuilt(subject), *rest


def present_name(module: str) -> str:
    for old, new in _MOVED.items():
        if f"{module}.".startswith(f"gpusim.{old}."):
            return module.replace(f"gpusim.{old}", f"gpusim.{new}", 1)
    return module


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(_MOVED_ALONE.get((module, name)) or present_name(module), name)
        if module.startswith("cloudpickle") and name == "subimport":  # How it names a module.
            return lambda module: found(present_name(module))
        return found


def _rebuilt(value: Any) -> Any:
    """Without the constants that it had cached, which may be those of other kernels."""
    if isinstance(value, Parameters):
        return type(value)(**_rebuilt(value._given()))
    if isinstance(value, Mapping):
        return {key: _rebuilt(item) for key, item in value.items()}
    return type(value)(map(_rebuilt, value)) if type(value) in (tuple, list) else value
