"""The cost of a sweep per site and unit time, against that of 128x128x8. All start from repeats of that lattice.

python -m benchmarks.volume [L ...]    # multiples of 128
"""

from __future__ import annotations

import argparse
import functools
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import equilibrated, quartiles, resolved, seconds_per_sweep
from pmwa_dask import Job
from pmwa_dask._checkpoints import borrowed_domain
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._store.checkpoint import Checkpoint
from pmwa_dask._store.header import read_header

SMALLEST = 128
TURNS = 5
SITES_IN_A_TURN = 2**20


def cost_of(chain: InProcess, job: Job) -> float:
    sites = job._hamiltonian.lattice.sites
    return seconds_per_sweep(chain, max(1, SITES_IN_A_TURN // sites)) / (job.run.beta * sites)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lengths", nargs="*", type=int, default=[512, 2048])
    lengths = [SMALLEST, *parser.parse_args(argv).lengths]
    if any(length % SMALLEST for length in lengths):
        parser.error(f"each length must be a multiple of {SMALLEST}")
    jobs = [resolved({"lattice.size": [length, length]}) for length in lengths]
    chains = [InProcess() for _ in jobs]
    with tempfile.TemporaryDirectory() as folder:
        store = Path(equilibrated(Path(folder, "small.zarr"), {"lattice.size": [SMALLEST] * 2}))
        (donor,) = read_header(store).points
        checkpoint = Checkpoint.of(store, donor.checkpoints[0])
        for chain, job in zip(chains, jobs, strict=True):
            chain.create(functools.partial(borrowed_domain, job, donor.job, checkpoint), [(0, 0)])
    costs = np.array([list(map(cost_of, chains, jobs)) for _ in range(TURNS)])
    for length, job, cost in zip(lengths, jobs, costs.T, strict=True):
        ratio = quartiles(cost / costs[:, 0])
        kind = "short" if job._update.sweeps_briefly(job._layout) else "long"
        print(f"{length}x{length}x8, tiles {job.parallel.tiles}, {kind} sweeps", end=": ")
        print(f"{1e9 * np.median(cost):.0f} ns, ratio {ratio}")


if __name__ == "__main__":
    main()
