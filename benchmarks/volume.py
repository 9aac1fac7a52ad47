"""The cost of a sweep per site and unit time, against that of 16x16x8.

python -m benchmarks.volume [L ...]
"""

from __future__ import annotations

import sys

import numpy as np

from benchmarks.common import resolved, seconds_per_sweep, start
from pmwa_dask._runtime.executors import InProcess

TURNS = 15


def main() -> None:
    lengths = [16, *map(int, sys.argv[1:] or ["64", "256"])]
    jobs = [resolved({"lattice.size": [length, length]}) for length in lengths]
    chains = [start(InProcess(), job, 20) for job in jobs]
    costs = np.array(
        [
            [
                seconds_per_sweep(chain, max(1, 2**17 // n**2)) / (8 * n**2)
                for n, chain in zip(lengths, chains, strict=True)
            ]
            for _ in range(TURNS)
        ]
    )
    for length, job, cost in zip(lengths, jobs, costs.T, strict=True):
        low, median, high = np.percentile(cost / costs[:, 0], [25, 50, 75])
        print(
            f"{length}x{length}x8, tiles {job.parallel.tiles}: {1e9 * np.median(cost):.0f} ns, "
            f"ratio {median:.2f} (quartiles {low:.2f} to {high:.2f})"
        )


if __name__ == "__main__":
    main()
