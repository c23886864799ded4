"""What Dask costs: throughput, memory, work for each task, and stalls of the scheduler.

With --full, memory is followed to 10^9 replications, which takes minutes. See also `detached`.
"""

import base64
import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import psutil
from distributed import Client

import gpusim as gs
from gpusim.farm.remote import Cluster
from tests.farm.common import JOB, QUEUE, Processes, until

JOB_SECONDS = 20
# About the cheapest replication there is, so that 10^9 are within reach.
CHEAP = gs.Queue(arrivals=gs.Exponential(rate=0.01), service=gs.Exponential(rate=1))


def seconds_for(replications, **settings):
    began = time.perf_counter()
    gs.estimate(QUEUE, ["wait"], replications=replications, stretch=0, seed=1, **settings)
    return time.perf_counter() - began


def cpu_seconds(*processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def throughput(client, scheduler):
    seconds_for(10_000, client=client)
    replications = int(300_000 * JOB_SECONDS / seconds_for(300_000, workers=2))
    everyone = psutil.Process(), scheduler, *scheduler.children(recursive=True)
    costs = []
    for settings in ({"workers": 2}, {"client": client}):
        processes = everyone if "client" in settings else everyone[:1]
        before = cpu_seconds(*processes)
        costs.append((seconds_for(replications, **settings), cpu_seconds(*processes) - before))
    print(f"{replications:,} draws, on 2 threads and then on 2 Dask workers (target 90%):")
    for clock, threads, dask in zip(("elapsed", "CPU"), *costs, strict=True):
        print(f"  {clock}: {threads:.1f} s and {dask:.1f} s, a throughput of {threads / dask:.0%}")


def cost_per_task(client, scheduler, tasks=500):
    parts = {"scheduler": scheduler, "driver": psutil.Process()}
    before = {name: cpu_seconds(process) for name, process in parts.items()}
    seconds_for(tasks, client=client, batch_size=1)
    costs = {name: (cpu_seconds(each) - before[name]) / tasks for name, each in parts.items()}
    print("CPU for each task:", ", ".join(f"{k} {1e3 * v:.1f} ms" for k, v in costs.items()))
    fed = Cluster.batch_seconds / max(costs.values())
    print(
        f"  so at {Cluster.batch_seconds} s a batch, the busier one saturates at {fed:.0f} workers"
    )


def memory(client, scheduler, sizes):
    job = gs.submit(CHEAP, ["sojourn"], replications=10**12, stretch=0, seed=1, client=client)
    print("Resident memory of a detached job:")
    for size in sizes:
        while job.status()["done"] < size:
            time.sleep(0.5)
        (driver,) = (each for each in scheduler.children() if "driver" in each.cmdline()[-1])
        own, its = (each.memory_info().rss / 2**20 for each in (scheduler, driver))
        print(f"  at {size:.0e}: scheduler {own:.0f} MB, driver {its:.0f} MB", flush=True)
    job.cancel()


def stalls(client, page, rows=1_000_000):
    times = np.random.default_rng(1).exponential(0.5, rows).tolist()
    log = "\n".join(["time", *map(repr, times)]).encode()
    job = JOB.replace('dist = "exponential", rate = 2', 'file = "log.csv", column = "time"')
    job += "replications = 100"
    body = json.dumps({"job": job, "files": {"log.csv": base64.b64encode(log).decode()}}).encode()
    page = urlsplit(page)
    headers = {"Authorization": f"Bearer {page.query[6:]}", "Content-Type": "application/json"}

    def upload_and_wait():
        connection = HTTPConnection(page.netloc)
        connection.request("POST", "/gpusim/api/jobs", body, headers)
        gs.JobHandle(json.load(connection.getresponse())["id"], client).result()

    delays, clocks = [], []
    with ThreadPoolExecutor(1) as pool:
        upload = pool.submit(upload_and_wait)

        def ping():
            began = time.perf_counter()
            clocks.append(client.run_on_scheduler(time.thread_time))  # Of the event loop.
            delays.append(time.perf_counter() - began)
            return upload.done()

        until(ping, 300)
        upload.result()
    print(f"While a page's job with a {len(log) >> 20} MB log is taken in and run:")
    print(f"  the scheduler's slowest of {len(delays)} answers took {1e3 * max(delays):.0f} ms")
    print(f"  its event loop used at most {1e3 * np.diff(clocks).max():.0f} ms of CPU between two")


def main():
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as processes:
        cluster = processes.cluster(workers=2)
        scheduler = psutil.Process(cluster.pid)
        with Client(cluster.address, set_as_default=False) as client:
            throughput(client, scheduler)
            cost_per_task(client, scheduler)
            stalls(client, cluster.page)
            memory(client, scheduler, [10**7, 10**8] + [10**9] * ("--full" in sys.argv))


if __name__ == "__main__":
    main()
