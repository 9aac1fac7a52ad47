"""The peak memory of real runs, beside what `pmwa plan --no-trial` says and what its batch script asks for.

The peak of each process is the kernel's own record of its resident size, so this needs Linux.

python -m benchmarks.memory [WORD ...]
"""

from __future__ import annotations

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import tomli_w

from pmwa_dask import Job
from pmwa_dask._planning.batch import request_for
from pmwa_dask._planning.compiler_memory import COMPILING_BYTES
from pmwa_dask._planning.memory import memory_at_most
from pmwa_dask._planning.sharing import make_plans

BOSONS = {"kind": "bosons", "t": 1, "V": 3, "mu": 1.2}
SOFT = {"kind": "bosons", "t": 1, "U": 16, "mu": 6, "nmax": 3}
SPINS = {"kind": "xxz", "Jxy": 1, "Jz": 1}
LOOPBACK = {"UCX_TLS": "self,sm", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}


class Case(NamedTuple):
    model: dict[str, Any]
    size: list[int]
    run: dict[str, Any]
    arrays: tuple[str, ...] = ()
    workers: int = 0  # as MPI ranks
    compiles: bool = False

    def sections(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "lattice": {"kind": "square" if len(self.size) == 2 else "cubic", "size": self.size},
            "run": {"beta": 8, "eta": 0.04, "sweeps": 2, "thermalization": 2, "seed": 1} | self.run,
            "measure": {"arrays": list(self.arrays)},
        }


CASES = {
    "checks from other starts": Case(BOSONS, [48, 48], {"beta": 0.5, "sweeps": 200}, workers=2),
    "disorder": Case(BOSONS | {"disorder": 2.0, "disorder_seed": 1}, [256, 256], {"beta": 4}, workers=2),
    "maps": Case(BOSONS, [768, 768], {"beta": 0.5, "eta": 0.2}, ("density_map", "structure_factor"), workers=2),
    "Bose-Hubbard": Case(SOFT, [80, 80], {"eta": 0, "thermalization": 8}),
    "tail": Case(BOSONS | {"V": 1, "mu": 2, "V_power": 3, "tail_range": 6}, [128, 128], {"beta": 1, "eta": 0.2}),
    "Heisenberg": Case(SPINS, [96, 96, 96], {"beta": 0.5, "eta": 0}),
    "scan": Case(SPINS | {"dilution": 0.1, "disorder_seed": list(range(10))}, [256, 256], {"beta": 0.5, "eta": 0}),
    "compiling": Case(SPINS, [4, 4], {"beta": 1, "eta": 0.5, "sweeps": 100}, ("green_function",), compiles=True),
}


def _peak_of(process: psutil.Process) -> int:
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return sum(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def peaks_of(case: Case, folder: Path) -> list[int]:
    (folder / "job.toml").write_text(tomli_w.dumps(case.sections()))
    command = [sys.executable, "-m", "pmwa_dask", "run", "job.toml"]
    if case.workers:
        launcher = [str(Path(sys.executable).with_name("mpiexec.gforker")), "-n", str(case.workers + 2)]
        command = [*launcher, *command, "--mpi", "--interface", "lo"]
    else:
        command += ["--workers", "0"]
    environment = os.environ | LOOPBACK | ({"PMWA_CACHE_DIR": str(folder / "cache")} if case.compiles else {})
    peaks: dict[int, int] = {}
    with psutil.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess, OSError):
                for process in run, *run.children(recursive=True):
                    peaks[process.pid] = max(peaks.get(process.pid, 0), _peak_of(process))
            time.sleep(0.25)
    if run.returncode:
        raise SystemExit(f"pmwa ended with status {run.returncode}")
    return list(peaks.values())


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""], help="the cases with one of these in their names")
    words = parser.parse_args(argv).words
    for name, case in CASES.items():
        if any(word in name for word in words):
            plans = list(make_plans(dict(enumerate(Job(case.sections()).points)), case.workers).values())
            with tempfile.TemporaryDirectory() as folder:
                peaks = peaks_of(case, Path(folder))
            planned, request = memory_at_most(plans, case.workers).total, request_for(plans, case.workers, None)
            if not case.compiles:
                planned -= COMPILING_BYTES
            print(
                f"{name}: {sum(peaks) / 2**30:.2f} GiB in all (plan: {planned / sum(peaks):.2f} of that), "
                f"{max(peaks) / 2**20:.0f} MiB in the largest process (script: {request.megabytes} MiB)",
                flush=True,
            )


if __name__ == "__main__":
    main()
