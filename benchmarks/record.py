"""The paper's largest lattice, 10240x10240x16, for nine sweeps on two workers.

It starts from repeats of an equilibrated 1024x1024, which starts from repeats of 128x128. It is ended if it
takes 16 GiB of memory, and needs room in the folder for three checkpoints. The first half of the sweeps is discarded,
because the long waves of repeats are not those of equilibrium.

python -m benchmarks.record FOLDER [L [SWEEPS]]
"""

from __future__ import annotations

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.common import equilibrated
from benchmarks.watched import watch

BETA, SMALL = 16, 1024
CHECKPOINT_BYTES = 6  # for each site and unit time


def main() -> None:
    length, total = map(int, [*sys.argv[2:], *["10240", "9"][len(sys.argv) - 2 :]])
    runs = []
    if shutil.disk_usage(sys.argv[1]).free < (needed := 3 * CHECKPOINT_BYTES * BETA * length**2):
        raise SystemExit(f"{sys.argv[1]}: three checkpoints take {needed / 1e9:.0f} GB")
    with tempfile.TemporaryDirectory(dir=Path(sys.argv[1]).absolute()) as folder:
        start = equilibrated(Path(folder, "128.zarr"), {"run.beta": BETA})
        for size, thermalization, sweeps in (SMALL, 12, 30), (length, total // 2, total - total // 2):
            keys = {"beta": BETA, "thermalization": thermalization, "sweeps": sweeps, "start_from": start, "seed": size}
            store = Path(folder, f"{size}.zarr")
            changes = {"lattice.size": [size, size], "measure.bulk": True} | {f"run.{k}": v for k, v in keys.items()}
            runs.append(watch(store, changes))
            print(f"{size}x{size}x{BETA}: {runs[-1]}", flush=True)
            start = str(store)
    small, large = runs
    print(f"{(large.peak - small.peak) / (BETA * (length**2 - SMALL**2)):.1f} bytes more for each site and unit time")
    for name in ("order_parameter", "density", "energy"):
        sweeps = ", ".join(f"{value:.6f}" for value in large.results.series()[name].values.ravel())
        print(f"{name}: {small.results[name].mean:.6f} +- {small.results[name].error:.6f} at {SMALL}; then {sweeps}")
    for name in (name for name in large.results if name.startswith("bulk_")):
        print(f"{name}: {small.results[name]} at {SMALL}; then {large.results[name]}")


if __name__ == "__main__":
    main()
