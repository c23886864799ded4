"""Directories in which work is kept."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpusim.errors import ModelError
from gpusim.farm.settings import Settings

START_AFRESH = "Choose another directory, or delete this one to start again."


def as_directory(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ModelError(f"{name} must be the path of a directory, not {value!r}.")
    return Path(value).expanduser().absolute()


def check_same(directory: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    for key, value in wanted.items():
        if stored[key] != value:
            values = "" if key == "model" else f" ({stored[key]}, not {value})"
            raise ModelError(
                f"{directory} holds a run that differs in its {key}{values}. {START_AFRESH}"
            )


def with_stored_seed(settings: Settings, stored: Mapping[str, Any]) -> Settings:
    """A seed that was not given is the stored one. Either way it is now fixed."""
    inherited = stored and "seed" not in settings.model_fields_set
    return settings._replace(seed=stored["seed"] if inherited else settings.seed)
