"""Keep a scheduler on this machine, with one worker in each of several Slurm jobs."""

import argparse
import signal
import sys
import threading

from dask_jobqueue import SLURMCluster
from distributed import Client

from gpusim.service.client import page_address


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", required=True, help="this machine, as the nodes reach it")
    parser.add_argument("--port", type=int, default=8786)
    parser.add_argument("--dashboard-port", type=int, default=8787)
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--gpu", action="store_true", help="ask for one GPU in each Slurm job")
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--memory", default="4GB")
    parser.add_argument("--walltime", default="04:00:00")
    options = parser.parse_args()

    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # Leaving cancels the Slurm jobs.
    with (
        SLURMCluster(
            n_workers=options.workers,
            cores=1,
            processes=1,
            memory=options.memory,
            walltime=options.walltime,
            queue=options.partition,
            account=options.account,
            job_name="gpusim",
            job_extra_directives=["--gres=gpu:1"] if options.gpu else [],
            # Left to itself, a worker's web server would listen on every interface.
            worker_extra_args=["--host", "$(hostname)", "--dashboard-address", "$(hostname):0"],
            scheduler_options={
                "host": options.host,
                "port": options.port,
                "dashboard_address": f"{options.host}:{options.dashboard_port}",
            },
        ) as cluster,
        Client(cluster) as client,
    ):
        print(
            f"Scheduler  {cluster.scheduler_address}\nJobs page  {page_address(client)}", flush=True
        )
        threading.Event().wait()


if __name__ == "__main__":
    main()
