"""Clusters that cost next to nothing to start."""

import contextlib

import dask
from distributed import Client, LocalCluster

from pmwa_dask._parallel.security import cluster_config


@contextlib.contextmanager
def threaded_cluster(workers, threads):
    """Gives a client. Its workers live in this process, but all that they exchange is pickled and sent by TCP."""
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with contextlib.ExitStack() as stack:
        with dask.config.set(cluster_config(dashboard=False)):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                processes=False,
                scheduler_kwargs={"dashboard": False},
                **where,
            )
        stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))
