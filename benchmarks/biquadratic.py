"""The race on the spin-1 chain H = J S.S + K (S.S)^2, against DSQSS's dla. No program of ALPS takes that term.

python -m benchmarks.biquadratic PREFIX    # PREFIX/bin holds dla, and a dla_pre that can import its package

The staggered order costs dla time, so it runs once with it and once without, while pmwa runs on another core.
"""

from __future__ import annotations

import os
import subprocess
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from benchmarks.alps import processor_seconds
from benchmarks.common import arguments
from benchmarks.race import run_race
from benchmarks.side_by_side import LOOPBACK, Measured, peer_rows
from pmwa_dask import Job
from pmwa_dask._planning.plan import make_plan

NAMES = ("energy_with_source", "susceptibility", "stiffness", "staggered_structure_factor", "staggered_susceptibility")
LINES = ("ene", "xmzu", "rhos", "bmzs1", "xmzs1")  # its smzs1 is too low, as it subtracts the mean of each bin
BINS = 64
TRIAL = 10  # sweeps in a bin
WARMING = {"npre": 100, "ntherm": 300}  # sweeps of dla

_Z, _UP = np.diag([-1.0, 0.0, 1.0]), np.diag(np.sqrt([2.0, 2.0]), -1)
EXCHANGE = (np.kron(_Z, _Z) + (np.kron(_UP, _UP.T) + np.kron(_UP.T, _UP)) / 2).round(12)


def job_of(bilinear: float, biquadratic: float, size: int, beta: float) -> Job:
    term = {"coupling": biquadratic, "sites": [[0], [1]], "matrix": EXCHANGE @ EXCHANGE}
    return Job(
        {
            "model": {"kind": "xxz", "spin": 1, "J": bilinear, "terms": [term]},
            "lattice": {"kind": "chain", "size": [size]},
            "run": {"beta": beta, "eta": 0, "sweeps": 1, "seed": 1},
        }
    )


def _elements(matrix: np.ndarray, shape: tuple[int, ...]) -> list[dict[str, Any]]:
    states = np.indices(shape).reshape(len(shape), -1).T.tolist()
    return [{"istate": states[j], "fstate": states[i], "value": float(matrix[i, j])} for i, j in np.argwhere(matrix)]


def _std(job: Job, sweeps: int, staggered: bool) -> str:
    """Its worms change Sz by 1, as in its own spin models."""
    bond = job.model.Jz * EXCHANGE + job.model.terms[0].coupling * EXCHANGE @ EXCHANGE
    site = {"type": 0, "N": 3, "values": [-1, 0, 1], "elements": [], "sources": _elements((_UP + _UP.T) / 2, (3,))}
    interaction = {"type": 0, "nbody": 2, "N": [3, 3], "elements": _elements(bond, (3, 3))}
    parameter = {"beta": job.run.beta, "nset": BINS, "nmcs": sweeps, "ndecor": 0, "seed": 1} | WARMING
    return tomli_w.dumps(
        {
            "hamiltonian": {"sites": [site], "interactions": [interaction]},
            "lattice": {"lattice": "hypercubic", "dim": 1, "L": job.lattice.size[0]},
            "parameter": parameter | ({"wvfile": "wavevector.xml", "ntau": 1} if staggered else {}),
        }
    )


def _dla(programs: Path, job: Job, sweeps: int, staggered: bool) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "std.toml").write_text(_std(job, sweeps, staggered))
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "env": os.environ | LOOPBACK}
        subprocess.run([programs / "dla_pre", "std.toml"], check=True, **quiet)
        spent = processor_seconds(subprocess.Popen([programs / "dla", "param.in"], **quiet))
        rows = peer_rows(Path(folder, "sample.log").read_text())
    measuring = spent * BINS * sweeps / (BINS * sweeps + sum(WARMING.values()))
    factors = {"rhos": 2, "bmzs1": job.lattice.size[0]}
    values = {name: factors.get(line, 1) * rows[line] for name, line in zip(NAMES, LINES, strict=True) if line in rows}
    return Measured(measuring, values, spent - measuring)


def run_dla(programs: Path, job: Job, seconds: int, staggered: bool) -> Measured:
    """It has no limit in time that keeps its results, so a short run finds the number of sweeps."""
    trial = _dla(programs, job, TRIAL, staggered)
    return _dla(programs, job, max(1, round(TRIAL * seconds / trial.seconds)), staggered)


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__, size=32, beta=16, seconds=120)
    parser.add_argument("prefix", type=lambda text: Path(text).absolute())
    parser.add_argument("--J", type=float, default=1.0)
    parser.add_argument("--K", type=float, default=-1.0)
    given = parser.parse_args(argv)
    job = make_plan(job_of(given.J, given.K, given.size, given.beta), 1).job
    print("Each row: our value, our efficiency, the best peer, its efficiency, and the ratio")
    dla = partial(run_dla, given.prefix / "bin", job, given.seconds)
    ratios = run_race(job, {"dla": partial(dla, False), "dla with wave vectors": partial(dla, True)}, NAMES)
    print(f"The ratios run from {min(ratios):.3g} to {max(ratios):.3g}.")


if __name__ == "__main__":
    main()
