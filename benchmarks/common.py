"""The benchmark point, and sweeps that can be timed in short turns.

On a shared machine speed drifts from minute to minute, so the things compared take turns and are compared turn by turn.
"""

from __future__ import annotations

import argparse
import functools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

import pmwa_dask
from pmwa_dask import Job
from pmwa_dask._host.stopping import Stop
from pmwa_dask._job.systems import fresh_domain
from pmwa_dask._parallel.clusters import Given
from pmwa_dask._parallel.connection import Connection
from pmwa_dask._parallel.executors import Executor
from pmwa_dask._planning.plan import make_plan

POINT = Job(
    {
        "model": {"kind": "bosons", "t": 1.0, "V": 3.0, "mu": 1.2},
        "lattice": {"kind": "square", "size": [16, 16]},
        "run": {"beta": 8.0, "eta": 0.04, "sweeps": 1, "seed": 1},
        "parallel": {"domains": [1, 1, 1], "replicas": 1},
    }
)


def resolved(changes: dict[str, Any]) -> Job:
    return make_plan(POINT.replace(changes), 1).job


def connected(client: Client) -> Connection:
    return Connection(Given(client), Stop(None), print)


def start(executor: Executor, job: Job, thermalization: int) -> Executor:
    executor.create(functools.partial(fresh_domain, job), [(0, n) for n in range(make_plan(job, 1).domains)])
    seconds_per_sweep(executor, thermalization)
    return executor


def seconds_per_sweep(executor: Executor, sweeps: int) -> float:
    began = time.perf_counter()
    executor.sweep(sweeps, lambda: None)
    return (time.perf_counter() - began) / sweeps


def equilibrated(store: Path, changes: dict[str, Any]) -> str:
    """A store, by default of 128x128, for larger lattices to start from."""
    keys = {"lattice.size": [128, 128], "run.thermalization": 100, "run.sweeps": 1}
    pmwa_dask.run(POINT.replace(keys | changes), store, workers=0, progress=False)
    return str(store)


def arguments(description: str | None, **defaults: int) -> argparse.ArgumentParser:
    """A parser with an option for each of these whole numbers."""
    parser = argparse.ArgumentParser(description=description)
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    return parser


def quartiles(ratios: Sequence[float]) -> str:
    low, median, high = np.percentile(ratios, [25, 50, 75])
    return f"{median:.2f} (quartiles {low:.2f} to {high:.2f})"
