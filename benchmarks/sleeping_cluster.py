"""A Dask cluster with TLS on some nodes, set up as for a run, whose workers replay a recording."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import io
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
import psutil
from distributed import Client, Scheduler, Security, Worker

from benchmarks import stand_in
from benchmarks.nodes import Network, Node, until
from pmwa_dask import Job
from pmwa_dask._host.threads import limited_for_a_while, limited_on_loading
from pmwa_dask._parallel.clusters import closed_soon, quiet_dask
from pmwa_dask._parallel.security import LOOPBACK, cluster_config, new_security

START_SECONDS = 300


class Orders(NamedTuple):
    """For the process that serves a node: the scheduler if it has no workers."""

    node: Node
    security: Security
    scheduler_file: Path
    workers: Sequence[int] = ()
    replay: tuple[Job, stand_in.Recording] | None = None


async def _serve(orders: Orders, name: int | None) -> None:
    options: dict[str, Any] = {
        "host": orders.node.address,
        "protocol": "tls",
        "security": orders.security,
        "dashboard": False,
        "dashboard_address": f"{LOOPBACK}:0",
        "scheduler_file": str(orders.scheduler_file),
    }
    server: Scheduler | Worker
    if name is None:
        server = Scheduler(port=0, **options)
    else:
        scratch = str(orders.scheduler_file.parent)
        server = Worker(name=name, nthreads=1, memory_limit=0, local_directory=scratch, **options)
    async with server:
        await server.finished()


def _load_libraries(job: Job) -> None:
    """By a tiny run. On a cluster each worker does that on a core of its own, while here they would take turns."""
    import pmwa_dask._parallel.on_dask

    run = {"beta": 1.0, "eta": job.run.eta, "update": job.run.update, "sweeps": 2, "thermalization": 0}
    tiny = {"model": job.to_dict()["model"], "lattice": {"kind": "square", "size": [8, 8]}, "run": run}
    tiny["parallel"] = {"tiles": [2, 1, 1]}
    with tempfile.TemporaryDirectory() as store, contextlib.redirect_stderr(io.StringIO()), limited_for_a_while():
        pmwa_dask.run(tiny, store, workers=0, progress=False)


def serve_node() -> None:
    """Its workers are forks, which share the memory of their libraries."""
    orders: Orders = pickle.load(sys.stdin.buffer)
    with dask.config.set(cluster_config(dashboard=False)), quiet_dask():
        if orders.replay is None:
            return asyncio.run(_serve(orders, None))
        _load_libraries(orders.replay[0])
        with stand_in.replaying(*orders.replay):
            gc.freeze()
            for name in orders.workers[1:]:
                if not os.fork():
                    return asyncio.run(_serve(orders, name))
            return asyncio.run(_serve(orders, orders.workers[0]))


@contextlib.contextmanager
def _serving(orders: Orders) -> Iterator[psutil.Process]:
    words = [*orders.node.launcher, sys.executable, "-c", f"from {__name__} import serve_node; serve_node()"]
    with limited_on_loading():
        process = subprocess.Popen(words, stdin=subprocess.PIPE, cwd=Path(__file__).parents[1], process_group=0)
    with process:
        try:
            assert process.stdin is not None
            process.stdin.write(pickle.dumps(orders))
            process.stdin.close()
            yield psutil.Process(process.pid)
        finally:
            os.killpg(process.pid, signal.SIGKILL)


class Cluster(NamedTuple):
    client: Client
    processes: dict[str, list[psutil.Process]]  # by role

    def processor_seconds(self) -> dict[str, float]:
        return {role: sum(sum(each.cpu_times()[:2]) for each in found) for role, found in self.processes.items()}


@contextlib.contextmanager
def cluster(net: Network, workers: int, replay: tuple[Job, stand_in.Recording], folder: Path) -> Iterator[Cluster]:
    """The client and the scheduler are on the front node, and the workers on the others."""
    security = new_security()
    file = folder / "scheduler.json"
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(cluster_config(dashboard=False)))
        stack.enter_context(quiet_dask())
        scheduler = stack.enter_context(_serving(Orders(net.front, security, file)))
        firsts = [
            stack.enter_context(_serving(Orders(node, security, file, names.tolist(), replay)))
            for node, names in zip(net.nodes, np.array_split(range(workers), len(net.nodes)), strict=True)
        ]
        address = until(lambda: file.exists() and file.read_text(), "the scheduler", START_SECONDS)
        client = Client(json.loads(address)["address"], security=security, set_as_default=False)
        stack.enter_context(closed_soon(client)).wait_for_workers(workers, START_SECONDS)
        forks = [fork for first in firsts for fork in first.children()]
        yield Cluster(client, {"client": [psutil.Process()], "scheduler": [scheduler], "workers": firsts + forks})
