"""What a sweep with a tail of no cut-off costs for each site, against the smallest lattice, in CPU time.

python -m benchmarks.tails
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.common import arguments, quartiles, start
from pmwa_dask import Job
from pmwa_dask._parallel.executors import Executor, InProcess
from pmwa_dask._planning.plan import make_plan

LENGTHS = 32, 128
SITES_IN_A_TURN = 2**15
THERMALIZATION = 10
MODELS: dict[str, dict[str, Any]] = {
    "Ising": {"kind": "ising", "J": -1.0, "J_power": 3, "Gamma": 8.0},
    "staggered Heisenberg": {"kind": "xxz", "J": 1.0, "J_power": 3, "tail_sign": "staggered"},
    "Rydberg": {"kind": "rydberg", "V": 3.0, "Delta": 1.3, "Omega": 1.0},
}


def job_of(model: dict[str, Any], length: int) -> Job:
    sections = {
        "model": model,
        "lattice": {"kind": "square", "size": [length, length]},
        "run": {"beta": 2.0, "eta": 0.0, "sweeps": 1, "seed": 1},
        "parallel": {"domains": [1, 1, 1], "replicas": 1},
    }
    return make_plan(Job(sections), 1).job


def cost_of(chain: Executor, length: int) -> float:
    sweeps, began = max(1, SITES_IN_A_TURN // length**2), time.process_time()
    chain.sweep(sweeps, lambda: None)
    return (time.process_time() - began) / (sweeps * length**2)


def main(argv: Sequence[str] | None = None) -> None:
    turns = arguments(__doc__, turns=9).parse_args(argv).turns
    for name, model in MODELS.items():
        jobs = [job_of(model, length) for length in LENGTHS]
        chains = [start(InProcess(), job, THERMALIZATION) for job in jobs]
        costs = np.array([list(map(cost_of, chains, LENGTHS)) for _ in range(turns)])
        for length, job, cost in zip(LENGTHS, jobs, costs.T, strict=True):
            print(f"{name}, {length}x{length}, {job.run.update}, tiles {job.parallel.tiles}", end=": ")
            print(f"{1e6 * np.median(cost):.2f} us a site, ratio {quartiles(cost / costs[:, 0])}", flush=True)


if __name__ == "__main__":
    main()
