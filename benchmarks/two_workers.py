"""Two domains on two workers, with TLS as always, against the same in one process.

Two workers with one such domain each and nothing to exchange show what the machine itself allows.

python -m benchmarks.two_workers [--clusters]    # 384x384x8 of the benchmark point, or 256x256x64 Heisenberg spins
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from benchmarks.common import arguments, connected, quartiles, resolved, seconds_per_sweep, start
from pmwa_dask import Job
from pmwa_dask._job.systems import fresh_domain, system_of
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._parallel.local import Local
from pmwa_dask._parallel.on_dask import OnDask
from pmwa_dask._planning.plan import make_plan

SIZE = 384
TURNS = 21
SWEEPS = 4
HEISENBERG = {
    "model": {"kind": "xxz", "J": 1.0},
    "lattice": {"kind": "square", "size": [256, 256]},
    "run": {"beta": 64.0, "eta": 0.0, "sweeps": 1, "seed": 1},
    "parallel": {"domains": [2, 1, 1], "replicas": 1},
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__)
    parser.add_argument("--clusters", action="store_true")
    if parser.parse_args(argv).clusters:
        job, sweeps = make_plan(Job(HEISENBERG), 1).job, SWEEPS // 2
    else:
        job, sweeps = resolved({"lattice.size": [SIZE, SIZE], "parallel.domains": [2, 1, 1]}), SWEEPS
    length, width = job.lattice.size
    half = job.replace({"lattice.size": [length // 2, width], "parallel.domains": [1, 1, 1]})
    with Local(2).open() as client:
        apart = OnDask(connected(client), system_of(half), "block")
        apart.create(functools.partial(fresh_domain, half), [(0, 0), (1, 0)])
        seconds_per_sweep(apart, 10)
        rivals = {
            "one process": start(InProcess(), job, 10),
            "two workers, block grain": start(OnDask(connected(client), system_of(job), "block"), job, 10),
            "two workers, step grain": start(OnDask(connected(client), system_of(job), "step"), job, 10),
            "two workers, no exchange": apart,
        }
        seconds = np.array([[seconds_per_sweep(rival, sweeps) for rival in rivals.values()] for _ in range(TURNS)])
    for name, times in zip(rivals, seconds.T, strict=True):
        print(f"{name}: {1e3 * np.median(times):.0f} ms a sweep, speed-up {quartiles(seconds[:, 0] / times)}")
        print(f"  of the speed with no exchange: {quartiles(seconds[:, -1] / times)}")


if __name__ == "__main__":
    main()
