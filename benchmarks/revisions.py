"""The time of a sweep in this clone, over that in a clone of another revision.

python -m benchmarks.revisions OTHER_CLONE [--jobs NAME ...] [--turns 40]

Each clone runs its own `SWEEPER` in a process of its own, so their packages may differ in any way. They take turns on
one core.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.common import arguments, quartiles
from benchmarks.race import RACES

SWEEPER = """
import json, sys
from benchmarks.common import seconds_per_sweep, start
from pmwa_dask import Job
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._run.chain import Chain
from pmwa_dask._store.record import Record

for order in map(json.loads, sys.stdin):
    if isinstance(order, dict):
        job = make_plan(Job(order), 1).job
        chain = Chain(Record(job), executor := start(InProcess(), job, 1))
        while not chain.record.status.thermalized:
            chain.advance(chain.longest_block(), lambda: None)
    print(seconds_per_sweep(executor, order if isinstance(order, int) else 3), flush=True)
"""
"""Reads lines of JSON: a job to thermalise, or a number of sweeps. It answers each with the seconds of a sweep."""
SECONDS_PER_TURN = 0.05
SUPERFLUID = RACES["hard-core"].model, {"beta": 8, "eta": 0.04}
LEFT_OUT = "diluted", "jq"  # not every revision runs these
JOBS = {name: (race.model, race.run, 16) for name, race in RACES.items() if name not in LEFT_OUT}
JOBS |= {"source": (*SUPERFLUID, 16), "source, divided": (*SUPERFLUID, 128), "source, 4x4": (*SUPERFLUID, 4)}


def start_sweeper(clone: Path) -> subprocess.Popen:
    if not (clone / "benchmarks" / "revisions.py").is_file():
        raise SystemExit(f"{clone} is not a clone of pmwa-dask")
    command = [sys.executable, "-c", "from benchmarks.revisions import SWEEPER; exec(SWEEPER)"]
    environment = os.environ | {"PYTHONPATH": str(clone.resolve())}
    sweeper = subprocess.Popen(
        command, cwd=clone, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    os.sched_setaffinity(sweeper.pid, [min(os.sched_getaffinity(0))])
    return sweeper


def ask(sweeper: subprocess.Popen, order: object) -> float:
    print(json.dumps(order), file=sweeper.stdin, flush=True)
    return float(sweeper.stdout.readline())


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__, turns=40)
    parser.add_argument("other", type=Path)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS), metavar="NAME")
    given = parser.parse_args(argv)
    with start_sweeper(given.other) as theirs, start_sweeper(Path(__file__).parents[1]) as ours:
        for name in given.jobs:
            model, run, size = JOBS[name]
            job = {
                "model": model,
                "lattice": {"kind": "square", "size": [size, size]},
                "run": run | {"sweeps": 10**9, "thermalization": 32, "seed": 1},
            }
            sweeps = 1 + int(SECONDS_PER_TURN / max(ask(ours, job), ask(theirs, job)))
            ratios = [ask(ours, sweeps) / ask(theirs, sweeps) for _ in range(given.turns)]
            print(f"{name:<18}{quartiles(ratios)}", flush=True)


if __name__ == "__main__":
    main()
