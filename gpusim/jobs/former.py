"""Release 0.1.0 gave a censored log's law no tail. Work that it began goes on with that law."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpusim.errors import GpusimError
from gpusim.farm import checkpoint, dataset
from gpusim.farm.fingerprints import fingerprint
from gpusim.jobs.inputs import Input
from gpusim.models import model_from_data
from gpusim.models.base import Model
from gpusim.storage import read_versioned

NOTE = (
    "This work was begun by gpusim 0.1.0, and keeps that release's distribution for a censored "
    "log, in which whoever would outlast the longest time is given that time. For the exponential "
    "tail, start again in another directory."
)


def former_model(model: Model, inputs: Sequence[Input], directory: Path | None) -> Model | None:
    """The model as 0.1.0 read it, if that differs and is the one whose work `directory` holds."""
    changes = [[law._to_data() for law in each.laws] for each in inputs if each.laws]
    if directory is None or not changes:
        return None

    def undone(data: Any) -> Any:
        if isinstance(data, dict):
            former = next((then for then, now in changes if now == data), None)
            return former or {key: undone(item) for key, item in data.items()}
        return list(map(undone, data)) if isinstance(data, list) else data

    with suppress(GpusimError, OSError):  # The run itself says what is wrong with its directory.
        stored = _stored_fingerprint(directory.expanduser())
        if stored and stored != fingerprint(model):
            former = model_from_data(undone(model._to_data()))
            return former if fingerprint(former) == stored else None
    return None


def _stored_fingerprint(directory: Path) -> str | None:
    if (manifest := directory / dataset.MANIFEST).exists():
        return read_versioned(manifest, dataset.FORMAT).get("model")
    for path in directory / checkpoint.LATEST, directory / checkpoint.PREVIOUS:
        if path.exists():
            return checkpoint.parse_state(path.read_bytes(), path).get("model")
    return None
