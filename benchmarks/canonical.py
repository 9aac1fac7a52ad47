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
SPECIES = {32: 0.5, 10: -10.9}  # the number of each, and the mu that gives it
STEPS = [1, 0], [0, 1]
NAMES = ("kinks", "staggered_structure_factor", "stiffness")


def costs(job: dict[str, Any], seconds: float) -> dict[str, float]:
    with contextlib.redirect_stderr(io.StringIO()):
        trial = pmwa_dask.run(pmwa_dask.Job(job).replace({"run.sweeps": 8}), workers=0).points[0]
        sweeps = max(99, int(8 * seconds / trial.seconds))
        (point,) = pmwa_dask.run(pmwa_dask.Job(job).replace({"run.sweeps": sweeps}), workers=0).points
    return {name: found.error**2 * point.seconds for name, found in point.observables.items() if name in NAMES}


def mixture(first: dict[str, float], second: dict[str, float]) -> dict[str, Any]:
    bonds = [{"from": site, "to": site, "offset": step, "scale": t} for site, t in enumerate((1, 4)) for step in STEPS]
    bonds.append({"from": 0, "to": 1, "t": 0, "V": 3})
    return {
        "model": {"kind": "bosons", "t": 1},
        "lattice": {"kind": "custom", "size": [8, 8], "sites": [first, second], "bonds": bonds},
        "run": {"beta": 2, "eta": 0, "thermalization": 200, "seed": 1},
    }


def compare(label: str, grand_job: dict[str, Any], fixed_job: dict[str, Any], seconds: float) -> None:
    grand, fixed = costs(grand_job, seconds), costs(fixed_job, seconds)
    print(f"{label}:", ", ".join(f"{name} {fixed[name] / grand[name]:.2f}" for name in grand), flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=12, help="for each run")
    seconds = parser.parse_args(argv).seconds
    for length, winding in CASES.items():
        run = {"beta": 4, "eta": 0, "winding": winding, "thermalization": 64, "seed": 1}
        job = {"model": {"kind": "bosons", "t": 1, "mu": MU}, "lattice": {"kind": "square", "size": [length] * 2}}
        fixed = job | {"run": run | {"particles": DENSITY * length**2}}
        compare(f"L = {length}, {winding} winding", job | {"run": run}, fixed, seconds)
    grand = mixture(*({"mu": mu} for mu in SPECIES.values()))
    compare("two species", grand, mixture(*({"particles": number} for number in SPECIES)), seconds)


if __name__ == "__main__":
    main()
