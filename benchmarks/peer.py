"""Both updates beside DSQSS's pmwa_B at the benchmark point.

python -m benchmarks.peer PREFIX    # PREFIX/bin holds pmwa_B and lattgene_P
"""

from __future__ import annotations

import re
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import POINT, resolved
from benchmarks.side_by_side import Measured, options, peer_rows, race, report

NAMES = ("energy_with_source", "order_parameter", "density")


def prepare_peer(programs: Path, folder: Path, bins: int, bin_sweeps: int) -> None:
    model, run = POINT.model, POINT.run
    subprocess.run(
        [programs / "lattgene_P", "2", str(POINT.lattice.size[0]), f"{run.beta:g}", "1", "1", "0"],
        cwd=folder,
        check=True,
        stdout=subprocess.DEVNULL,
    )
    keys = {"t": model.t, "u": 0, "v": model.V, "mu": model.mu, "g": run.eta, "beta": run.beta, "cb": 2, "seed": 1}
    # No sweeps between bins: all its measuring time goes into measured sweeps.
    keys |= {"nset": bins, "nmcs": bin_sweeps, "npre": 2000, "ntherm": 5000, "ndecor": 0, "runtype": 0}
    keys |= {"nvermax": 100_000, "nwormax": 10_000, "latfile": "lattice.xml", "outfile": "peer.log"}
    (folder / "param.in").write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))


def read_peer(folder: Path) -> Measured:
    text = next(folder.glob("peer.log*")).read_text()
    rows, worms_per_order = peer_rows(text), POINT.run.eta * POINT.run.beta * np.prod(POINT.lattice.size)
    # Of its two estimators for the order parameter, take the better.
    order = min(rows["nwor"] / worms_per_order, 2 * rows["bmxu"], key=lambda row: row[1])
    seconds = float(re.findall(r"Measuring Time *= (\S+)", text)[0])
    return Measured(seconds, dict(zip(NAMES, (rows["ene"], order, rows["bmzu"]), strict=True)))


def main(argv: Sequence[str] | None = None) -> None:
    given = options(__doc__, 1000, argv)
    jobs = {update: resolved({"run.update": update}) for update in ("strings", "scatter")}
    with tempfile.TemporaryDirectory() as name:
        prepare_peer(given.prefix / "bin", Path(name), given.bins, given.bin_sweeps)
        ours = race(given.prefix / "bin" / "pmwa_B", Path(name), jobs, NAMES)
        report("pmwa_B", read_peer(Path(name)), ours, given.bins)


if __name__ == "__main__":
    main()
