"""Run a job on workers that dask-jobqueue asks Slurm for: python jobqueue.py job.toml out.zarr

It needs `pip install dask-jobqueue`. Give the details of your queue as options; --help lists them.

The run writes a checkpoint shortly before the workers' wall time ends. This script then asks for new workers, and the
run goes on from there.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import pmwa_dask


def run_on_new_workers(asked: argparse.Namespace) -> bool:
    """Returns whether the run has finished."""
    security = pmwa_dask.credentials()  # mutual TLS; without it, anyone on the network can run code as you
    cluster = SLURMCluster(
        cores=asked.workers_per_job,
        processes=asked.workers_per_job,
        memory=asked.memory,
        walltime=asked.walltime,
        interface=asked.interface,
        security=security,
        shared_temp_directory=".",  # where it keeps the key for the workers: all nodes must see it
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        # Dask cannot spill an actor, only pause or kill its worker.
        worker_extra_args=["--memory-limit", "0", "--dashboard-address", "127.0.0.1:0"],
        silence_logs="critical",
    )
    with cluster, Client(cluster, security=security) as client:
        cluster.scale(jobs=asked.jobs)
        try:
            print(pmwa_dask.run(asked.job, asked.store, client, workers=asked.jobs * asked.workers_per_job))
        except pmwa_dask.Stopped as stop:
            if not stop.lost_workers:  # a signal or a full disk
                raise
            print(stop, file=sys.stderr)
            return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("job")
    parser.add_argument("store")
    parser.add_argument("--jobs", type=int, default=2, help="batch jobs at a time")
    parser.add_argument("--workers-per-job", type=int, default=16, help="each on a core")
    parser.add_argument("--memory", default="60GB", help="of a batch job")
    parser.add_argument("--walltime", default="04:00:00", help="of a batch job")
    parser.add_argument("--interface", default="ib0", help="the network between this machine and the nodes")
    parser.add_argument("--rounds", type=int, default=20, help="how often to ask for workers, at most")
    asked = parser.parse_args()
    try:
        if not any(run_on_new_workers(asked) for _ in range(asked.rounds)):
            sys.exit(f"not finished after {asked.rounds} rounds of workers; the same command goes on")
    except (pmwa_dask.InputError, pmwa_dask.RunError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
