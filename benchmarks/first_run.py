"""The time from `pmwa run` to its result with an empty cache of kernels, by turns with clones of other revisions.

python -m benchmarks.first_run [CLONE ...] [--turns N]
"""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.common import arguments

HERE = Path(__file__).parents[1]
SMALL = '[model]\nkind = "xxz"\nJ = 1.0\n[lattice]\nkind = "square"\nsize = [8, 8]\n'
SMALL += "[run]\nbeta = 4.0\neta = 0.0\nsweeps = 2000\nseed = 1\n"
JOBS = {"examples/superfluid.toml": (HERE / "examples" / "superfluid.toml").read_text(), "Heisenberg, 8x8x4": SMALL}


def cold_seconds(clone: Path, job: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(job)
        settings = {"PMWA_CACHE_DIR": f"{folder}/cache", "PMWA_SHARED_CACHE_DIR": "", "PYTHONPATH": str(clone)}
        command = [sys.executable, "-m", "pmwa_dask", "run", "job.toml"]
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, env=os.environ | settings, check=True, capture_output=True)
        return time.perf_counter() - began


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__, turns=3)
    parser.add_argument("clones", nargs="*", type=lambda text: Path(text).absolute())
    given = parser.parse_args(argv)
    clones = HERE, *given.clones
    for name, job in JOBS.items():
        turns = [[cold_seconds(clone, job) for clone in clones] for _ in range(given.turns)]
        print(f"{name}: {statistics.median(turn[0] for turn in turns):.1f} s", flush=True)
        for number, clone in enumerate(given.clones, 1):
            seconds = statistics.median(turn[number] for turn in turns)
            share = statistics.median(turn[0] / turn[number] for turn in turns)
            print(f"  {share:.2f} of the {seconds:.1f} s of {clone.name}")


if __name__ == "__main__":
    main()
