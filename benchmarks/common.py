"""The benchmark point, and sweeps that can be timed in short turns.

On a shared machine speed drifts from minute to minute, so rivals take turns and are compared turn by turn.
"""

from __future__ import annotations

import functools
import time
from typing import Any

from pmwa_dask import Job
from pmwa_dask._runtime.executors import Executor
from pmwa_dask._runtime.plan import make_plan
from pmwa_dask._runtime.state import fresh_domain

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


def start(executor: Executor, job: Job, thermalization: int) -> Executor:
    executor.create(functools.partial(fresh_domain, job), [(0, n) for n in range(make_plan(job, 1).domains)])
    seconds_per_sweep(executor, thermalization)
    return executor


def seconds_per_sweep(executor: Executor, sweeps: int) -> float:
    began = time.perf_counter()
    executor.sweep(sweeps, lambda: None)
    return (time.perf_counter() - began) / sweeps
