"""Commands that run a job and wait for it."""

from pathlib import Path
from typing import Annotated

import typer

from gpusim.cli import shared

commands = typer.Typer()


@commands.command()
def run(
    job_file: shared.JobFile,
    as_json: shared.AsJson = False,
    seed: shared.Seed = None,
    backend: shared.Backend = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Estimate a job's quantities, and print them with their intervals."""
    from gpusim.farm.connection import connect
    from gpusim.farm.estimation import estimate
    from gpusim.farm.settings import given

    job = shared.open_job(job_file)
    keywords = {**job.run, **given(seed=seed, backend=backend, workers=workers)}
    with connect(scheduler) as client:
        result = estimate(job.model, client=client, **keywords)
    shared.print_result(result, as_json)


@commands.command()
def sample(
    job_file: shared.JobFile,
    count: Annotated[int, typer.Option("-n", "--count", help="The number of draws.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="A .csv, .npz or .parquet file.")
    ],
    keep: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Save only this output. May repeat.")
    ] = None,
    seed: shared.Seed = None,
    backend: shared.Backend = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Save independent exact draws of a job's model."""
    from gpusim.farm import sampling
    from gpusim.farm.connection import connect
    from gpusim.farm.settings import given
    from gpusim.io.exports import check_destination, save_draws

    check_destination(output)
    job = shared.open_job(job_file)
    keywords = job.settings | given(seed=seed, backend=backend, workers=workers)
    with connect(scheduler) as client:
        draws = sampling.sample(job.model, count, outputs=keep or None, client=client, **keywords)
    save_draws(draws, output)
    shared.warn(draws.warnings)
    shared.note(f"Saved {count:,} draws to {output} (seed {draws.seed}, back end {draws.backend}).")
