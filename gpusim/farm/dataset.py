"""Draws as a directory of Parquet files, each written by the worker that made it.

A file is named for its indices and appears only when whole. Running its batch twice is harmless,
and the directory is its own checkpoint.
"""

import json
import math
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from functools import partial
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from gpusim._version import __version__
from gpusim.backends.kernel import Batch, Columns, Kernel
from gpusim.backends.sources import kernel_version
from gpusim.errors import GpusimError, ModelError
from gpusim.farm.checkpoint import check_same, claim_for, with_stored_seed
from gpusim.farm.progress import Standing
from gpusim.farm.runner import Farm, joined_backends
from gpusim.farm.tasks import Task
from gpusim.reports.exports import arrow_table, flatten, write_parquet
from gpusim.stats.outputs import Output, Outputs
from gpusim.storage import (
    Damaged,
    read_versioned,
    remove_partial_files,
    replacing,
    write_whole,
)

FORMAT = 1
MANIFEST = "_gpusim.json"  # Readers of Parquet pass over names that begin with _ or a dot.
_PART = re.compile(r"part-(\d{16})-(\d{16})\.parquet")
_PART_BYTES = 2**26
_PART_STEPS = 5e8
_MOST_PROBES, _PROBE_STEPS = 2000, 3e7
_STORED_BYTES = {"event": 0.125, "count": 1}  # Parquet packs these.
_FEWEST_PARTS = 16  # So that a small dataset still keeps several workers busy.


def keep(outputs: Mapping[str, Output], batch: Batch, _: range) -> Columns:
    draws = Outputs(batch.columns(), outputs)
    return {name: draws[name] for name in outputs}


def fill_dataset(
    directory: Path,
    model: str,
    sampler: Kernel,
    outputs: Mapping[str, Output],
    count: int,
    farm: Farm,
) -> dict[str, Any]:
    """Makes the draws that are missing, and returns the manifest. `model` is a fingerprint."""
    check_directory(directory, sampler, outputs, count)
    manifest = directory / MANIFEST
    with claim_for(farm, directory):
        about: dict[str, Any] = read_versioned(manifest, FORMAT) if manifest.exists() else {}
        settings = with_stored_seed(farm.settings, about)
        farm = farm.branch(settings)
        identity = {"model": model, "outputs": list(outputs), "seed": settings.seed}
        release = {"kernels": kernel_version(), "version": __version__}
        about = about or {"format": FORMAT, **identity, **release, "backend": ""}
        check_same(directory, about, identity)

        if _gaps(directory, count):
            about |= {"replications": count, "complete": False}
            if not release.items() <= about.items():
                about = _upgraded(directory, about, sampler, outputs, farm) | release
            write_whole(manifest, json.dumps(about).encode())
            size = _part_size(sampler, count)
            write = partial(_write_parts, directory, outputs, settings.seed, size)
            task = Task("sample", sampler, write, backlog=4096, merge=add, counted=True, grain=size)
            _fill(_gaps(directory, count), count, task, farm)
            if _gaps(directory, count):
                raise _not_shared(directory)
            about["backend"] = joined_backends([about["backend"], farm.backend])
        if not about["complete"]:
            about |= {"replications": count, "complete": True}
            remove_partial_files(directory)
            write_whole(manifest, json.dumps(about).encode())
    return about


def stored_outputs(directory: Path) -> list[str] | None:
    """A later release may offer more outputs than "all" meant when the dataset was begun."""
    manifest = directory / MANIFEST
    return read_versioned(manifest, FORMAT)["outputs"] if os.path.isfile(manifest) else None


def check_directory(
    directory: Path, sampler: Kernel, outputs: Mapping[str, Output], count: int
) -> None:
    """It must hold this dataset or nothing, and have room for the rest."""
    try:
        is_begun = (directory / MANIFEST).exists()
    except OSError as error:
        raise ModelError(f"Cannot use {directory} as a directory: {error.strerror}.") from None
    if not is_begun and any(directory.glob("[!.]*")):
        raise ModelError(f"{directory} holds other files. Give a new or empty directory.")
    missing = count - sum(len(indices) for _, indices in (_parts(directory) if is_begun else ()))
    needed = missing * sum(
        _STORED_BYTES.get(output.kind, 8) * sampler.typical_size(name)
        for name, output in outputs.items()
    )
    free = shutil.disk_usage(next(filter(Path.exists, (directory, *directory.parents)))).free
    if needed > free:
        raise ModelError(
            f"{missing:,} draws would take about {needed / 1e9:,.1f} GB, and the disk of "
            f"{directory} has {free / 1e9:,.1f} GB free. Draw fewer, keep fewer outputs, or choose "
            "another disk."
        )


def _fill(gaps: list[range], count: int, task: Task[int], farm: Farm) -> None:
    done = count - sum(map(len, gaps))
    farm.progress.report(Standing("sampling", done, count))
    for gap in gaps:
        for written in farm.run(task, gap):
            done += written
            farm.progress.report(Standing("sampling", done, count))


def _upgraded(
    directory: Path,
    about: dict[str, Any],
    sampler: Kernel,
    outputs: Mapping[str, Output],
    farm: Farm,
) -> dict[str, Any]:
    """If this release makes other draws, only the files before the first gap can stay.

    Those after it finished sooner than the gap did, so they favour short draws. The very draws of
    the gap would make up for that, but fresh ones would not.
    """
    parts = list(_parts(directory))
    if not parts or _is_reproduced(*parts[-1], sampler, outputs, farm):
        return about
    kept, dropped = _gaps(directory, about["replications"])[0].start, 0
    for path, indices in parts:
        if indices.start > kept:
            path.unlink()
            dropped += len(indices)
    earlier = {
        "version": about["version"],
        "kernels": about["kernels"],
        "stop": kept,
        "redone": dropped,
    }
    return about | {"earlier": [*about.get("earlier", ()), earlier]}


def _is_reproduced(
    path: Path, indices: range, sampler: Kernel, outputs: Mapping[str, Output], farm: Farm
) -> bool:
    from pyarrow import parquet

    probes = indices[: math.ceil(min(_MOST_PROBES, _PROBE_STEPS / sampler.expected_work))]
    whole = farm.branch(farm.settings._replace(batch_size=len(probes)))
    (fresh,) = whole.run(Task("probe", sampler, partial(keep, outputs)), probes)
    return bool(arrow_table(fresh).equals(parquet.read_table(path)[: len(probes)]))


def read_parts(
    directory: Path, sampler: Kernel, names: Mapping[str, Output], most: int | None = None
) -> Iterator[Columns]:
    """Each file's draws, or only the first `most` of them."""
    from pyarrow import parquet

    def column(table: Any, name: str) -> Any:
        shape = sampler.columns.get(name, ())
        entries = [table[entry].to_numpy() for entry in flatten({name: np.empty((0, *shape))})]
        return np.stack(entries, axis=1).reshape(len(table), *shape)

    for path, _ in _parts(directory):
        table = parquet.read_table(path)[:most]
        yield {name: column(table, name) for name in names}


def _part_size(sampler: Kernel, count: int) -> int:
    most = min(_PART_BYTES / sampler.row_bytes, _PART_STEPS / sampler.expected_work)
    return math.ceil(min(most, max(count / _FEWEST_PARTS, 1000)))


def _write_parts(
    directory: Path,
    outputs: Mapping[str, Output],
    seed: int,
    size: int,
    batch: Batch,
    indices: range,
) -> int:
    """Files have the same bounds whoever makes them, so that two tries never overlap."""
    if not (directory / MANIFEST).exists():
        raise _not_shared(directory)
    columns = keep(outputs, batch, indices)
    for at in range(0, len(indices), size):
        part = indices[at : at + size]
        about = {"format": FORMAT, "seed": seed, "start": part.start, "replications": len(part)}
        with replacing(directory / f"part-{part.start:016}-{part.stop:016}.parquet") as temporary:
            rows = {name: column[at : at + size] for name, column in columns.items()}
            write_parquet(rows, json.dumps(about), temporary)
    return len(indices)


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
