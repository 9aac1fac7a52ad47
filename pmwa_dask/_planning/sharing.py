"""How the points of a scan share the workers. A *lane* is one thread of a worker."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

from pmwa_dask._errors import InputError
from pmwa_dask._job.job import Job
from pmwa_dask._job.sections.schema import MeasureSection
from pmwa_dask._planning.plan import BYTES_PER_PROCESS, Plan, make_plan
from pmwa_dask._updates.strings.dividing import why_whole


def make_plans(jobs: Mapping[int, Job], workers: int) -> dict[int, Plan]:
    """Resolve each point for a share of the workers that follows its cost. Points alone on a worker need no mail."""
    alone = {index: make_plan(job, 1) for index, job in jobs.items()}
    total = sum(plan.cost for plan in alone.values())
    shares = {index: int(workers * plan.cost / total + 1e-9) for index, plan in alone.items()}
    return {index: make_plan(jobs[index], share) if share > 1 else alone[index] for index, share in shares.items()}


def memory_needed(plans: Sequence[Plan], workers: int) -> float:
    """The bytes without which the hungriest points that can run at once do not fit, but for their series."""
    needed = BYTES_PER_PROCESS + sum(plan.kept_bytes for plan in plans)
    free = max(workers, 1)
    for plan in sorted(plans, key=lambda plan: -plan.memory(workers)):
        if (lanes := min(plan.actors, max(workers, 1))) <= free:
            needed += plan.memory(workers) - plan.kept_bytes - BYTES_PER_PROCESS
            free -= lanes
    return needed


def seconds_needed(plans: Sequence[Plan], workers: int, auto_thermalization: int = 0) -> float:
    """Roughly, those for the sweeps of all points."""
    lanes = max(workers, 1)
    times = [plan.sweeps(auto_thermalization) * plan.sweep_seconds(workers) for plan in plans]
    return max(sum(time * min(plan.actors, lanes) for time, plan in zip(times, plans, strict=True)) / lanes, *times)


def _culprit(plans: Sequence[Plan], workers: int, there: float) -> tuple[str, str]:
    """The first key whose modest value would make the job fit, each on top of those before, and what to do."""
    job = plans[0].job
    listed = "measure.arrays" if job.measure.arrays else "measure.correlators"
    trials: list[tuple[str, dict[str, Any], str]] = [
        ("parallel.replicas", {"parallel.replicas": 1}, "lower parallel.replicas"),
        ("parallel.tiles", {"parallel.tiles": "auto"}, 'write tiles = "auto"'),
        ("parallel.domains", {"parallel.domains": "auto"}, 'write domains = "auto"'),
        ("measure.slices", {"measure.slices": min(job.measure.slices, MeasureSection().slices)}, "lower that"),
        (listed, {"measure.arrays": [], "measure.correlators": {}}, "ask for less in [measure]"),
    ]
    changes: dict[str, Any] = {}
    hungriest = max(plans, key=lambda plan: plan.memory(workers))
    share = hungriest.memory(workers) / memory_needed(plans, workers)
    for key, change, cure in trials:
        changes |= change
        with contextlib.suppress(InputError):
            if make_plan(hungriest.job.replace(changes), 1).memory(workers) <= share * there:
                return key, cure
    if cause := why_whole(job._simulation):
        return "lattice.size", f"it cannot be divided, since {cause}. Else lower lattice.size or run.beta"
    sizes = hungriest.job.lattice.size
    if hungriest.job.run.beta * hungriest.densities.vertices > math.prod(sizes):  # it is longer in time than in space
        return "run.beta", "lower run.beta or lattice.size"
    return "lattice.size", "lower lattice.size or run.beta"


def check_memory(plans: Sequence[Plan], workers: int, there: float) -> None:
    if (needed := memory_needed(plans, workers)) > there:
        key, cure = _culprit(plans, workers, there)
        raise plans[0].job._error(
            key,
            f"this job needs about {needed / 2**30:,.1f} GiB of memory, and there are {there / 2**30:,.1f}: "
            f"{cure}, or run it on more machines",
        )
