"""Commands that run a job and wait for it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gpusim.cli import shared
from gpusim.errors import ModelError

commands = typer.Typer()


@commands.command()
def run(
    job_file: shared.JobFile,
    as_json: shared.AsJson = False,
    csv: shared.Csv = None,
    report: shared.Report = None,
    rtol: shared.Rtol = None,
    atol: shared.Atol = None,
    replications: shared.Replications = None,
    checkpoint: shared.Checkpoint = None,
    seed: shared.Seed = None,
    backend: shared.Backend = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Estimate a job's quantities, or carry out its [sweep] or [staff] table."""
    from gpusim.farm.settings import given
    from gpusim.jobs.files import with_goal

    outlets = shared.Outlets(as_json, csv, report, job_file)
    job = shared.open_job(job_file)
    keywords = with_goal(job.run, rtol=rtol, atol=atol, replications=replications)
    keywords |= given(seed=seed, backend=backend, workers=workers, checkpoint=checkpoint)
    outlets.answer(job, keywords, scheduler)


@commands.command()
def sample(
    job_file: shared.JobFile,
    count: Annotated[int, typer.Option("-n", "--count", help="The number of draws.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .csv, .npz or .parquet file."),
    ] = None,
    dataset: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="In place of -o, have the workers write Parquet files here."
        ),
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Save only this output. May repeat.")
    ] = None,
    checkpoint: shared.Checkpoint = None,
    seed: shared.Seed = None,
    backend: shared.Backend = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Save independent exact draws of a job's model."""
    from gpusim.estimators import sampling
    from gpusim.farm.connection import connect
    from gpusim.farm.settings import given
    from gpusim.reports.exports import check_destination, save_draws

    if (output is None) == (dataset is None):
        raise ModelError("Give either -o FILE or --dataset DIR.")
    if dataset and checkpoint:
        raise ModelError("A dataset is its own checkpoint. Leave out --checkpoint.")
    if output:
        check_destination(output)
    job = shared.open_job(job_file)
    keywords = job.settings | given(
        seed=seed, backend=backend, workers=workers, outputs=keep or None
    )
    made: Any
    with connect(scheduler) as client:
        if dataset:
            keywords.pop("batch_size", None)  # Each batch is a file, whose size is chosen for it.
            made = sampling.write_dataset(job.model, count, dataset, client=client, **keywords)
        elif output:
            made = sampling.sample(
                job.model, count, checkpoint=checkpoint, client=client, **keywords
            )
            save_draws(made, output)
    shared.warn(made.warnings)
    shared.note(
        f"Saved {count:,} draws to {output or dataset} (seed {made.seed}, back end {made.backend})."
    )
