"""The time of a sweep in this clone, over that in a clone of another revision.

python -m benchmarks.revisions OTHER_CLONE

Each clone sweeps in a process of its own, and they take turns on one core.
"""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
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
SUPERFLUID = RACES["hard-core"].model, {"beta": 8, "eta": 0.04}
JOBS = {name: (race.model, race.run, 16) for name, race in RACES.items() if "dilution" not in race.model}
JOBS |= {"source": (*SUPERFLUID, 16), "source, divided": (*SUPERFLUID, 128), "source, 4x4": (*SUPERFLUID, 4)}


def ask(sweeper: subprocess.Popen, order: object) -> float:
    print(json.dumps(order), file=sweeper.stdin, flush=True)
    return float(sweeper.stdout.readline())


def main() -> None:
    parser = arguments(__doc__, turns=40)
    parser.add_argument("other", type=Path)
    given, pipes = parser.parse_args(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with contextlib.ExitStack() as stack:
        ours, theirs = sweepers = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", SWEEPER], cwd=clone, **pipes))
            for clone in (Path(__file__).parents[1], given.other)
        ]
        for name, (model, run, size) in JOBS.items():
            lattice, length = {"kind": "square", "size": [size] * 2}, {"sweeps": 10**9, "thermalization": 32, "seed": 1}
            seconds = max(ask(each, {"model": model, "lattice": lattice, "run": run | length}) for each in sweepers)
            sweeps = 1 + int(0.05 / seconds)
            ratios = [ask(ours, sweeps) / ask(theirs, sweeps) for _ in range(given.turns)]
            print(f"{name:<18}{quartiles(ratios)}", flush=True)


if __name__ == "__main__":
    main()
