"""Commands for jobs that run on without this process."""

import json
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from gpusim.cli import shared

commands = typer.Typer()

_LOCAL = "tcp://127.0.0.1:8786"
Address = Annotated[
    str,
    typer.Option("--scheduler", metavar="ADDRESS", envvar="GPUSIM_SCHEDULER", help="The cluster."),
]
JobId = Annotated[str, typer.Argument(metavar="ID", help="As printed by submit.")]


def _ask(scheduler: str, action: str, **arguments: Any) -> Any:
    from gpusim.farm.connection import connect
    from gpusim.service.client import ask

    with connect(scheduler) as client:
        return ask(client, action, **arguments)


def _printable(text: str) -> str:
    """Another user's text must not steer this terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _print_table(rows: list[list[str]]) -> None:
    rows = [list(map(_printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _progress(job: dict[str, Any]) -> str:
    if not job["total"]:
        return job["stage"] or ""
    text = f"{100 * job['done'] // job['total']}% of {job['total']:,} {job['unit']}"
    left = job["seconds_left"] if job["state"] == "running" else None
    return text if left is None else f"{text}, {timedelta(seconds=round(min(left, 1e13)))} left"


@commands.command()
def submit(
    job_file: shared.JobFile,
    scheduler: Address = _LOCAL,
    name: Annotated[str | None, typer.Option(help="By default, the file's name.")] = None,
    rtol: shared.Rtol = None,
    atol: shared.Atol = None,
    replications: shared.Replications = None,
    dataset: shared.DatasetFolder = None,
    keep: shared.Keep = None,
    seed: shared.Seed = None,
    backend: shared.Backend = None,
) -> None:
    """Start any job on a cluster, print its id, and leave it running. With --dataset it samples."""
    from gpusim.service.handle import send

    table = shared.sampling(dataset, keep)
    job = shared.open_job(job_file, **({"sample": table} if table else {}))
    job = job.with_goal(rtol=shared.number(rtol), atol=atol, replications=replications)
    seed = job.with_settings(seed=seed).settings.seed
    job = job.with_settings(seed=seed, backend=backend)
    print(send(scheduler, job, name or job_file.stem, shared.command_line(seed)))


@commands.command()
def jobs(scheduler: Address = _LOCAL, as_json: shared.AsJson = False) -> None:
    """List a cluster's jobs, the newest first."""
    listed = _ask(scheduler, "jobs")
    if as_json:
        print(json.dumps(listed, indent=2))
        return
    rows = [["id", "name", "state", "progress", "submitted"]]
    for job in listed:
        submitted = f"{datetime.fromtimestamp(job['submitted']):%Y-%m-%d %H:%M}"
        rows.append([job["id"], job["name"], job["state"], _progress(job), submitted])
    _print_table(rows)


@commands.command()
def status(job_id: JobId, scheduler: Address = _LOCAL, as_json: shared.AsJson = False) -> None:
    """Show a job's progress, its workers and its estimates so far."""
    job = _ask(scheduler, "status", job=job_id)
    if as_json:
        print(json.dumps(job, indent=2))
        return
    _print_table([[job["id"], job["name"], job["state"], _progress(job)]])
    facts = [
        f"{job['verb']}, seed {job['seed']}, submitted with gpusim {job['version']}",
        job["model"] and f"model {json.dumps(job['model'], ensure_ascii=False)}",
        *(f"{each['name']} has SHA-256 {each['sha256']}" for each in job["inputs"]),
    ]
    for line in filter(None, [*facts, job["error"], *job["notices"]]):
        print(_printable(line))
    if job["summary"] and job["state"] == "done":
        print("", *map(_printable, job["summary"].splitlines()), sep="\n")
    elif job["estimates"]:
        print()
        head = ["quantity", "estimate" if job["state"] == "done" else "so far", "interval"]
        rows = [[each["quantity"], each["value"], each["interval"]] for each in job["estimates"]]
        _print_table([head, *rows])
    if job["workers"]:
        print()
        rows = [
            [
                each["name"],
                each["backend"],
                f"{each['done']:,}",
                f"{each['rate']:,.0f}" if each.get("responsive", True) else "unresponsive",
            ]
            for each in job["workers"]
        ]
        _print_table([["worker", "back end", "replications", "per second"], *rows])


@commands.command()
def result(
    job_id: JobId,
    scheduler: Address = _LOCAL,
    wait: Annotated[bool, typer.Option("--wait", help="Wait until the job ends.")] = False,
    as_json: shared.AsJson = False,
    csv: shared.Csv = None,
    xlsx: shared.Xlsx = None,
    report: shared.Report = None,
) -> None:
    """Print a finished job's answer, as run would have."""
    from gpusim.service.handle import JobHandle

    outlets = shared.Outlets(as_json, csv, report, Path(f"Job {job_id}"), xlsx)
    stored = JobHandle(job_id, scheduler)._stored(wait)
    shared.describe_inputs(stored.inputs)
    outlets.give(stored.answer, stored.inputs, stored.command or shared.command_line(), stored.text)


@commands.command()
def delete(job_id: JobId, scheduler: Address = _LOCAL) -> None:
    """Stop a job and forget it. A dataset outside its own folder stays."""
    print(f"Job {job_id} is {_ask(scheduler, 'delete', job=job_id)['state']}.")


@commands.command()
def cancel(job_id: JobId, scheduler: Address = _LOCAL) -> None:
    """Stop a job, and keep its checkpoint."""
    print(f"Job {job_id} is {_ask(scheduler, 'cancel', job=job_id)['state']}.")


@commands.command()
def resume(
    job_id: JobId,
    scheduler: Address = _LOCAL,
    rtol: shared.Rtol = None,
    atol: shared.Atol = None,
    replications: shared.Replications = None,
) -> None:
    """Go on with a cancelled or failed job, or extend a finished one."""
    from gpusim.farm.connection import connect
    from gpusim.service.handle import JobHandle

    goal: dict[str, Any] = {"rtol": shared.number(rtol), "atol": atol, "replications": replications}
    with connect(scheduler) as client:
        handle = JobHandle(job_id, client)
        handle.resume(**goal)
        print(f"Job {job_id} is {handle.status()['state']}.")


@commands.command()
def page(scheduler: Address = _LOCAL) -> None:
    """Print the address of a cluster's jobs page, with its token."""
    from gpusim.farm.connection import connect
    from gpusim.service.client import page_address

    with connect(scheduler) as client:
        print(page_address(client))
