"""What vacancies, random bonds and long-range couplings add to the time of a sweep.

python -m benchmarks.materials
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from benchmarks.common import arguments, quartiles, resolved, seconds_per_sweep, start
from pmwa_dask._parallel.executors import InProcess

LONG_RANGE = {"lattice.size": [32, 32], "model.V": 1.0, "model.mu": 2.0, "model.V_power": 3}
DIVIDED = {"lattice.size": [128, 128], "parallel.tiles": [2, 2, 1]}
TURN_SECONDS = 0.2
SERIES = {
    "1/r^3, by its range": {reach: LONG_RANGE | {"model.tail_range": reach} for reach in (2, 4, 8, 15)},
    "divided, by its disorder": {
        "none": DIVIDED,
        **{key: DIVIDED | {f"model.{key}": 0.01, "model.disorder_seed": 1} for key in ("dilution", "bond_disorder")},
    },
}


def main(argv: Sequence[str] | None = None) -> None:
    turns = arguments(__doc__, turns=9).parse_args(argv).turns
    for title, series in SERIES.items():
        jobs = [resolved(changes) for changes in series.values()]
        chains = [start(InProcess(), job, 20) for job in jobs]
        sweeps = 1 + int(TURN_SECONDS / seconds_per_sweep(chains[0], 1))
        times = np.array([[seconds_per_sweep(chain, sweeps) for chain in chains] for _ in range(turns)])
        print(title)
        for name, job, ratios in zip(series, jobs, times.T / times[:, 0], strict=True):
            bonds = job._hamiltonian.bonds
            total = 2 * sum(bond.coupling for bond in bonds)
            print(
                f"  {name:<14}{2 * len(bonds):>5} neighbours, sum of V {total:5.2f}, time {quartiles(ratios)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
