"""What walls cost: the efficiency of a tiled lattice over that of 16x16x8, which is one tile, in alternating turns.

python -m benchmarks.walls [L [SWEEPS]]
"""

from __future__ import annotations

import math
import sys

from benchmarks.common import resolved, start
from pmwa_dask._analysis.verdict import Verdict
from pmwa_dask._cluster.executors import InProcess
from pmwa_dask._runtime.chain import Chain
from pmwa_dask._store.record import Record

NAMES = ("energy", "order_parameter", "density")
THERMALIZATION = 100
SMALL_SWEEPS = 32  # for each of the large lattice


def main() -> None:
    length, sweeps = map(int, [*sys.argv[1:], *["256", "1000"][len(sys.argv) - 1 :]])
    keys = {"run.thermalization": THERMALIZATION, "run.sweeps": 10**9}
    jobs = resolved(keys | {"run.thermalization": 1000}), resolved(keys | {"lattice.size": [length, length]})
    small, large = (Chain(Record(job), start(InProcess(), job, 1)) for job in jobs)
    while large.record.status.sweeps < sweeps:
        large.advance(1, lambda: None)
        small.advance(min(SMALL_SWEEPS, small.longest_block()), lambda: None)
    ours, theirs = (Verdict(chain.record, NAMES).estimates for chain in (large, small))
    print(f"{length}x{length}x8 in tiles {jobs[1].parallel.tiles}; ratios are good to {6 / math.sqrt(sweeps):.0%}")
    for name in NAMES:
        tiled, whole = (1 / (e[name].error ** 2 * c.record.status.seconds) for e, c in ((ours, large), (theirs, small)))
        print(f"  {name:<16} {tiled:8.2e} over {whole:8.2e} = {tiled / whole:.2f}")


if __name__ == "__main__":
    main()
