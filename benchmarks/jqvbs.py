"""The J-Q2 model, run by JQvbs (github.com/jonathandemidio/JQvbs), an SSE code with loops."""

from __future__ import annotations

import math
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.side_by_side import Measured
from pmwa_dask import Job

THERMALIZATION = 500
BINS = 100  # it writes its configuration after each
TRIAL_SWEEPS = 50


def _run(program: Path, folder: Path, job: Job, thermalization: int, bins: int, sweeps: int, seed: int) -> float:
    """Returns its seconds. With no thermalization, it goes on from the configuration in that folder."""
    (width, height), model = job.lattice.size, job.model
    no_field = "0 0 1"
    keys = width, height, model.J, model.Q2, no_field, job.run.beta, 2, thermalization, sweeps, bins, seed
    (folder / "param.dat").write_text("\n".join(map(str, keys)) + "\n")
    (folder / "0.data").unlink(missing_ok=True)
    printed = subprocess.run([program], cwd=folder, check=True, capture_output=True, text=True).stdout
    return float(re.findall(r"clock (\S+)", printed)[0])


def run_jqvbs(program: Path, job: Job, seconds: float, seed: int = 0) -> Measured:
    """It measures for about that long."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        thermalizing = _run(program, folder, job, THERMALIZATION, 0, 1, 3 * seed + 1)
        per_sweep = _run(program, folder, job, 0, 1, TRIAL_SWEEPS, 3 * seed + 2) / TRIAL_SWEEPS
        spent = _run(program, folder, job, 0, BINS, math.ceil(seconds / (BINS * per_sweep)), 3 * seed + 3)
        energy, order_squared = np.loadtxt(folder / "0.data", usecols=(0, 1), unpack=True)
    bins = {"energy_with_source": energy, "staggered_structure_factor": order_squared * math.prod(job.lattice.size)}
    values = {name: [each.mean(), each.std(ddof=1) / math.sqrt(BINS)] for name, each in bins.items()}
    return Measured(spent, values, thermalizing)
