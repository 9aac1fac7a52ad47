"""The paper's largest lattice, 10240x10240x16, for four sweeps on two workers.

It starts from five by five repeats of an equilibrated lattice. Repeats put all the power of the bulk responses into one
wave in 25. With an odd number of repeats, the waves that are measured have their fair share of those, and most of that
noise is gone by the end of the first sweep. So no sweep is discarded.

The run is ended if it takes 16 GiB of memory, and needs room in the folder for three checkpoints. The stores stay
there, so `pmwa resume` can add sweeps.

python -m benchmarks.record FOLDER [--size L] [--sweeps N]    # L is a multiple of 640
"""

from __future__ import annotations

import shutil
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.common import arguments, equilibrated
from benchmarks.watched import watch

BETA = 16
REPEATS = 5
FIRST_SIZE = 128
CHECKPOINT_BYTES = 6  # for each site and unit time


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__, size=10240, sweeps=4)
    parser.add_argument("folder", type=Path)
    asked, runs = parser.parse_args(argv), []
    if shutil.disk_usage(asked.folder).free < (needed := 3 * CHECKPOINT_BYTES * BETA * asked.size**2):
        raise SystemExit(f"{asked.folder}: three checkpoints take {needed / 1e9:.0f} GB")
    if any(asked.folder.glob("*.zarr")):
        raise SystemExit(f"{asked.folder}: holds stores, which would be continued and not measured")
    part = asked.size // REPEATS
    start = equilibrated(Path(asked.folder, "start.zarr"), {"run.beta": BETA, "lattice.size": [FIRST_SIZE] * 2})
    for size, thermalization, sweeps in (part, 6, 4), (asked.size, 0, asked.sweeps):
        keys = {"beta": BETA, "thermalization": thermalization, "sweeps": sweeps, "start_from": start, "seed": size}
        store = Path(asked.folder, f"{size}.zarr")
        changes = {"lattice.size": [size, size], "measure.bulk": True} | {f"run.{k}": v for k, v in keys.items()}
        began = time.monotonic()
        runs.append(run := watch(store, changes))
        minutes = (time.monotonic() - began) / 60
        written = sum(path.stat().st_size for path in store.rglob("*"))
        print(f"{size}x{size}x{BETA}: {run}, {minutes:.0f} min, store {written / 1e9:.1f} GB", run.results, sep="\n")
        print(*run.results.warnings, sep="\n", flush=True)
        start = str(store)
    added = (runs[1].peak - runs[0].peak) / (BETA * (asked.size**2 - part**2))
    print(f"{added:.1f} bytes more for each site and unit time")


if __name__ == "__main__":
    main()
