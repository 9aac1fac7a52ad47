"""Efficiency, 1 / (error^2 x seconds of measurement), beside DSQSS's pmwa_B at the benchmark point.

pmwa_B runs on one core while pmwa runs on another for as long, so both meet the same machine. All errors
come from the same number of bins.

python -m benchmarks.peer PREFIX    # PREFIX/bin holds pmwa_B and lattgene_P
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import POINT, resolved, start
from pmwa_dask._domain.sweep import observables
from pmwa_dask._runtime.executors import InProcess
from pmwa_dask._runtime.state import system_of

NAMES = ("energy_with_source", "order_parameter", "density")
Measured = tuple[float, dict[str, tuple[float, float]]]
"""Seconds, and each observable's mean and error."""


def start_peer(programs: Path, folder: Path, bins: int, bin_sweeps: int) -> subprocess.Popen[bytes]:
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
    loopback = {"OMPI_MCA_btl": "self", "OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_oob_tcp_if_include": "lo"}
    return subprocess.Popen(
        [programs / "pmwa_B", "param.in"], cwd=folder, env=os.environ | loopback, stdout=subprocess.DEVNULL
    )


def read_peer(folder: Path) -> Measured:
    text = next(folder.glob("peer.log*")).read_text()
    rows = {
        name: np.array([mean, error], float) for name, mean, error in re.findall(r"(?m)^R (\w+) *= (\S+) (\S+)", text)
    }
    worms_per_order = POINT.run.eta * POINT.run.beta * np.prod(POINT.lattice.size)
    # Of its two estimators for the order parameter, take the better.
    order = min(rows["nwor"] / worms_per_order, 2 * rows["bmxu"], key=lambda row: row[1])
    seconds = float(re.findall(r"Measuring Time *= (\S+)", text)[0])
    return seconds, dict(zip(NAMES, (tuple(rows["ene"]), tuple(order), tuple(rows["bmzu"])), strict=True))


def run_ours(peer: subprocess.Popen[bytes], bins: int) -> dict[str, Measured]:
    """Both updates take turns until the peer ends."""
    jobs = {update: resolved({"run.update": update}) for update in ("strings", "scatter")}
    chains = {update: start(InProcess(), job, 7000) for update, job in jobs.items()}
    seconds, blocks = dict.fromkeys(jobs, 0.0), {update: [] for update in jobs}
    while peer.poll() is None or not blocks["strings"]:
        for update, chain in chains.items():
            began = time.perf_counter()
            blocks[update].append(observables(system_of(jobs[update]), chain.sweep(1000, lambda: None)))
            seconds[update] += time.perf_counter() - began

    def binned(update: str, name: str) -> tuple[float, float]:
        series = np.concatenate([block[name][0] for block in blocks[update]])
        means = series[len(series) % bins :].reshape(bins, -1).mean(axis=1)
        return means.mean(), means.std(ddof=1) / np.sqrt(bins)

    return {update: (seconds[update], {name: binned(update, name) for name in NAMES}) for update in jobs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix", type=Path)
    parser.add_argument("--bins", type=int, default=64)
    parser.add_argument("--bin-sweeps", type=int, default=1000, help="of pmwa_B; well above its autocorrelation time")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        with start_peer(given.prefix.absolute() / "bin", Path(name), given.bins, given.bin_sweeps) as peer:
            ours = run_ours(peer, given.bins)
        if peer.returncode:
            raise SystemExit(f"pmwa_B ended with status {peer.returncode}")
        theirs = read_peer(Path(name))
    for code, (seconds, values) in {"pmwa_B": theirs, **ours}.items():
        print(f"{code}, {seconds:.0f} s")
        for name, (mean, error) in values.items():
            ratio = theirs[1][name][1] ** 2 * theirs[0] / (error**2 * seconds)
            print(f"  {name:<20}{mean:>10.6f} +- {error:.6f}   efficiency {1 / error**2 / seconds:8.2e}{ratio:>9.1f}x")
    print(f"From {given.bins} bins, each ratio is good to about {200 / np.sqrt(given.bins):.0f}%.")


if __name__ == "__main__":
    main()
