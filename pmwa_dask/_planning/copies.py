"""The job of a point on a smaller lattice, for trials and for the check from other starts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pmwa_dask._errors import InputError
from pmwa_dask._job import fixed_numbers
from pmwa_dask._job.job import Job
from pmwa_dask._mean_field.product_states import product_states
from pmwa_dask._planning.plan import Plan, make_plan

NARROWEST = 4  # cells


def resized_model(job: Job, size: Sequence[int]) -> dict[str, Any]:
    """A trap keeps its depth at the edge, and a listed potential is cut out of the middle, at an even offset."""
    model = job.to_dict()["model"]
    whole = job.lattice.size
    if model.get("trap"):
        model["trap"] *= sum(cells**2 for cells in whole) / sum(cells**2 for cells in size)
    if job.model.potential is not None:
        kept = [((old - new) // 4 * 2 + np.arange(new)) % old for old, new in zip(whole, size, strict=True)]
        model["potential"] = job.model.potential.values[np.ix_(*kept)]
    return model


def copy_of(job: Job, model: Mapping[str, Any], size: Sequence[int], grid: Sequence[int], **run: Any) -> Plan:
    """One domain of that grid of tiles, with no end to its sweeps. `run` changes keys of that section."""
    sections = job.to_dict()
    kept = {key: getattr(job.run, key) for key in ("beta", "eta", "seed", "update", "initial", "winding")}
    changed = {
        "model": model,
        "lattice": sections["lattice"] | {"size": list(size)} | fixed_numbers.free_sites(job._sections),
        "run": kept | {"sweeps": 10**9} | run,
        "parallel": {"domains": [1] * len(grid), "tiles": list(grid), "replicas": 1},
    }
    copy = Job(changed)
    if totals := job._ensemble.totals_on(copy._hamiltonian):
        copy = copy.replace(fixed_numbers.changes_to(job._sections, job._ensemble, totals))
    return make_plan(copy, 1)


def _smaller_sizes(job: Job) -> Iterator[list[int]]:
    """Ever smaller. Each axis keeps its parity, and the same room for the best pattern."""
    size = list(job.lattice.size)
    cells = [site.cell for term in job._listed_terms for site in term.sites]  # a term with no effect must fit too
    narrowest = [max(NARROWEST, 2 * max(along) + 1) for along in zip(job._hamiltonian.reach, *cells, strict=True)]
    best = product_states(job._ensemble)[0]
    steps = [2 if best.is_uniform else math.lcm(2, period) for period in best.period]
    while axes := [axis for axis, length in enumerate(size) if length - steps[axis] >= narrowest[axis]]:
        axis = max(axes, key=size.__getitem__)
        size[axis] -= steps[axis] * max(1, size[axis] // (4 * steps[axis]))  # about a quarter
        yield list(size)


def copy_within(plan: Plan, sites: float) -> Plan:
    """The largest copy that has no more sites, or else the smallest. Its tiles are as wide as the job's."""
    job = plan.job
    cells = sites / job._hamiltonian.lattice.sites_per_cell
    size = list(job.lattice.size)
    smaller = _smaller_sizes(job)
    while math.prod(size) > cells and (following := next(smaller, None)):
        size = following
    if tuple(size) == job.lattice.size:
        return plan
    grid = [max(1, count * new // old) for count, new, old in zip(plan.grid, size, job.lattice.size, strict=False)]
    model = resized_model(job, size)
    tiles_in_time = plan.grid[-1]
    try:
        return copy_of(job, model, size, [*grid, tiles_in_time])
    except InputError:  # tiles too thin for the bonds
        return copy_of(job, model, size, [1] * len(size) + [tiles_in_time])
