"""Closed loops at eta = 0 beside DSQSS's dla: at the benchmark point, and then for the Bose-Hubbard model.

python -m benchmarks.directed_loops PREFIX    # PREFIX/bin holds dla, and a dla_pre that can import its package
"""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.common import resolved
from benchmarks.side_by_side import Measured, options, peer_rows, race, report
from pmwa_dask import Job

CASES = {"hard-core": {}, "Bose-Hubbard": {"model.V": 0, "model.U": 16, "model.mu": 6, "model.nmax": 3}}


def prepare_peer(programs: Path, folder: Path, job: Job, bins: int, bin_sweeps: int) -> None:
    model = job.to_dict()["model"]
    sections = {
        "hamiltonian": {"model": '"boson"', "M": model["nmax"]} | {key: model[key] for key in ("t", "U", "V", "mu")},
        "lattice": {"lattice": '"hypercubic"', "dim": 2, "L": job.lattice.size[0]},
        # No sweeps between bins: all its measuring time goes into measured sweeps.
        "parameter": {"beta": job.run.beta, "nset": bins, "nmcs": bin_sweeps, "ndecor": 0, "seed": 1}
        | {"npre": 200, "ntherm": 400},
    }
    lines = [f"[{name}]\n" + "".join(f"{k} = {v}\n" for k, v in keys.items()) for name, keys in sections.items()]
    (folder / "std.toml").write_text("".join(lines))
    subprocess.run([programs / "dla_pre", "std.toml"], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def main(argv: Sequence[str] | None = None) -> None:
    given = options(__doc__, 100, argv)
    for case, changes in CASES.items():
        with tempfile.TemporaryDirectory() as name:
            folder, job = Path(name), resolved({"run.eta": 0} | changes)
            sweeps = given.bin_sweeps // (4 if changes else 1)  # its Bose-Hubbard sweeps are slower, and go further
            prepare_peer(given.prefix / "bin", folder, job, given.bins, sweeps)
            ours = race(given.prefix / "bin" / "dla", folder, {case: job}, ("energy", "density"))
            rows = peer_rows((folder / "sample.log").read_text())
        seconds = rows["time"][0] * given.bins * sweeps  # it reports the time of a measured sweep
        report("dla", Measured(seconds, {"energy": rows["ene"], "density": rows["amzu"]}), ours, given.bins)


if __name__ == "__main__":
    main()
