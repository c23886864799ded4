"""Commands that run a job and wait for it."""

from contextlib import suppress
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
    from gpusim.reports.exports import check_destination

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
            made._save(output)
    shared.warn(made.warnings)
    shared.note(
        f"Saved {count:,} draws to {output or dataset} (seed {made.seed}, back end {made.backend})."
    )


@commands.command()
def staff(
    job_file: shared.JobFile,
    service_level: Annotated[
        str | None, shared.option("SHARE", "At least this, such as 80%.")
    ] = None,
    wait: Annotated[str | None, shared.option("TIME", "A mean wait of at most this.")] = None,
    p_abandon: Annotated[str | None, shared.option("SHARE", "At most this many give up.")] = None,
    blocking: Annotated[str | None, shared.option("SHARE", "At most this many are lost.")] = None,
    hourly: Annotated[bool, typer.Option("--hourly", help="Staff each hour of the day.")] = False,
    as_json: shared.AsJson = False,
    csv: shared.Csv = None,
    report: shared.Report = None,
    rtol: shared.Rtol = None,
    seed: shared.Seed = None,
    backend: shared.Backend = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Find the fewest servers that meet a job's targets, or those given here."""
    from gpusim.farm.settings import given

    targets = given(service_level=service_level, wait=wait, p_abandon=p_abandon, blocking=blocking)
    outlets = shared.Outlets(as_json, csv, report, job_file)
    job = shared.open_job(
        job_file,
        {name: _number(text) for name, text in targets.items()} | given(hourly=hourly or None),
    )
    keywords = {**job.run, **given(rtol=rtol, seed=seed, backend=backend, workers=workers)}
    outlets.answer(job, keywords, scheduler)


def _number(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text
