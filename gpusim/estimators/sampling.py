"""`sample` and `write_dataset`: independent exact draws."""

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from gpusim._version import __version__
from gpusim.backends import BackendName
from gpusim.backends.base import DEFAULT_WORK_LIMIT
from gpusim.backends.kernel import Columns, Kernel
from gpusim.errors import ModelError, unknown, warn
from gpusim.estimators.choosing import sampler_of
from gpusim.farm.checkpoint import as_directory
from gpusim.farm.dataset import fill_dataset, keep, read_parts, stored_outputs
from gpusim.farm.fingerprints import fingerprint
from gpusim.farm.progress import Standing
from gpusim.farm.runner import Farm
from gpusim.farm.settings import MOST_REPLICATIONS, Settings, given
from gpusim.farm.tasks import Task
from gpusim.models.base import Model
from gpusim.models.parts.costs import outputs_for, with_costs
from gpusim.parameters import Parameters, whole
from gpusim.results.dataset import Dataset
from gpusim.results.draws import Draws, sketches
from gpusim.stats.outputs import Output

_SKETCHED_DRAWS = 50_000


class Sample(Parameters):
    replications: Annotated[int, whole(1, MOST_REPLICATIONS)]


def sample(
    model: Model,
    replications: int,
    *,
    outputs: Iterable[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    client: Any = None,
    batch_size: int | None = None,
    work_limit: int = DEFAULT_WORK_LIMIT,
    progress: bool | None = None,
) -> Draws:
    """Independent exact draws from the steady state of a model.

    Draw i depends on the model, the seed and i alone. The other settings change no bit of it.

    Args:
        model: Such as a `Queue`.
        replications: The number of draws.
        outputs: The outputs to keep. By default, all but "coalescence_time" and "work", which say
            what each draw cost.
        checkpoint: A directory in which to keep the draws, as `write_dataset` does. Calling again
            makes only those that are missing.
        seed: From 0 to 2**64 - 1. By default one is chosen, and the result reports it.
        backend: "cpu", "cuda", or "auto", which adds a GPU to a long job if one works.
        workers: The number of threads, by default one for each core. With a client, the most
            worker threads to keep busy.
        client: A Dask client, to run the batches on its cluster.
        batch_size: Replications in each batch. By default it adapts to their speed.
        work_limit: The most steps, of about 30 ns, that one draw may take before the run fails.
        progress: Whether to show a bar. By default, for longer runs in a terminal or notebook.

    Example:
        >>> import gpusim as gs
        >>> queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2))
        >>> gs.sample(queue, 1000, seed=1)["wait"].shape
        (1000,)
    """
    count = Sample(replications=replications).replications
    settings = Settings(
        **given(seed=seed, backend=backend, workers=workers),
        **given(batch_size=batch_size, work_limit=work_limit),
    )
    with Farm(settings, client, progress) as farm:
        draws = sample_on(farm, model, count, outputs, checkpoint)
    warn(draws.warnings)
    return draws


def sample_on(
    farm: Farm, model: Model, count: int, outputs: Iterable[str] | None, checkpoint: object = None
) -> Draws:
    sampler = sampler_of(model, farm.settings)
    directory = None if checkpoint is None else as_directory("checkpoint", checkpoint)
    kept = chosen_outputs(model, outputs, directory)
    sampler = with_costs(sampler, kept)
    _check_memory(sampler, kept, count)
    if directory is None:
        columns = _joined(_drawn(farm, sampler, kept, count), count)
        seed, used, cautions = farm.settings.seed, farm.backend, tuple(model._cautions())
    else:
        dataset = dataset_on(farm, model, count, directory, kept)
        columns = _joined(read_parts(directory, sampler, kept), count)
        seed, used, cautions = dataset.seed, dataset.backend, dataset.warnings
    return Draws(columns, kept, count, seed, used, __version__, cautions, _model=model)


def write_dataset(
    model: Model,
    replications: int,
    directory: str | os.PathLike[str],
    *,
    outputs: Iterable[str] | None = None,
    seed: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    client: Any = None,
    work_limit: int = DEFAULT_WORK_LIMIT,
    progress: bool | None = None,
) -> Dataset:
    """Write the draws that `sample` would give as a Parquet dataset, for pandas or Dask to read.

    The workers write the files themselves, so on a cluster they must all see `directory` at the
    same path. Calling again makes only the draws that are missing, so it resumes or extends.
    The keywords are those of `sample`.
    """
    count = Sample(replications=replications).replications
    settings = Settings(**given(seed=seed, backend=backend, workers=workers, work_limit=work_limit))
    with Farm(settings, client, progress) as farm:
        dataset = dataset_on(farm, model, count, as_directory("directory", directory), outputs)
    warn(dataset.warnings)
    return dataset


def dataset_on(
    farm: Farm, model: Model, count: int, directory: Path, outputs: Iterable[str] | None
) -> Dataset:
    sampler, kept = sampler_of(model, farm.settings), chosen_outputs(model, outputs, directory)
    sampler = with_costs(sampler, kept)
    about = fill_dataset(directory, fingerprint(model), sampler, kept, count, farm)
    cautions = *model._cautions(), *map(_upgrade_note, about.get("earlier", ()))
    first = sketches(next(read_parts(directory, sampler, kept, _SKETCHED_DRAWS)), kept)
    facts = about["seed"], about["backend"], about["version"]
    return Dataset(directory, count, *facts, cautions, first)


def _upgrade_note(earlier: Mapping[str, Any]) -> str:
    redone = f", as were {earlier['redone']:,} that lay beyond a gap" if earlier["redone"] else ""
    return (
        f"This dataset was begun by gpusim {earlier['version']}, so its seed alone will not repeat "
        f"it. Its first {earlier['stop']:,} draws were kept, and the missing ones "
        f"recomputed{redone}."
    )


def _drawn(
    farm: Farm, sampler: Kernel, outputs: Mapping[str, Output], count: int
) -> Iterator[Columns]:
    done = 0
    for part in farm.run(
        Task("sample", sampler, partial(keep, outputs), counted=True), range(count)
    ):
        done += len(next(iter(part.values())))
        farm.progress.report(Standing("sampling", done, count))
        yield part


def _joined(parts: Iterable[Columns], count: int) -> Columns:
    columns: Columns = {}
    done = 0
    for part in parts:
        for name, values in part.items():
            if name not in columns:
                columns[name] = np.empty((count, *values.shape[1:]), values.dtype)
            columns[name][done : done + len(values)] = values
        done += len(values)
    return columns


def chosen_outputs(
    model: Model, names: Iterable[str] | None, dataset: Path | None = None
) -> dict[str, Output]:
    if names is None and dataset:
        names = stored_outputs(dataset)
    if names is not None and (isinstance(names, str) or not isinstance(names, Iterable)):
        names = [names]
    names = list(model._outputs() if names is None else names)
    outputs = outputs_for(model, names)
    for name in names or [""]:
        if not isinstance(name, str) or name not in outputs:
            raise unknown("output", name, outputs)
    return {name: outputs[name] for name in names}


def _check_memory(sampler: Kernel, outputs: Mapping[str, Output], count: int) -> None:
    import psutil

    # An array for each draw costs as much as 16 values.
    sizes = (sampler.typical_size(name) + 16 * (name not in sampler.columns) for name in outputs)
    needed = 8 * count * sum(sizes)
    memory = psutil.virtual_memory().total
    if needed > 0.8 * memory:
        raise ModelError(
            f"{count:,} draws would take {needed / 1e9:,.0f} GB, and this machine has "
            f"{memory / 1e9:.0f}. Draw fewer, keep fewer with outputs=[...], stream them to disk "
            "with write_dataset (--dataset), or use estimate, which stores none."
        )
