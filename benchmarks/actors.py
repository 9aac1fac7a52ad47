"""Up to 3,200 domains of 8x8x8 as real actors on two workers: what each costs, and what lands on the client.

The client's process also holds the scheduler. A task for each domain shows what the two would spend on a block if each
domain had a worker of its own.

python -m benchmarks.actors
"""

from __future__ import annotations

import contextlib
import functools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from distributed import Client

from benchmarks.common import connected, resolved, seconds_per_sweep, start
from pmwa_dask._checkpoints import save_domains
from pmwa_dask._job.systems import fresh_domain, system_of
from pmwa_dask._parallel.actor import take_sums
from pmwa_dask._parallel.local import Local
from pmwa_dask._parallel.on_dask import OnDask

GRIDS = [(10, 20), (20, 40), (40, 80)]
SWEEPS = 8


def timed(function: Callable[[], object], per: int) -> str:
    wall, own = time.perf_counter(), time.process_time()
    function()
    wall, own = time.perf_counter() - wall, time.process_time() - own
    return f"{1e3 * wall / per:.3g} ms, of them {1e3 * own / per:.2g} in client and scheduler"


def costs(client: Client, grid: tuple[int, int]) -> None:
    job = resolved({"lattice.size": [8 * n for n in grid], "run.eta": 0.1, "parallel.domains": [*grid, 1]})
    count = grid[0] * grid[1]
    addresses = [(0, number) for number in range(count)]
    with (
        contextlib.closing(OnDask(connected(client), system_of(job), "block")) as actors,
        tempfile.TemporaryDirectory() as folder,
    ):
        print(f"{count} actors, for each:")
        print("  start:", timed(lambda: actors.create(functools.partial(fresh_domain, job), addresses), count))
        seconds_per_sweep(actors, SWEEPS)
        print("  sweep:", timed(lambda: seconds_per_sweep(actors, SWEEPS), count * SWEEPS))
        print("  checkpoint:", timed(lambda: save_domains(actors, Path(folder)), count))
        routes = list(actors._routes({address: address for address in addresses}).values())

        def one_task_each() -> None:
            actors._results(actors._added_up([actors._task("sums", take_sums, route) for route in routes], routes))

        print("  a task of its own:", timed(one_task_each, count), flush=True)


def main() -> None:
    with Local(2).open() as client:
        small = resolved({"parallel.domains": [2, 1, 1]})
        start(OnDask(connected(client), system_of(small), "block"), small, 1).close()  # the workers load their kernels
        for grid in GRIDS:
            costs(client, grid)


if __name__ == "__main__":
    main()
