"""What a fixed particle number costs: error^2 x time beside the grand canonical run at the same density.

python -m benchmarks.canonical [--seconds 12]
"""

from __future__ import annotations

import argparse
import contextlib
import io
from collections.abc import Sequence
from typing import Any

import pmwa_dask

DENSITY, MU = 0.25, -1.85  # of hard-core bosons on the square lattice, with no V
CASES = {16: "any", 48: "any", 128: "zero"}  # L, and the winding
NAMES = ("kinks", "staggered_structure_factor", "stiffness")


def costs(job: dict[str, Any], seconds: float) -> dict[str, float]:
    with contextlib.redirect_stderr(io.StringIO()):
        trial = pmwa_dask.run(pmwa_dask.Job(job).replace({"run.sweeps": 8}), workers=0).points[0]
        sweeps = max(99, int(8 * seconds / trial.seconds))
        (point,) = pmwa_dask.run(pmwa_dask.Job(job).replace({"run.sweeps": sweeps}), workers=0).points
    return {name: found.error**2 * point.seconds for name, found in point.observables.items() if name in NAMES}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=12, help="for each run")
    seconds = parser.parse_args(argv).seconds
    for length, winding in CASES.items():
        run = {"beta": 4, "eta": 0, "winding": winding, "thermalization": 64, "seed": 1}
        job = {"model": {"kind": "bosons", "t": 1, "mu": MU}, "lattice": {"kind": "square", "size": [length] * 2}}
        grand = costs(job | {"run": run}, seconds)
        fixed = costs(job | {"run": run | {"particles": DENSITY * length**2}}, seconds)
        print(
            f"L = {length}, {winding} winding:", ", ".join(f"{n} {fixed[n] / grand[n]:.2f}" for n in grand), flush=True
        )


if __name__ == "__main__":
    main()
