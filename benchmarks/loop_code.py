"""The Heisenberg model, run by `loop_code.cpp`."""

from __future__ import annotations

import json
import math
import subprocess
from pathlib import Path
from typing import Any

from benchmarks.side_by_side import Measured
from pmwa_dask import Job

THERMALIZATION = 300
BINS = 200
TRIAL_SWEEPS = 20


def built_in(folder: Path) -> Path:
    program = folder / "loop_code"
    subprocess.run(["c++", "-O3", "-march=native", "-o", program, Path(__file__).with_suffix(".cpp")], check=True)
    return program


def run_loop_code(program: Path, job: Job, seconds: float, seed: int = 0) -> Measured:
    """It measures for about that long."""

    def run(thermalization: int, bins: int, sweeps: int) -> dict[str, Any]:
        arguments = job.lattice.size[0], job.run.beta, thermalization, bins, sweeps, seed
        return json.loads(subprocess.run([program, *map(str, arguments)], check=True, capture_output=True).stdout)

    per_sweep = run(THERMALIZATION // 3, 2, TRIAL_SWEEPS)["seconds"] / (2 * TRIAL_SWEEPS)
    found = run(THERMALIZATION, BINS, math.ceil(seconds / (BINS * per_sweep)))
    spent, thermalizing = found.pop("seconds"), found.pop("thermalizing")
    found["energy_with_source"] = found.pop("energy")
    return Measured(spent, {name: [value["mean"], value["error"]] for name, value in found.items()}, thermalizing)
