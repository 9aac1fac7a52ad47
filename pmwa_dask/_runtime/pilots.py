"""Pilots: short chains from opposed starts, which look for states that a run's own chain cannot reach or leave.

They run on the job itself if it is small, and else on a copy with a smaller lattice. Their cost is reckoned from the
plan, and their seeds come from the job's. So what they find depends on the job and its length alone.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pmwa_dask._analysis import starts
from pmwa_dask._cluster.executors import Executor
from pmwa_dask._domain.domain import Domain
from pmwa_dask._domain.start import Start, start_of
from pmwa_dask._domain.system import PILOT_STREAM, System
from pmwa_dask._errors import InputError
from pmwa_dask._job.job import Job
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.product_states import WHOLE_SITES, product_states
from pmwa_dask._planning.bare import BareChain
from pmwa_dask._planning.copies import copy_of, resized_model
from pmwa_dask._planning.plan import Plan, make_plan
from pmwa_dask._runtime.state import system_of
from pmwa_dask._store.record import Record
from pmwa_dask._updates import with_closed_loops
from pmwa_dask._updates.interface import Setting

SHARE = 0.02  # of the run's time. The checks of an extended run add up to twice that.
SECONDS = (0.25, 10.0)  # the least and the most that they may take, by the plan's reckoning
SHORTEST = 64  # sweeps
USUAL_SWEEPS = 16 * SHORTEST  # of all pilots, with room for one that is slow to agree
TUNED_SWEEPS = 16
MOST_FLIGHTS = 8  # from one start
QUICK_FLIGHTS = 2  # in a row, which show that a start holds no chain
RIVALS = 2  # product states after the best
NARROWEST = 4  # cells
FEWEST_SITES = 24  # that are worth a smaller copy

Findings = dict[str, Any]


def _pilot(system: System, start: Start, number: int, most: Setting = (math.inf,)) -> BareChain:
    seed = int(system.seed_for(0, PILOT_STREAM, number).generate_state(1, np.uint64)[0])
    return BareChain(dataclasses.replace(system, start=start, seed=seed), TUNED_SWEEPS, most)


def _seconds(plan: Plan) -> float:
    return plan.domain_seconds * plan.domains


def _smaller_sizes(job: Job) -> Iterator[list[int]]:
    """Ever smaller. Each axis keeps its parity, and the same room for the best pattern."""
    size, reach = list(job.lattice.size), Lattice.of(job).reach
    best = product_states(job)[0]
    steps = [2 if best.is_uniform else math.lcm(2, period) for period in best.period]
    while axes := [a for a, cells in enumerate(size) if cells - steps[a] >= max(NARROWEST, 2 * reach[a] + 1)]:
        axis = max(axes, key=size.__getitem__)
        size[axis] -= steps[axis] * max(1, size[axis] // (4 * steps[axis]))
        yield list(size)


def _affordable(plan: Plan, seconds: float) -> Plan:
    """The largest copy whose sweep takes no longer, or else the smallest. Its tiles are as wide as the job's."""
    job, size = plan.job, list(plan.job.lattice.size)
    per_cell, smaller = _seconds(plan) / math.prod(size), _smaller_sizes(job)
    cells = max(seconds / per_cell, FEWEST_SITES / Lattice.of(job).sites_per_cell)
    while math.prod(size) > cells and (following := next(smaller, None)):
        size = following
    if tuple(size) == job.lattice.size:
        return plan
    grid = [max(1, count * new // old) for count, new, old in zip(plan.grid, size, job.lattice.size, strict=False)]
    try:
        return copy_of(job, resized_model(job, size), size, [*grid, plan.grid[-1]])
    except InputError:  # tiles too thin for the bonds
        return copy_of(job, resized_model(job, size), size, [1] * len(size) + [plan.grid[-1]])


def _opposed_starts(job: Job, sites: int) -> dict[str, Start]:
    """On many `sites`, a random start would only show how slowly its defects heal."""
    best, *rivals = product_states(job)[: 1 + RIVALS]
    named = {initial: start_of(job, initial) for initial in ("empty", "full", *["random"] * (sites <= WHOLE_SITES))}
    return {"auto": best} | named | {f"{starts.PATTERN} {n}": rival for n, rival in enumerate(rivals, 2)}


@dataclasses.dataclass
class _Flights:
    """Pilots that are compared with one reference, and that share `spare` sweeps beyond their first ones."""

    reference: starts.Reference
    sites: int  # of the run
    spare: float
    longest: int  # no pilot is extended from more sweeps

    def followed(self, name: str, pilot: BareChain, sweeps: int) -> starts.Finding | None:
        """A pilot that is still in another state goes on."""
        found = starts.compared(self.reference, name, pilot.run_to(sweeps), self.sites)
        while found and found.stuck and pilot.sweeps <= min(self.spare, self.longest):
            self.spare -= pilot.sweeps
            found = starts.compared(self.reference, name, pilot.run_to(2 * pilot.sweeps), self.sites)
        return found

    def from_start(self, name: str, pilots: Iterator[BareChain], sweeps: int) -> starts.Finding | None:
        """How long a state holds a chain is a matter of chance. So on few sites, one quick escape proves nothing."""
        reference, quick = self.reference, 0
        for flight in range(MOST_FLIGHTS if self.sites <= WHOLE_SITES else 1):
            if flight and (quick == QUICK_FLIGHTS or self.spare < reference.patience):
                break
            pilot = next(pilots)
            slow = starts.is_slow_to_leave(reference, pilot.run_to(min(reference.relaxed // 2, sweeps)))
            quick = 0 if slow else quick + 1
            found = None if flight and not slow else self.followed(name, pilot, sweeps)
            self.spare -= min(pilot.sweeps, sweeps) * (flight > 0)
            if found:
                return found
            sweeps = min(sweeps, reference.patience)
        return None


def _flown(job: Job, field: float | None, own: starts.Reference, setting: Setting, level: int, done: int) -> Findings:
    """`own` describes the first `level` measured sweeps of the job's chain, which ended after `done` in all."""
    plan, sites = make_plan(job.replace({"run.sweeps": level}), 1), Lattice.of(job).sites
    allowed = float(np.clip(SHARE * done * plan.domain_seconds, *SECONDS))
    copy = _affordable(plan, allowed / USUAL_SWEEPS)
    ours, opposed = system_of(job, field), _opposed_starts(copy.job, sites)
    # A pilot must not get away by a move that the job lacks, nor by working harder.
    system = dataclasses.replace(ours if copy is plan else System.of(copy.job, field), moves=ours.moves)
    spare, reference, findings = max(allowed / _seconds(copy), USUAL_SWEEPS), own, list[starts.Finding | None]()
    initial = "auto" if job.run.start_from else job.run.initial
    if copy is not plan:
        series = (small := _pilot(system, start_of(copy.job, initial), 0)).run_to(3 * SHORTEST)
        reference = starts.Reference.of(copy.job, {name: values[:, SHORTEST:] for name, values in series.items()})
        spare, setting = spare - 3 * SHORTEST, small.setting
        findings += starts.beside_copy(own, reference)
    if copy is not plan or not job.run.start_from:
        opposed.pop(initial, None)
    sweeps = max(SHORTEST, min(reference.patience, level // 4, int(spare / (1 + len(opposed)))))
    hindered = copy.tiles > 1 or not job._update.closed_loops
    unhindered_sweeps = hindered * max(2 * SHORTEST, min(2 * level, int(spare / 4)))  # its last half counts
    flights = _Flights(reference, sites, spare - sweeps * len(opposed) - unhindered_sweeps, level // 8)
    for first, (name, start) in enumerate(opposed.items(), 1):
        pilots = (_pilot(system, start, number, setting) for number in itertools.count(first, len(opposed)))
        findings.append(flights.from_start(name, pilots, sweeps))
    if hindered:
        size, update = copy.job.lattice.size, with_closed_loops(job)
        free = copy_of(copy.job, copy.job.to_dict()["model"], size, [1] * (len(size) + 1), update=update).job
        pilot = _pilot(System.of(free, field), start_of(copy.job, "auto"), 0)
        findings.append(flights.followed(starts.UNHINDERED, pilot, unhindered_sweeps))
    return {"sweeps": level, "size": list(copy.job.lattice.size), "findings": [f._asdict() for f in findings if f]}


def _on_first_domain(fly: functools.partial[Findings], domain: Domain) -> Findings | None:
    return None if domain.replica or domain.number else fly()


def check_starts(record: Record, executor: Executor | None = None) -> None:
    """Bring the record's `pilots` up to its length. With an executor, they run where its first domain lives."""
    level, job = record.checked_sweeps, record.job
    if record.awaits_pilots:
        own = starts.Reference.of(job, {name: values[:, :level] for name, values in record.measured.items()})
        setting = job._update.setting(record.status.update)
        fly = functools.partial(_flown, job, record.field, own, setting, level, record.status.thermalization + level)
        record.note(pilots=executor.each(functools.partial(_on_first_domain, fly))[0, 0] if executor else fly())
