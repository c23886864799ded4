"""A job as it travels to the scheduler: the model as data, with its logs already read."""

import json
import pickle
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gpusim.errors import GpusimError
from gpusim.estimators.estimation import plain_estimator
from gpusim.farm.settings import Settings, Target
from gpusim.models import model_from_data
from gpusim.models.base import Model
from gpusim.service.entry import CODE, FORMAT, REQUEST
from gpusim.storage import read_versioned


def split(run: Mapping[str, Any]) -> tuple[Target, Settings]:
    target = {key: value for key, value in run.items() if key in Target.model_fields}
    settings = {key: value for key, value in run.items() if key in Settings.model_fields}
    return Target(**target), Settings(**settings)


def pack(model: Model, run: Mapping[str, Any]) -> tuple[bytes, bytes | None]:
    """The request, and a pickle only if the job holds Python functions. A bad job stops here."""
    target, settings = split(run)
    quantities = run.get("quantities")
    quantities = list(quantities) if isinstance(quantities, Iterator) else quantities
    plain_estimator(model, quantities, settings)
    if quantities is not None and not isinstance(quantities, str):
        quantities = dict(quantities) if isinstance(quantities, Mapping) else list(quantities)

    keywords = target._to_data() | settings._to_data() | {"seed": settings.seed}
    request = {"format": FORMAT, "run": keywords}
    try:
        data = {"model": model._to_data(), "quantities": quantities}
        return json.dumps(request | data).encode(), None
    except TypeError:
        import cloudpickle

        from gpusim.farm.remote import unsendable

        try:
            return json.dumps(request).encode(), cloudpickle.dumps((model, quantities))
        except Exception as error:
            raise unsendable(error) from None


def unpack(directory: Path) -> tuple[Model, Any, dict[str, Any]]:
    """The model, the quantities and the other keywords."""
    request = read_versioned(directory / REQUEST, FORMAT)
    if "model" in request:
        return model_from_data(request["model"]), request["quantities"], request["run"]
    try:
        model, quantities = pickle.loads((directory / CODE).read_bytes())
    except Exception as error:
        raise GpusimError(
            f"The job's functions cannot be loaded on the scheduler's machine ({error}). Install "
            "their modules there and on the workers, or define them in the submitting script."
        ) from None
    return model, quantities, request["run"]
