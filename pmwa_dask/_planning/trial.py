"""A plan's densities and pace, from a short run on a few of its tiles."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from pmwa_dask._domains.regrid import refill
from pmwa_dask._domains.system import System
from pmwa_dask._errors import InputError
from pmwa_dask._model.potential import potential_sizes
from pmwa_dask._planning.compilers import load_kernels
from pmwa_dask._planning.copies import copy_of, resized_model
from pmwa_dask._planning.plan import Plan
from pmwa_dask._planning.trial_chain import TrialChain
from pmwa_dask._planning.warm_up import examples_for
from pmwa_dask._sweep.domain import Domain
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.phases import make_domain
from pmwa_dask._worldlines.densities import Densities

SMALL_VERTICES = 500_000  # of the lattice that is thermalised
LARGE_VERTICES = 6_000_000  # of its repeats, which show what large tiles cost in cache misses
THERMALIZATION = 24
SECONDS = 1.0
SHORTEST = 8


def _plan_on(plan: Plan, size: Sequence[int], grid: Sequence[int]) -> Plan:
    """The same model on another lattice. Its slabs of time are as thick, and its potential as strong on average."""
    job = plan.job
    model = job.to_dict()["model"]
    if tuple(size) != job.lattice.size:
        model = resized_model(job, size)
        strengths = potential_sizes(job._hamiltonian)
        if model.pop("potential", None) is not None:
            model |= {"disorder": 2 * (strengths["potential"] + strengths["disorder"]), "disorder_seed": 0}
    return copy_of(job, model, size, grid, beta=job.run.beta * grid[-1] / plan.grid[-1])


def _vertices(plan: Plan) -> float:
    return plan.volume * plan.densities.vertices


def _samples_of(plan: Plan) -> tuple[Plan, Plan]:
    """A small lattice, and as many repeats of it as give tiles of about the job's size. Vacancies do not repeat."""
    whole = plan.job.lattice.size
    grid = [min(count, 2) for count in plan.grid]
    wanted = [
        cells if few == count else 2 * math.ceil(cells * few / count / 2)
        for cells, few, count in zip(whole, grid, plan.grid, strict=False)
    ]
    per_cell = _vertices(plan) / math.prod(whole) * grid[-1] / plan.grid[-1]

    def halved(size: list[int], most: float) -> list[int]:
        while per_cell * math.prod(size) > most and max(size) >= 2 * SHORTEST:
            size[size.index(max(size))] = 2 * math.ceil(max(size) / 4)
        return size

    large = halved(wanted, LARGE_VERTICES)
    small = halved(list(large), SMALL_VERTICES)
    repeated = [part * round(cells / part) for cells, part in zip(large, small, strict=True)]
    return _plan_on(plan, small, grid), _plan_on(plan, small if plan.job.model.dilution else repeated, grid)


def _seconds_of_repeats(large: Plan, source: Domain) -> float:
    domain = make_domain(System.of(large.job._simulation), (0, 0))
    tiles = {tile.index: tile for tile in source.tiles}
    for tile in domain.tiles:
        refill(tile, source.system, source.walls, tiles.__getitem__)
    domain.steer(source.setting, None)
    sweep_lane({(0, 0): domain}, 1)  # the scratch memory grows
    began = time.monotonic()
    sweeps = 0
    while not sweeps or time.monotonic() < began + SECONDS:
        sweep_lane({(0, 0): domain}, 1)
        sweeps += 1
    return (time.monotonic() - began) / sweeps


def tried(plan: Plan) -> Plan | None:
    """The plan with what the trial found, unless no small lattice is like this one."""
    try:
        small, large = _samples_of(plan)
    except InputError:
        return None
    if _vertices(small) > 4 * SMALL_VERTICES:
        return None
    load_kernels(examples_for(plan.job._simulation))
    system = System.of(small.job._simulation)
    chain = TrialChain(system, THERMALIZATION)
    counts = chain.run_to(THERMALIZATION)
    began = time.monotonic()
    while chain.sweeps == THERMALIZATION or time.monotonic() < began + SECONDS:
        counts = chain.run_to(chain.sweeps + 1 + chain.sweeps // 4)
    if system.weighs_on_the_fly:  # the series counts more vertices than are placed
        counts["vertices"] = chain.sums["vertices"]
    means = {name: series[:, THERMALIZATION:].mean() / small.volume for name, series in counts.items()}
    found = Densities(means["kinks"], means["worms"], means["vertices"] + means["worms"])
    seconds = (time.monotonic() - began) / (chain.sweeps - THERMALIZATION)
    if large.job != small.job:
        seconds = _seconds_of_repeats(large, chain.domains[0, 0])
    return replace(plan, densities=found, is_tried=True, pace=seconds / replace(large, densities=found).domain_seconds)
