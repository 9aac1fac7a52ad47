"""Run a job on workers that dask-jobqueue asks Slurm for: python jobqueue.py job.toml out.zarr

It needs `pip install dask-jobqueue`. Change the queue's details to those of your cluster.
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import pmwa_dask

JOBS = 2
WORKERS_PER_JOB = 16
INTERFACE = "ib0"


def main(job: str, store: str) -> None:
    cluster = SLURMCluster(
        cores=WORKERS_PER_JOB,
        processes=WORKERS_PER_JOB,
        memory="60GB",
        walltime="04:00:00",
        interface=INTERFACE,
        security=True,  # mutual TLS with new credentials; without it, anyone on the network can run code as you
        shared_temp_directory=".",  # where it keeps them for the workers: all nodes must see it
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--memory-limit", "0"],  # Dask cannot spill an actor, only pause or kill its worker
    )
    with cluster, Client(cluster) as client:
        cluster.scale(jobs=JOBS)
        print(pmwa_dask.run(job, store, client, workers=JOBS * WORKERS_PER_JOB))


if __name__ == "__main__":
    main(*sys.argv[1:])
