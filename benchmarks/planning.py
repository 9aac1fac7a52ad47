"""`pmwa plan` beside the peak memory and the sweep time of real runs on two workers.

python -m benchmarks.planning
"""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks.watched import watch

SOFT = {"model.V": 0, "model.U": 16, "model.mu": 6, "model.nmax": 3}
CASES = {
    "benchmark point": {"run.sweeps": 4000},
    "solid": {"lattice.size": [256, 256], "model.mu": 4.2, "run.initial": "checkerboard", "run.sweeps": 20},
    "disorder": {"lattice.size": [256, 256], "model.disorder": 2.0, "model.disorder_seed": 1, "run.sweeps": 20},
    "Bose-Hubbard": SOFT | {"lattice.size": [96, 96], "run.sweeps": 20},
    "Bose-Hubbard, eta = 0": SOFT | {"lattice.size": [24, 24], "run.eta": 0, "run.sweeps": 100},
    "scatter": {"lattice.size": [192, 192], "run.update": "scatter", "run.eta": 0.2, "run.sweeps": 15},
}


def main() -> None:
    for name, changes in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            print(f"{name}: {watch(Path(folder, 'run.zarr'), changes | {'run.thermalization': 24})}", flush=True)


if __name__ == "__main__":
    main()
