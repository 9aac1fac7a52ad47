"""What walls cost: the efficiency of a tiled lattice over that of 16x16x8, which is one tile, in alternating turns.

Two seeds run at once, one on each core. The errors that a run reports are themselves noisy after so few sweeps, so
the variance of the mean is also taken from windows of a few sweeps.

python -m benchmarks.walls [--size L] [--sweeps N] [--tiles N]    # along each axis; by default, as "auto" chooses
"""

from __future__ import annotations

import functools
import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.common import arguments, resolved, start
from pmwa_dask._analysis.estimators import estimators_of
from pmwa_dask._analysis.verdict import Verdict
from pmwa_dask._cluster.executors import InProcess
from pmwa_dask._observables.family import Measured
from pmwa_dask._runtime.chain import Chain
from pmwa_dask._store.record import Record

NAMES = ("energy", "order_parameter", "density")
SEEDS = (1, 2)
THERMALIZATION = 100
SMALL_SWEEPS = 32  # for each of the large lattice
WINDOW = 6  # sweeps, which is about ten autocorrelation times


def costs_of(record: Record) -> np.ndarray:
    """For each name, error^2 times seconds: from the reported error, and from the windows."""
    estimates, estimators = (
        Verdict(record, NAMES).estimates,
        estimators_of(Measured(record.job, record.measured), NAMES),
    )
    sums = [np.convolve(estimators[name].series[0], np.ones(WINDOW), "valid") for name in NAMES]
    variances = [estimates[name].error ** 2 for name in NAMES], np.var(sums, axis=1) / (WINDOW * record.status.sweeps)
    return record.status.seconds * np.array(variances)


def race(lattice: dict[str, object], sweeps: int, seed: int) -> list[np.ndarray]:
    keys = {"run.thermalization": THERMALIZATION, "run.sweeps": 10**9, "run.seed": seed}
    jobs = resolved(keys | {"run.thermalization": 1000}), resolved(keys | lattice)
    small, large = (Chain(Record(job), start(InProcess(), job, 1)) for job in jobs)
    while large.record.status.sweeps < sweeps:
        large.advance(1, lambda: None)
        small.advance(min(SMALL_SWEEPS, small.longest_block()), lambda: None)
    return [costs_of(chain.record) for chain in (large, small)]


def main() -> None:
    asked = arguments(__doc__, size=256, sweeps=600, tiles=0).parse_args()
    tiles = [asked.tiles, asked.tiles, 1] if asked.tiles else "auto"
    lattice = {"lattice.size": [asked.size, asked.size], "parallel.tiles": tiles}
    with ProcessPoolExecutor(len(SEEDS)) as pool:
        tiled, whole = np.mean(list(pool.map(functools.partial(race, lattice, asked.sweeps), SEEDS)), axis=0)
    print(f"{asked.size}x{asked.size}x8 in tiles {resolved(lattice).parallel.tiles}")
    samples = len(SEEDS) * asked.sweeps
    methods = ("reported errors", 6 / math.sqrt(samples)), ("windows", math.sqrt(4 * WINDOW / (3 * samples)))
    for (method, noise), ours, theirs in zip(methods, tiled, whole, strict=True):
        print(f"From {method}; ratios are good to {noise:.0%}")
        for name, large, small in zip(NAMES, ours, theirs, strict=True):
            print(f"  {name:<16} {1 / large:8.2e} over {1 / small:8.2e} = {small / large:.2f}")


if __name__ == "__main__":
    main()
