"""Variants of one model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.backends.base import OutOfWork
from gpusim.errors import GpusimError, ModelError, unknown
from gpusim.farm.settings import Settings, given
from gpusim.models import model_from_data
from gpusim.models.base import Model
from gpusim.parameters import Parameters

# A law takes one of these, so setting either replaces the other.
_ALTERNATIVES = {"rate": "mean", "mean": "rate"}


@dataclass(frozen=True)
class FromLog:
    """A value of a grid that was read from a file, and is known by what its job wrote."""

    label: str
    value: Any


def plain(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: x.value if isinstance(x, FromLog) else x for name, x in changes.items()}


def variant(model: Any, changes: Mapping[str, Any]) -> Model:
    """`model` may be a job's [model] table, which need not be valid until it is changed."""
    if not isinstance(model, Model | Mapping):
        raise ModelError(f"The first argument must be a model, such as a Queue, not {model!r}.")
    changed = _changed(model, plain(changes))
    return changed if isinstance(changed, Model) else model_from_data(changed)


def _changed(whole: Any, changes: Mapping[str, Any]) -> Any:
    """A name with dots reaches inside, as in "arrivals.rate" or "routes.0.service"."""
    if isinstance(whole, Parameters | Mapping):
        parts = whole._given() if isinstance(whole, Parameters) else dict(whole)
    elif isinstance(whole, list | tuple | np.ndarray):
        parts = {str(position): item for position, item in enumerate(whole)}
    else:
        raise ModelError(f"{whole!r} has no part named {next(iter(changes))!r}.")
    inner: dict[str, dict[str, Any]] = {}
    for path, value in changes.items():
        name, dot, rest = path.partition(".")
        if name not in parts and (dot or not isinstance(whole, Parameters | Mapping)):
            raise unknown("part of the model", name, parts)
        if dot:
            inner.setdefault(name, {})[rest] = value
            continue
        if name not in parts and _ALTERNATIVES.get(name) not in changes:
            parts.pop(_ALTERNATIVES.get(name, ""), None)
        parts[name] = value
    parts |= {name: _changed(parts[name], within) for name, within in inner.items()}
    if isinstance(whole, Parameters):
        return type(whole)(**parts)
    return parts if isinstance(whole, Mapping) else list(parts.values())


def is_refusal(error: GpusimError) -> bool:
    """Whether the fault lies with one design, and not with the farm."""
    return isinstance(error, ModelError | OutOfWork)


def split(keywords: Mapping[str, Any], goals: Sequence[str]) -> tuple[dict[str, Any], Settings]:
    """The keywords among `goals`, and the settings."""
    known = [*goals, *Settings.model_fields]
    for key in keywords:
        if key not in known:
            raise unknown("keyword", key, [*known, "client", "progress"])
    settings = {key: value for key, value in given(**keywords).items() if key not in goals}
    return given(**{key: keywords.get(key) for key in goals}), Settings(**settings)
