"""Check a run against short chains from other starts, which look for states that its own chain cannot reach or leave.

Hot starts are annealed. Cooling may not get past a first-order transition, so cold starts begin in opposed phases. If
any chain is trapped, or if the job may be a glass, the run's state counts only if annealing leads to it many times.

This file chooses the lattice for them: the job's if it is small, and else a smaller copy. Their cost is reckoned from
the plan, and their seeds come from the job's. So what they find depends on the job and its length alone.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pmwa_dask._diagnostics.starts.reference import Reference
from pmwa_dask._job.job import Job
from pmwa_dask._model.barriers import is_uniform, may_be_glassy
from pmwa_dask._model.ensemble import Field
from pmwa_dask._parallel.executors import Executor
from pmwa_dask._planning.copies import copy_within
from pmwa_dask._planning.plan import Plan, make_plan
from pmwa_dask._run.extra_chains import USUAL_SWEEPS, CheckedRun, ExtraChains, sweep_seconds
from pmwa_dask._simulation.update_traits import Setting
from pmwa_dask._store.record import Record
from pmwa_dask._sweep.domain import Domain

SHARE = 0.02  # of the run's time. The checks of an extended run add up to twice that.
LEAST_SECONDS = 0.25  # by the plan's reckoning
MOST_SECONDS = 10.0
LARGER_COPY_SECONDS = 2.0  # at least
FEWEST_SITES = 24  # that are worth a smaller copy
ORDERED_WIDTH = 12  # cells. On a wider lattice, or on more sites, cooling leaves defects in an ordered phase.
ORDERED_SITES = 150

Outcome = dict[str, Any]
"""What a point's status keeps as `pilots`."""


def _sites(plan: Plan) -> int:
    return plan.job._hamiltonian.lattice.sites


def _largest_affordable(plan: Plan, seconds: float) -> Plan:
    share = seconds / (USUAL_SWEEPS * sweep_seconds(plan))
    return copy_within(plan, max(FEWEST_SITES, share * _sites(plan)))


def _try_starts(run: CheckedRun, run_seconds: float) -> ExtraChains:
    """On a copy that costs little. Barriers grow with the size, so if it shows any, try again on a larger one."""
    ensemble = run.plan.job._ensemble
    seconds = float(np.clip(SHARE * run_seconds, LEAST_SECONDS, MOST_SECONDS))
    if may_be_glassy(ensemble):
        seconds = MOST_SECONDS
    chains = ExtraChains(run, _largest_affordable(run.plan, seconds), seconds)
    chains.try_starts()
    if not chains.show_barriers:
        return chains

    seconds = float(np.clip(run_seconds, LARGER_COPY_SECONDS, MOST_SECONDS))
    if not is_uniform(ensemble.hamiltonian):  # a copy is another sample, so do more to avoid one
        seconds = MOST_SECONDS
    larger = _largest_affordable(run.plan, seconds)
    worthwhile = min(2 * _sites(chains.plan), _sites(run.plan))
    if _sites(chains.plan) < worthwhile <= _sites(larger):
        chains = ExtraChains(run, larger, seconds)
        chains.try_starts()
    return chains


def _confirm(run: CheckedRun, chains: ExtraChains) -> ExtraChains:
    """By annealing, on a lattice that cooling can order. Returns the chains whose findings count."""
    hamiltonian = run.plan.job._hamiltonian
    cells = math.prod(min(length, ORDERED_WIDTH) for length in hamiltonian.lattice.size)
    smaller = copy_within(run.plan, min(cells * hamiltonian.lattice.sites_per_cell, ORDERED_SITES))
    if is_uniform(hamiltonian) and _sites(smaller) < _sites(chains.plan):
        on_smaller = ExtraChains(run, smaller, seconds=0.0)
        on_smaller.confirm()
        return on_smaller if on_smaller.are_stuck else chains
    chains.confirm()
    return chains


def _check(
    job: Job, field: Field | None, reference: Reference, setting: Setting, sweeps: int, thermalization: int
) -> Outcome:
    """`reference` describes that many measured `sweeps` of the job's chain."""
    run = CheckedRun(make_plan(job.replace({"run.sweeps": sweeps}), 1), sweeps, field, reference, setting)
    chains = _try_starts(run, (thermalization + sweeps) * run.plan.domain_seconds)
    # One trap shows that there may be others, lower than the run's state.
    if (chains.were_trapped or may_be_glassy(job._ensemble)) and not chains.are_stuck:
        chains = _confirm(run, chains)
    return {
        "sweeps": sweeps,
        "size": list(chains.plan.job.lattice.size),
        "annealed": len(chains.annealed),
        "findings": [finding._asdict() for finding in chains.findings],
    }


def _on_first_domain(check: Callable[[], Outcome], domain: Domain) -> Outcome | None:
    return None if domain.replica or domain.number else check()


def check_other_starts(record: Record, executor: Executor | None = None) -> None:
    """Bring the record's `pilots` up to its length. With an executor, the chains run where its first domain lives."""
    if not record.awaits_other_starts:
        return
    job, status, sweeps = record.job, record.status, record.checked_sweeps
    reference = Reference.of(record.simulation, {name: each[:, :sweeps] for name, each in record.measured.items()})
    setting = job._update.setting(status.update)
    check = functools.partial(_check, job, record.field, reference, setting, sweeps, status.thermalization)
    if executor:
        record.note(pilots=executor.each(functools.partial(_on_first_domain, check))[0, 0])
    else:
        record.note(pilots=check())
