"""The time to a converged result on a large lattice and two cores, thermalisation included.

python -m benchmarks.large_race PREFIX    # the environment that has pyalps, as for benchmarks.race

pmwa divides the lattice between two workers, and stops when all the race's observables are converged. Each peer then
runs two chains. Its time is that of its thermalisation, plus what the two need together to reach our error.
"""

from __future__ import annotations

import contextlib
import io
import math
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import Client

import pmwa_dask
from benchmarks.common import arguments
from benchmarks.race import RACES, agrees, job_of, peers_of
from benchmarks.side_by_side import Measured
from pmwa_dask import Job
from pmwa_dask._parallel.local import Local

CORES = 2
ANY_ERROR = 1e6
TITLES = "heisenberg", "ising", "hard-core"


def divided(title: str, size: int) -> tuple[Job, tuple[str, ...]]:
    """Heads cannot wind round a divided lattice, so bosons have no stiffness there."""
    race = RACES[title]
    are_bosons = race.model["kind"] == "bosons"
    names = tuple(name for name in race.names if not (are_bosons and name == "stiffness"))
    changes = {"parallel.domains": [CORES, 1, 1], "run.winding": "zero" if are_bosons else "any", "run.sweeps": 10**6}
    return job_of(race, size).replace(changes | {"run.target_error": dict.fromkeys(names, ANY_ERROR)}), names


def converged(job: Job, names: Sequence[str], client: Client) -> Measured:
    with contextlib.redirect_stderr(io.StringIO()):
        first = {"run.sweeps": 1, "run.thermalization": 0}
        pmwa_dask.run(job.replace(first), client=client, progress=False)  # the workers load their kernels
        began = time.perf_counter()
        results = pmwa_dask.run(job, client=client, progress=False)
    return Measured(time.perf_counter() - began, {name: (results[name].mean, results[name].error) for name in names})


def seconds_to_reach(name: str, error: float, chains: Sequence[Measured]) -> float:
    thermalizing = statistics.mean(chain.thermalizing for chain in chains)
    # The mean of their variances, since one over a noisy variance is too large.
    efficiency = len(chains) / statistics.mean(1 / chain.efficiency(name) for chain in chains)
    return thermalizing + 1 / (efficiency * error**2)


def _two_chains(run: Callable[[int], Measured]) -> list[Measured]:
    with ThreadPoolExecutor(CORES) as pool:
        return list(pool.map(run, range(1, CORES + 1)))


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__, size=128, seconds=60)
    parser.add_argument("prefix", type=lambda text: Path(text).absolute())
    parser.add_argument("--jobs", nargs="+", choices=TITLES, default=TITLES)
    given = parser.parse_args(argv)
    for title in given.jobs:
        job, names = divided(title, given.size)
        with Local(CORES).open() as client:
            ours = converged(job, names, client)
        print(f"{title}: converged after {ours.seconds:.1f} s", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            peers = peers_of(title, job, given.prefix, given.seconds, Path(folder))
            results = {peer: _two_chains(run) for peer, run in peers.items()}
        for name, (mean, error) in ours.values.items():
            times = {
                peer: seconds_to_reach(name, error, chains)
                for peer, chains in results.items()
                if all(agrees(name, peer, chain, ours) for chain in chains)
            }
            best = min(times, key=lambda peer: times[peer], default="no peer")
            seconds = times.get(best, math.nan)
            print(
                f"  {name:<28}{mean:>12.6g} +- {error:<9.2g}{best:<44}{seconds:>8.1f} s {seconds / ours.seconds:>7.2f}"
            )


if __name__ == "__main__":
    main()
