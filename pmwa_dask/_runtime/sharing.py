"""How the points of a scan share the workers. A *lane* is one thread of a worker."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Mapping, Sequence

from pmwa_dask._errors import Stopped
from pmwa_dask._job.job import Job
from pmwa_dask._runtime.plan import BYTES_PER_PROCESS, Plan, machine_memory, make_plan
from pmwa_dask._runtime.stopping import Stop


def make_plans(jobs: Mapping[int, Job], workers: int) -> dict[int, Plan]:
    """Resolve each point for a share of the workers that follows its cost. Points alone on a worker need no mail."""
    costs = {index: make_plan(job, 1).cost for index, job in jobs.items()}
    total = sum(costs.values())
    return {index: make_plan(job, int(workers * costs[index] / total + 1e-9)) for index, job in jobs.items()}


def memory_needed(plans: Sequence[Plan], workers: int) -> float:
    """Roughly, the bytes of the hungriest points that can run at once."""
    needed, free = BYTES_PER_PROCESS + sum(plan.kept_bytes for plan in plans), max(workers, 1)
    for plan in sorted(plans, key=lambda plan: -plan.memory(workers)):
        if (lanes := min(plan.actors, max(workers, 1))) <= free:
            needed, free = needed + plan.memory(workers) - plan.kept_bytes - BYTES_PER_PROCESS, free - lanes
    return needed


def check_memory(plans: Sequence[Plan], workers: int, machines: int = 1) -> None:
    needed, there = memory_needed(plans, workers), machines * machine_memory()
    if needed > there:
        job = plans[0].job
        measure = ", ask for less in [measure]" if job.measure.arrays or job.measure.correlators else ""
        raise job._error(
            "lattice.size",
            f"this job needs about {needed / 2**30:,.1f} GiB of memory, and there are {there / 2**30:,.1f}: "
            f"lower lattice.size, run.beta or parallel.replicas{measure}, or run it on more machines",
        )


def run_points(plans: Mapping[int, Plan], workers: int, stop: Stop, run: Callable[[int, Sequence[int]], None]) -> None:
    """Call `run` with each point and its lanes, the largest points first, as soon as enough lanes are free.

    When one fails, the others save their state and stop.
    """
    if workers <= 1 or len(plans) == 1:
        for turn, index in enumerate(plans):
            if not (turn and stop.reason):
                run(index, ())
        return
    ended: queue.SimpleQueue[tuple[list[int], BaseException | None]] = queue.SimpleQueue()

    def work(index: int, lanes: list[int]) -> None:
        try:
            run(index, lanes)
            ended.put((lanes, None))
        except BaseException as error:
            stop.reason = stop.reason or "the failure of another point"
            ended.put((lanes, error))

    waiting = sorted(plans, key=lambda index: (-min(plans[index].actors, workers), -plans[index].cost))
    free, errors = list(range(workers)), []
    try:
        while True:
            for index in list(waiting):
                if not stop.reason and (count := min(plans[index].actors, workers)) <= len(free):
                    threading.Thread(target=work, args=(index, free[:count]), daemon=True).start()
                    free = free[count:]
                    waiting.remove(index)
            if len(free) == workers:
                break
            lanes, error = ended.get()
            free = sorted(free + lanes)
            errors += [error] if error else []
    except KeyboardInterrupt:
        stop.reason = stop.reason or "an interrupt"
        raise
    if errors:
        raise min(errors, key=lambda error: isinstance(error, Stopped))  # a failure, before the stops that it caused
