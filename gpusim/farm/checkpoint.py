"""Directories in which a run keeps its state. What the state means is the run's own affair."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from gpusim.errors import GpusimError, ModelError
from gpusim.farm.fingerprints import digest
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings
from gpusim.storage import Damaged, claim, parse_versioned, write_whole

FORMAT = 2
LATEST, PREVIOUS = "checkpoint.json", "checkpoint.previous.json"
START_AFRESH = "Choose another directory, or delete this one to start again."
_DIGESTS = ("model", "grid", "hours")
_LOCK_PATIENCE = 20  # The driver of a scheduler that was killed may still be saving.


def as_directory(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise ModelError(f"{name} must be the path of a directory, not {value!r}.")
    return Path(os.path.expanduser(value)).absolute()


def check_same(directory: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    for key, value in wanted.items():
        if stored.get(key) != value:
            values = "" if key in _DIGESTS else f" ({stored.get(key)}, not {value})"
            raise ModelError(
                f"{directory} holds a run that differs in its {key}{values}. {START_AFRESH}"
            )


def with_stored_seed(settings: Settings, stored: Mapping[str, Any]) -> Settings:
    """A seed that was not given is the stored one. Either way it is now fixed."""
    inherited = stored and "seed" not in settings.model_fields_set
    return settings._replace(seed=stored["seed"] if inherited else settings.seed)


def parse_state(content: bytes, name: object) -> dict[str, Any]:
    data = parse_versioned(content, FORMAT, name)
    if data.get("checksum") != digest(data.get("state")):
        raise Damaged(f"{name} is damaged.")
    return data["state"]


def claim_for(farm: Farm, directory: Path) -> IO[bytes]:
    return claim(directory, _LOCK_PATIENCE * farm.patient)


@contextmanager
def open_checkpoint(
    directory: object, identity: Mapping[str, Any], farm: Farm
) -> Iterator[tuple["Checkpoint", Farm]]:
    """The checkpoint of the run that `identity` describes, and the farm with that run's seed."""
    path = as_directory("checkpoint", directory)
    with claim_for(farm, path):
        kept = Checkpoint(path)
        settings = with_stored_seed(farm.settings, kept.state)
        identity = {**identity, "seed": settings.seed}
        if kept.state:
            check_same(path, kept.state, identity)
        kept.state |= identity
        yield kept, farm.branch(settings)


class Checkpoint:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.state = self._read()

    def save(self) -> None:
        content = json.dumps(
            {"format": FORMAT, "checksum": digest(self.state), "state": self.state}
        )
        with suppress(OSError):  # Then the writing fails too, and says why.
            self.directory.mkdir(exist_ok=True)
        try:
            write_whole(self.directory / LATEST, content.encode(), self.directory / PREVIOUS)
        except GpusimError as error:
            raise GpusimError(
                f"{error} What was saved before is intact: put that right, and run again."
            ) from None

    def _read(self) -> dict[str, Any]:
        latest, previous = self.directory / LATEST, self.directory / PREVIOUS
        try:
            # A crash between the two renames of a save leaves only the previous file.
            path = next((path for path in (latest, previous) if path.exists()), None)
            return parse_state(path.read_bytes(), path) if path else {}
        except OSError as error:
            raise GpusimError(f"Cannot read {error.filename}: {error.strerror}.") from None
        except Damaged as error:
            advice = START_AFRESH
            with suppress(OSError, Damaged):
                parse_state(previous.read_bytes(), previous)
                latest.replace(latest.with_suffix(".damaged"))
                advice = "It has been set aside. Run again to go on from the save before it."
            raise Damaged(f"{error} {advice}") from None
