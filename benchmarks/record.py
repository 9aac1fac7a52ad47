"""The paper's largest lattice, 10240x10240x16, for five sweeps on two workers.

It starts from repeats of an equilibrated 1024x1024, which starts from repeats of 128x128. It needs about 20 GiB of
memory, and 32 GB in the folder.

python -m benchmarks.record FOLDER [L]
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from benchmarks.common import equilibrated
from benchmarks.watched import watch

BETA, SMALL = 16, 1024


def main() -> None:
    length, runs = int(sys.argv[2]) if sys.argv[2:] else 10240, []
    with tempfile.TemporaryDirectory(dir=Path(sys.argv[1]).absolute()) as folder:
        start = equilibrated(Path(folder, "128.zarr"), {"run.beta": BETA})
        for size, thermalization, sweeps in (SMALL, 12, 30), (length, 0, 5):
            keys = {"beta": BETA, "thermalization": thermalization, "sweeps": sweeps, "start_from": start, "seed": size}
            store = Path(folder, f"{size}.zarr")
            runs.append(watch(store, {"lattice.size": [size, size]} | {f"run.{k}": v for k, v in keys.items()}))
            print(f"{size}x{size}x{BETA}: {runs[-1]}", flush=True)
            start = str(store)
    small, large = runs
    print(f"{(large.peak - small.peak) / (BETA * (length**2 - SMALL**2)):.1f} bytes more for each site and unit time")
    for name in ("order_parameter", "density", "energy"):
        sweeps = ", ".join(f"{value:.6f}" for value in large.results.series()[name].values.ravel())
        print(f"{name}: {small.results[name].mean:.6f} +- {small.results[name].error:.6f} at {SMALL}; then {sweeps}")


if __name__ == "__main__":
    main()
