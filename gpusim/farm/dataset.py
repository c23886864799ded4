"""Draws as a directory of Parquet files, each written by the worker that made it.

A file is named for its indices and appears only when whole. Running its batch twice is harmless,
and the directory is its own checkpoint.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpusim._version import __version__
from gpusim.backends.kernel import Batch, Columns, Kernel
from gpusim.backends.sources import kernel_version
from gpusim.errors import GpusimError, ModelError
from gpusim.farm.checkpoint import check_same, with_stored_seed
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings
from gpusim.farm.tasks import Task
from gpusim.reports.exports import flatten, write_parquet
from gpusim.stats.outputs import Output, Outputs
from gpusim.storage import Damaged, claim, read_versioned, replacing, write_whole

FORMAT = 1
MANIFEST = "_gpusim.json"  # Readers of Parquet pass over names that begin with _ or a dot.
_PART = re.compile(r"part-(\d{16})-(\d{16})\.parquet")
_PART_BYTES = 2**26
_PART_STEPS = 5e8
_FEWEST_PARTS = 16  # So that a small dataset still keeps several workers busy.


@dataclass(frozen=True)
class Dataset:
    """What `write_dataset` wrote. Give it to `pandas.read_parquet`, or its `path` to Dask's."""

    path: Path
    replications: int
    seed: int
    backend: str
    version: str
    warnings: tuple[str, ...]

    def __fspath__(self) -> str:
        return str(self.path)


def keep(outputs: Mapping[str, Output], batch: Batch, _: range) -> Columns:
    draws = Outputs(batch.columns(), outputs)
    return {name: draws[name] for name in outputs}


def fill_dataset(
    directory: Path,
    fingerprint: str,
    sampler: Kernel,
    outputs: Mapping[str, Output],
    count: int,
    settings: Settings,
    client: Any,
    progress: bool | None,
) -> Dataset:
    manifest = directory / MANIFEST
    if not manifest.exists() and any(directory.glob("[!.]*")):
        raise ModelError(f"{directory} holds other files. Give a new or empty directory.")
    with claim(directory):
        about: dict[str, Any] = read_versioned(manifest, FORMAT) if manifest.exists() else {}
        settings = with_stored_seed(settings, about)
        identity = {"model": fingerprint, "outputs": list(outputs), "seed": settings.seed}
        new: dict[str, Any] = {
            "format": FORMAT,
            **identity,
            "kernels": kernel_version(),
            "version": __version__,
        }
        about = about or new | {"backend": ""}
        check_same(directory, about, identity)

        if gaps := _gaps(directory, count):
            check_same(directory, about, {"kernels": kernel_version()})
            about |= {"replications": count, "complete": False}
            write_whole(manifest, json.dumps(about).encode())
            task = Task("sample", sampler, partial(_write_part, directory, outputs, settings.seed))
            settings = settings._replace(batch_size=_part_size(sampler, count))
            with Farm(settings, client, progress) as farm:
                for gap in gaps:
                    for _ in farm.run(task, gap):
                        pass
            if _gaps(directory, count):
                raise _not_shared(directory)
            used = {*about["backend"].split("+"), *farm.backend.split("+")} - {""}
            about["backend"] = "+".join(sorted(used))
        if not about["complete"]:
            about |= {"replications": count, "complete": True}
            write_whole(manifest, json.dumps(about).encode())
    return Dataset(directory, count, settings.seed, about["backend"], about["version"], ())


def read_parts(directory: Path, sampler: Kernel, names: Mapping[str, Output]) -> Iterator[Columns]:
    from pyarrow import parquet

    def column(table: Any, name: str) -> Any:
        shape = sampler.columns.get(name, ())
        entries = [table[entry].to_numpy() for entry in flatten({name: np.empty((0, *shape))})]
        return np.stack(entries, axis=1).reshape(len(table), *shape)

    for path, _ in _parts(directory):
        table = parquet.read_table(path)
        yield {name: column(table, name) for name in names}


def _part_size(sampler: Kernel, count: int) -> int:
    most = min(_PART_BYTES / sampler.row_bytes, _PART_STEPS / sampler.expected_work)
    return math.ceil(min(most, max(count / _FEWEST_PARTS, 1000)))


def _write_part(
    directory: Path, outputs: Mapping[str, Output], seed: int, batch: Batch, indices: range
) -> None:
    if not (directory / MANIFEST).exists():
        raise _not_shared(directory)
    about = {"format": FORMAT, "seed": seed, "start": indices.start, "replications": len(indices)}
    with replacing(directory / f"part-{indices.start:016}-{indices.stop:016}.parquet") as temporary:
        write_parquet(keep(outputs, batch, indices), json.dumps(about), temporary)


def _parts(directory: Path) -> Iterator[tuple[Path, range]]:
    for path in sorted(directory.iterdir()):
        if match := _PART.fullmatch(path.name):
            yield path, range(int(match[1]), int(match[2]))


def _gaps(directory: Path, count: int) -> list[range]:
    """The indices below `count` that no file holds."""
    from pyarrow import parquet

    gaps, reached = [], 0
    for path, indices in _parts(directory):
        try:
            sound = indices.start >= reached and parquet.read_metadata(path).num_rows == len(
                indices
            )
        except (OSError, ValueError):
            sound = False
        if not sound:
            raise Damaged(f"{path} is damaged, or overlaps another. Delete it, and run again.")
        gaps.append(range(reached, indices.start))
        reached = indices.stop
    if reached > count:
        raise ModelError(
            f"{directory} already holds draws up to {reached:,}, more than {count:,}. "
            "Ask for at least that many, or choose another directory."
        )
    return [gap for gap in (*gaps, range(reached, count)) if gap]


def _not_shared(directory: Path) -> GpusimError:
    return GpusimError(
        f"The workers do not see {directory}. Choose a directory on a file system that they share "
        "with this machine, at the same path."
    )
