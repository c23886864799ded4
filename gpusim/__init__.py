"""Exact steady-state simulation: unbiased long-run answers, with no warm-up to guess.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

from gpusim._version import __version__
from gpusim.errors import GpusimError, GpusimWarning, ModelError
from gpusim.models import COMPANIONS, MODELS

_LAWS = (
    "Deterministic Empirical Erlang Exponential Gamma HyperExponential LogNormal Lomax Pareto "
    "Uniform Weibull"
)
_HOMES = {
    "estimate": "estimators.estimation",
    "sample": "estimators.sampling",
    "write_dataset": "estimators.sampling",
    "fit": "studies.fitting",
    "sweep": "studies.sweeps",
    "staff": "studies.staffing",
    "submit": "service.handle",
    "JobHandle": "service.handle",
    "Draws": "results.draws",
    "Estimate": "results.estimate",
    "Result": "results.result",
    "read_log": "logs",
    **dict.fromkeys(_LAWS.split(), "distributions"),
    **{
        path.rpartition(".")[2]: f"models.{path.rpartition('.')[0]}"
        for path in (*MODELS.values(), *COMPANIONS)
    },
}

__all__ = ["GpusimError", "GpusimWarning", "ModelError", "__version__", "unbiased", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "unbiased":
        return import_module(f"{__name__}.unbiased")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
