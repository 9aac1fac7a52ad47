"""Up to 3,200 domains of 8x8x8 as real actors on two workers: what each costs, and what lands on the client.

The client's process also holds the scheduler. A task for each domain shows what the two would spend on a block if each
domain had a worker of its own. Last come the time and the mail of one of 3,200 domains of the paper's largest lattice.

python -m benchmarks.actors
"""

from __future__ import annotations

import contextlib
import functools
import pickle
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from distributed import Client

from benchmarks.common import connected, resolved, seconds_per_sweep, start
from pmwa_dask._checkpoints import save_domains
from pmwa_dask._job.systems import fresh_domain, system_of
from pmwa_dask._parallel.actor import take_sums
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._parallel.local import Local
from pmwa_dask._parallel.on_dask import OnDask
from pmwa_dask._planning.plan import make_plan

GRIDS = [(10, 20), (20, 40), (40, 80)]
SWEEPS = 8
LARGEST_SIZE, LARGEST_WORKERS = 10240, 3200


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


def record_domain() -> None:
    """Three by three of its domains stand for the lattice."""
    plan = make_plan(
        resolved({"run.beta": 16}).replace(
            {"lattice.size": [LARGEST_SIZE] * 2, "parallel.domains": "auto", "parallel.tiles": "auto"}
        ),
        LARGEST_WORKERS,
    )
    parallel = plan.job.parallel
    size = [3 * LARGEST_SIZE // count for count in parallel.domains[:2]]
    job = plan.job.replace({"lattice.size": size, "parallel.domains": [3, 3, parallel.domains[2]]})
    executor = start(InProcess(), job, 6)
    seconds = seconds_per_sweep(executor, 2) / make_plan(job, 1).domains
    outbox = executor.each(lambda domain: domain.move_walls({}))[0, 0]
    sent = [len(pickle.dumps(inbox, protocol=5)) for number, inbox in outbox.items() if number]
    lattice = f"{LARGEST_SIZE}x{LARGEST_SIZE}x16"
    print(f"one of {parallel.domains} domains of {lattice}: {seconds:.3f} s a sweep, sends {sent} bytes")


def main() -> None:
    with Local(2).open() as client:
        small = resolved({"parallel.domains": [2, 1, 1]})
        start(OnDask(connected(client), system_of(small), "block"), small, 1).close()  # the workers load their kernels
        for grid in GRIDS:
            costs(client, grid)
    record_domain()


if __name__ == "__main__":
    main()
