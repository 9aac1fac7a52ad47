"""The time to a converged result in the layout that "auto" chooses, over that of the best obvious layout.

The obvious ones give the two workers a replica each, or a domain each; with the tiles that "auto" would choose, or with
none. Each run stops when the energy and the job's slowest observable are converged. A run that takes twice as long
as "auto" did is given up, and counts with that time.

python -m benchmarks.layouts [--seeds N] [--only NAME ...]
"""

from __future__ import annotations

import contextlib
import io
import math
import statistics
import time
from collections.abc import Sequence
from typing import Any

from distributed import Client

import pmwa_dask
from benchmarks.common import arguments
from pmwa_dask import InputError, Job
from pmwa_dask._parallel.local import Local
from pmwa_dask._planning.plan import make_plan

WORKERS = 2
GIVE_UP = 2
MARGIN = 5.0  # seconds, since a run stops ahead of its time limit
ANY_ERROR = 1e6
HEISENBERG = {"kind": "xxz", "J": 1.0}
HARD_CORE = {"kind": "bosons", "t": 1.0, "V": 3.0}
HUBBARD = {"kind": "bosons", "t": 1.0, "nmax": 4}
JOBS: dict[str, tuple[dict[str, Any], int, float, float, str]] = {  # the model, L, beta, eta and the observable
    "ordered, small": (HEISENBERG, 24, 12.0, 0.0, "staggered_structure_factor"),
    "ordered": (HEISENBERG, 64, 32.0, 0.0, "staggered_structure_factor"),
    "ordered, hot": (HEISENBERG, 192, 2.0, 0.0, "staggered_structure_factor"),
    "critical Ising": ({"kind": "xxz", "Jxy": 0.0, "Jz": 1.0}, 48, 24.0, 0.761095, "binder_ratio"),
    "critical bosons": (HUBBARD | {"U": 16.74, "mu": 6.21}, 32, 4.0, 0.04, "order_parameter"),
    "superfluid, small": (HARD_CORE | {"mu": 1.2}, 16, 8.0, 0.04, "order_parameter"),
    "superfluid": (HARD_CORE | {"mu": 1.2}, 48, 8.0, 0.04, "order_parameter"),
    "superfluid, large": (HARD_CORE | {"mu": 1.2}, 96, 8.0, 0.04, "order_parameter"),
    "superfluid, weak source": (HARD_CORE | {"mu": 1.2}, 48, 8.0, 0.002, "order_parameter"),
    "solid": (HARD_CORE | {"mu": 5.5}, 64, 8.0, 0.04, "order_parameter"),
    "solid, large": (HARD_CORE | {"mu": 5.5}, 112, 8.0, 0.04, "order_parameter"),
    "Mott insulator": (HUBBARD | {"U": 25.0, "mu": 10.0}, 48, 4.0, 0.04, "order_parameter"),
}
WHOLE = [1, 1, 1]
LAYOUTS: dict[str, dict[str, Any]] = {
    "auto": {},
    "replicas": {"domains": WHOLE, "tiles": WHOLE},
    "tiled replicas": {"domains": WHOLE},
    "domains": {"domains": [WORKERS, 1, 1], "tiles": WHOLE},
    "tiled domains": {"domains": [WORKERS, 1, 1]},
}


def job_of(name: str, layout: dict[str, Any], seed: int) -> Job:
    model, length, beta, eta, observable = JOBS[name]
    targets = dict.fromkeys(("energy", observable), ANY_ERROR)
    run = {"beta": beta, "eta": eta, "sweeps": 10**6, "target_error": targets, "seed": seed}
    lattice = {"kind": "square", "size": [length, length]}
    return make_plan(Job({"model": model, "lattice": lattice, "run": run, "parallel": layout}), WORKERS).job


def seconds_to_converge(job: Job, client: Client, most: float) -> float:
    began = time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()), contextlib.suppress(pmwa_dask.Stopped):
        pmwa_dask.run(job, client=client, progress=False, time_limit=most if most < math.inf else None)
    return time.perf_counter() - began


def compare(name: str, client: Client, seeds: int) -> dict[str, float]:
    """The median over the seeds, by layout. Layouts that come to the same are run once."""
    seconds: dict[str, list[float]] = {}
    for seed in range(1, seeds + 1):
        found: dict[Job, float] = {}
        for layout, keys in LAYOUTS.items():
            with contextlib.suppress(InputError):
                job = job_of(name, keys, seed)
                if job not in found:
                    of_auto = next(iter(found.values()), math.inf)
                    found[job] = seconds_to_converge(job, client, GIVE_UP * of_auto + MARGIN)
                seconds.setdefault(layout, []).append(found[job])
    return {layout: statistics.median(each) for layout, each in seconds.items()}


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__, seeds=3)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    asked = parser.parse_args(argv)
    with Local(WORKERS).open() as client:
        for name in asked.only:
            chosen = job_of(name, {}, 0)
            pmwa_dask.run(chosen.replace({"run.sweeps": 1, "run.thermalization": 0}), client=client, progress=False)
            seconds = compare(name, client, asked.seeds)
            parallel = chosen.parallel
            print(f"{name}: domains {parallel.domains}, tiles {parallel.tiles}, replicas {parallel.replicas}")
            print("  " + ", ".join(f"{layout} {each:.1f} s" for layout, each in seconds.items()))
            print(f"  auto over the best: {seconds['auto'] / min(seconds.values()):.2f}", flush=True)


if __name__ == "__main__":
    main()
