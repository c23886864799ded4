"""Commands that run a job and wait for it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gpusim.cli import shared
from gpusim.errors import ModelError

commands = typer.Typer()

_OWN_CHECKPOINT = "A dataset is its own checkpoint. Leave out --checkpoint."


@commands.command()
def run(
    job_file: shared.JobFile,
    as_json: shared.AsJson = False,
    csv: shared.Csv = None,
    xlsx: shared.Xlsx = None,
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
    """Estimate a job's quantities, or carry out its [sample], [sweep] or [staff] table."""
    outlets = shared.Outlets(as_json, csv, report, job_file, xlsx)
    job = shared.open_job(job_file).with_settings(seed=seed, backend=backend, workers=workers)
    job = job.with_goal(rtol=shared.number(rtol), atol=atol, replications=replications)
    if checkpoint and job.verb == "sample":
        raise ModelError(_OWN_CHECKPOINT)
    outlets.answer(job, scheduler, checkpoint)


@commands.command()
def sample(
    job_file: shared.JobFile,
    count: Annotated[
        float | None,
        typer.Option("-n", "--count", metavar="N", help="The number of draws, such as 1e8."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .csv, .npz or .parquet file."),
    ] = None,
    dataset: shared.DatasetFolder = None,
    keep: shared.Keep = None,
    checkpoint: shared.Checkpoint = None,
    seed: shared.Seed = None,
    backend: shared.Backend = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Save independent exact draws of a job's model."""
    from gpusim.reports.exports import check_destination

    if output:
        check_destination(output)
    job: Any = shared.open_job(job_file, sample=shared.sampling(dataset, keep))
    job = job.with_settings(seed=seed, backend=backend, workers=workers).with_goal(
        replications=count
    )
    if (output and dataset) or not (output or "dataset" in job.options):
        raise ModelError("Give either -o FILE or --dataset DIR.")
    if checkpoint and not output:
        raise ModelError(_OWN_CHECKPOINT)
    with shared.open_farm(job, scheduler) as farm:
        made = job.draws(farm, checkpoint) if output else job.answer(farm)
    if output:
        made._save(output)
    shared.warn(made.warnings)
    shared.note(
        f"Saved {made.replications:,} draws to {output or dataset or made.path} "
        f"(seed {made.seed}, back end {made.backend})."
    )


@commands.command()
def staff(
    job_file: shared.JobFile,
    service_level: Annotated[
        str | None, shared.option("SHARE", "At least this, such as 80%.")
    ] = None,
    wait: Annotated[str | None, shared.option("TIME", "A mean wait of at most this.")] = None,
    served_wait: Annotated[
        str | None, shared.option("TIME", "An average speed of answer of at most this.")
    ] = None,
    max_occupancy: Annotated[str | None, shared.option("SHARE", "At most this busy.")] = None,
    shrinkage: Annotated[str | None, shared.option("SHARE", "Paid time not available.")] = None,
    shift: Annotated[
        list[str] | None, shared.option("TIME", "A length of shift, for a day. May repeat.")
    ] = None,
    p_abandon: Annotated[str | None, shared.option("SHARE", "At most this many give up.")] = None,
    blocking: Annotated[str | None, shared.option("SHARE", "At most this many are lost.")] = None,
    station: Annotated[str | None, shared.option("NAME", "The one to staff, in a network.")] = None,
    hourly: Annotated[bool, typer.Option("--hourly", help="Staff each hour of the day.")] = False,
    as_json: shared.AsJson = False,
    csv: shared.Csv = None,
    xlsx: shared.Xlsx = None,
    report: shared.Report = None,
    rtol: shared.Rtol = None,
    checkpoint: shared.Checkpoint = None,
    seed: shared.Seed = None,
    backend: shared.Backend = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Find the fewest servers that meet a job's targets, or those given here."""
    from gpusim.farm.settings import given

    targets = given(service_level=service_level, wait=wait, p_abandon=p_abandon, blocking=blocking)
    targets |= given(served_wait=served_wait, max_occupancy=max_occupancy, shrinkage=shrinkage)
    outlets = shared.Outlets(as_json, csv, report, job_file, xlsx)
    table = {name: shared.number(text) for name, text in targets.items()}
    shifts = list(map(shared.number, shift)) if shift else None
    table |= given(hourly=hourly or None, shifts=shifts, station=station)
    job = shared.open_job(job_file, staff=table)
    job = job.with_settings(seed=seed, backend=backend, workers=workers)
    outlets.answer(job.with_goal(rtol=shared.number(rtol)), scheduler, checkpoint)
