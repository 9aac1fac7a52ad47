"""What walls cost: the efficiency of a tiled lattice over that of 16x16x8, which is one tile, in alternating turns.

Two seeds run at once, one on each core. The cores share a cache, so one seed then goes on to time its sweeps: alone,
and while the other core streams through memory. The errors that a run reports are themselves noisy after so few sweeps,
so the variance of the mean is also taken from windows of a few sweeps.

python -m benchmarks.walls [--size L] [--sweeps N] [--tiles N]    # along each axis; by default, as "auto" chooses
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.common import arguments, resolved, start
from pmwa_dask._diagnostics.verdict import Verdict
from pmwa_dask._estimates.controls import window_sums
from pmwa_dask._estimates.estimators import estimators_of
from pmwa_dask._observables.family import Measured
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._run.chain import Chain
from pmwa_dask._store.record import Record

NAMES = ("energy", "order_parameter", "density")
SEEDS = (1, 2)
THERMALIZATION = 100
SMALL_THERMALIZATION = 1000
SWEEPS_ALONE = 50
STREAMED_BYTES = 2**29
SMALL_SWEEPS = 32  # for each of the large lattice
WINDOW = 6  # sweeps, which is about ten autocorrelation times


def variances_of(record: Record) -> np.ndarray:
    """For each name, error^2 times sweeps: from the reported error, and from the windows."""
    estimates = Verdict(record, NAMES).estimates
    estimators = estimators_of(Measured(record.job._simulation, record.measured), NAMES)
    sums = [window_sums(estimators[name].series, WINDOW) for name in NAMES]
    reported = [record.status.sweeps * estimates[name].error ** 2 for name in NAMES]
    return np.array([reported, np.var(sums, axis=1) / WINDOW])


def chains_of(lattice: dict[str, object], seed: int) -> list[Chain]:
    keys = {"run.thermalization": THERMALIZATION, "run.sweeps": 10**9, "run.seed": seed}
    jobs = resolved(keys | lattice), resolved(keys | {"run.thermalization": SMALL_THERMALIZATION})
    return [Chain(Record(job), start(InProcess(), job, 1)) for job in jobs]


def race(chains: list[Chain], sweeps: int) -> np.ndarray:
    """Measure that many more sweeps of the large lattice. Returns the seconds of a sweep, for each chain."""
    large, small = chains
    before = [chain.record.status for chain in chains]
    while large.record.status.sweeps < before[0].sweeps + sweeps:
        large.advance(1, lambda: None)
        small.advance(min(SMALL_SWEEPS, small.longest_block()), lambda: None)
    spans = zip(before, (chain.record.status for chain in chains), strict=True)
    return np.array([(new.seconds - old.seconds) / (new.sweeps - old.sweeps) for old, new in spans])


def measure(chains: list[Chain], sweeps: int) -> tuple[np.ndarray, np.ndarray]:
    return race(chains, sweeps), np.array([variances_of(chain.record) for chain in chains])


def _other_seed(lattice: dict[str, object], sweeps: int) -> tuple[np.ndarray, np.ndarray]:
    return measure(chains_of(lattice, SEEDS[1]), sweeps)


def _stream_through_memory(seconds: float) -> None:
    source, target = np.ones(STREAMED_BYTES // 16), np.ones(STREAMED_BYTES // 16)
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        np.copyto(target, source)


def main(argv: Sequence[str] | None = None) -> None:
    asked = arguments(__doc__, size=256, sweeps=600, tiles=0).parse_args(argv)
    tiles = [asked.tiles, asked.tiles, 1] if asked.tiles else "auto"
    lattice = {"lattice.size": [asked.size, asked.size], "parallel.tiles": tiles}
    with ProcessPoolExecutor(1) as pool:
        other = pool.submit(_other_seed, lattice, asked.sweeps)
        ours = measure(chains := chains_of(lattice, SEEDS[0]), asked.sweeps)
        busy, variances = (np.mean(both, axis=0) for both in zip(ours, other.result(), strict=True))
        began = time.monotonic()
        idle = race(chains, SWEEPS_ALONE)
        streams = pool.submit(_stream_through_memory, time.monotonic() - began)
        turns = [race(chains, 1)]
        while not streams.done():
            turns.append(race(chains, 1))
    print(f"{asked.size}x{asked.size}x8 in tiles {resolved(lattice).parallel.tiles}")
    samples = len(SEEDS) * asked.sweeps
    methods = ("reported errors", 6 / math.sqrt(samples)), ("windows", math.sqrt(4 * WINDOW / (3 * samples)))
    for core, seconds in ("idle", idle), ("busy", busy), ("streaming", np.mean(turns, axis=0)):
        for (method, noise), tiled, whole in zip(methods, *(seconds[:, None, None] * variances), strict=True):
            print(f"With the other core {core}, from {method}; ratios are good to {noise:.0%}")
            for name, large, small in zip(NAMES, tiled, whole, strict=True):
                print(f"  {name:<16} {1 / large:8.2e} over {1 / small:8.2e} = {small / large:.2f}")


if __name__ == "__main__":
    main()
