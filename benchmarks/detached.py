"""Detached jobs: what a small one costs, and how a frozen worker and killed processes affect one.

Give it the Technion's Anonymous Bank log, and it also makes 10^7 draws with that law of service.
"""

import os
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from distributed import Client
from pyarrow import parquet

import gpusim as gs
from gpusim.jobs.files import load_job
from gpusim.reports.exports import flatten
from tests.farm.common import QUEUE, Processes, free_port, until

SMALL = {"quantities": ["wait"], "rtol": 0.01}
BANK = """
[model]
kind = "queue"
servers = 4
arrivals = {{ dist = "exponential", rate = "60/h" }}
service = {{ file = "{log}", column = "ser_time", unit = "s", where = {{ outcome = "AGENT" }} }}

[run]
seed = 1
"""


def family(cluster):
    scheduler = psutil.Process(cluster.pid)
    return [scheduler, *scheduler.children(recursive=True)]


def cpu_seconds(cluster):
    """Of this process and the cluster's, with those that have ended."""
    return time.process_time() + sum(sum(each.cpu_times()[:4]) for each in family(cluster))


def small_jobs(cluster, count=100):
    gs.estimate(QUEUE, **SMALL)
    began = time.process_time()
    expected = [gs.estimate(QUEUE, seed=seed, **SMALL) for seed in range(count)]
    local = time.process_time() - began
    print(f"CPU seconds for each of {count} small jobs: {local / count:.3f} locally")

    def submit(seed):
        return gs.submit(QUEUE, seed=seed, scheduler=cluster.address, **SMALL)

    for way, results in {
        "all submitted at once": lambda: [job.result() for job in list(map(submit, range(count)))],
        "one after another": lambda: [submit(seed).result() for seed in range(count)],
    }.items():
        began = cpu_seconds(cluster)
        assert results() == expected
        extra = (cpu_seconds(cluster) - began - local) / count
        print(f"  and {extra:.3f} more detached, {way} (target 0.3)")


def frozen_worker(cluster):
    with Client(cluster.address, set_as_default=False) as client:
        pid = client.run(os.getpid)[next(iter(client.scheduler_info()["workers"]))]
        os.kill(pid, signal.SIGSTOP)
        try:
            for which in ("the first", "the next"):
                began = time.perf_counter()
                result = gs.submit(QUEUE, seed=1, client=client, **SMALL).result()
                seconds = time.perf_counter() - began
                assert result == gs.estimate(QUEUE, seed=1, **SMALL)
                print(f"With a worker frozen, {which} small job takes {seconds:.1f} s (target 20)")
        finally:
            os.kill(pid, signal.SIGCONT)


def main_job(processes, cluster, port, log, count=10**7):
    job_file, place = processes.folder / "bank.toml", processes.folder / "draws"
    job_file.write_text(BANK.format(log=log.absolute().as_posix()))
    began = time.perf_counter()
    arguments = "-n", "1e7", "--dataset", place, "--scheduler", cluster.address
    submitter = processes.gpusim("submit", job_file, *arguments)
    assert submitter.wait() == 0, submitter.output()
    job = gs.JobHandle(submitter.output().split()[-1], cluster.address)

    def reach(share):
        until(lambda: len(list(place.glob("part-*"))) >= 16 * share, 3600)
        sizes = []
        for process in family(cluster):
            with suppress(psutil.Error):
                sizes.append(process.memory_info().rss / 2**20)
        print(
            f"  at {share:.0%}: the largest process has {max(sizes):.0f} MB, all {sum(sizes):.0f}"
        )

    print(f"{count:,} draws with the bank's service times:")
    reach(0.25)
    with Client(cluster.address, set_as_default=False) as client:
        os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
    reach(0.5)
    os.killpg(cluster.pid, signal.SIGKILL)
    cluster.wait()
    cluster = processes.cluster(workers=2, port=port)
    reach(0.75)
    reach(1)
    dataset = job.result()
    print(f"  {time.perf_counter() - began:.0f} s, with a worker and then the scheduler killed")
    began = time.perf_counter()
    draws = gs.sample(load_job(job_file).model, count, seed=1)
    print(f"  {time.perf_counter() - began:.0f} s for an unbroken local run, in memory")
    for name, column in flatten(draws.to_dict()).items():
        assert np.array_equal(parquet.read_table(dataset.path, columns=[name])[0], column), name
    print("  The files hold the same draws.")


def main():
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as processes:
        port = free_port()
        cluster = processes.cluster(workers=2, port=port)
        small_jobs(cluster)
        frozen_worker(cluster)
        for log in sys.argv[1:]:
            main_job(processes, cluster, port, Path(log))


if __name__ == "__main__":
    main()
