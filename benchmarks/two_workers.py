"""Two domains of 192x384x8 on two workers, with TLS as always, against the same in one process.

Two workers with one such domain each and nothing to exchange show what the machine itself allows.

python -m benchmarks.two_workers
"""

from __future__ import annotations

import functools

import numpy as np

from benchmarks.common import connected, quartiles, resolved, seconds_per_sweep, start
from pmwa_dask._job.systems import fresh_domain, system_of
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._parallel.local import Local
from pmwa_dask._parallel.on_dask import OnDask

SIZE = 384
TURNS = 21
SWEEPS = 4


def main() -> None:
    job = resolved({"lattice.size": [SIZE, SIZE], "parallel.domains": [2, 1, 1]})
    half = resolved({"lattice.size": [SIZE // 2, SIZE]})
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
        seconds = np.array([[seconds_per_sweep(rival, SWEEPS) for rival in rivals.values()] for _ in range(TURNS)])
    for name, times in zip(rivals, seconds.T, strict=True):
        print(f"{name}: {1e3 * np.median(times):.0f} ms a sweep, speed-up {quartiles(seconds[:, 0] / times)}")


if __name__ == "__main__":
    main()
