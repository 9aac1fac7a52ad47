"""The cost of a sweep per site and unit time, against that of 128x128x8. All start from repeats of that lattice.

python -m benchmarks.volume [L ...]    # multiples of 128
"""

from __future__ import annotations

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import equilibrated, quartiles, resolved, seconds_per_sweep
from pmwa_dask._checkpoints import borrowed_domain
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._store.checkpoint import Checkpoint
from pmwa_dask._store.header import read_header

TURNS = 5


def main() -> None:
    lengths = [128, *map(int, sys.argv[1:] or ["512", "2048"])]
    jobs = [resolved({"lattice.size": [length, length]}) for length in lengths]
    chains = [InProcess() for _ in jobs]
    with tempfile.TemporaryDirectory() as folder:
        store = Path(equilibrated(Path(folder, "small.zarr"), {}))
        (donor,) = read_header(store).points
        checkpoint = Checkpoint.of(store, donor.checkpoints[0])
        for chain, job in zip(chains, jobs, strict=True):
            chain.create(functools.partial(borrowed_domain, job, donor.job, checkpoint), [(0, 0)])
    costs = np.array(
        [
            [seconds_per_sweep(c, max(1, 2**20 // n**2)) / (8 * n**2) for n, c in zip(lengths, chains, strict=True)]
            for _ in range(TURNS)
        ]
    )
    for length, job, cost in zip(lengths, jobs, costs.T, strict=True):
        ratio = quartiles(cost / costs[:, 0])
        kind = "short" if job._update.sweeps_briefly(job._layout) else "long"
        print(f"{length}x{length}x8, tiles {job.parallel.tiles}, {kind} sweeps", end=": ")
        print(f"{1e9 * np.median(cost):.0f} ns, ratio {ratio}")


if __name__ == "__main__":
    main()
