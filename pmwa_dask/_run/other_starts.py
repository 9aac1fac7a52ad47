"""Pilots: short chains that look for states which a run's own chain cannot reach or leave.

Some are annealed from a high temperature. Cooling may not get past a first-order transition, so the others start in
opposed phases. If any pilot is trapped, or if the job may be a glass, the run's state counts only if annealing leads to
it time after time.

They run on the job itself if it is small, and else on a copy with a smaller lattice. Their cost is reckoned from the
plan, and their seeds come from the job's. So what they find depends on the job and its length alone.
"""

import dataclasses
import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._checkpoints import system_of
from pmwa_dask._diagnostics import starts
from pmwa_dask._domains.start import Start, start_of
from pmwa_dask._domains.system import OTHER_STARTS_STREAM, System
from pmwa_dask._job.job import Job
from pmwa_dask._mean_field.product_states import WHOLE_SITES, product_states
from pmwa_dask._model.barriers import is_uniform, may_be_glassy
from pmwa_dask._parallel.executors import Executor
from pmwa_dask._planning.copies import copy_of, copy_within
from pmwa_dask._planning.plan import Plan, make_plan
from pmwa_dask._planning.trial_chain import TrialChain
from pmwa_dask._run.annealing import anneal, ladder_to
from pmwa_dask._simulation.update_traits import Setting
from pmwa_dask._statistics.estimate import Series
from pmwa_dask._store.record import Record
from pmwa_dask._sweep.domain import Domain
from pmwa_dask._updates import with_closed_loops

SHARE = 0.02  # of the run's time. The checks of an extended run add up to twice that.
SECONDS = (0.25, 10.0)  # the least and the most that they may take, by the plan's reckoning
SECOND_LOOK = 2.0  # the least seconds for a larger copy, after trouble on the first
SHORTEST = 64  # sweeps
USUAL_SWEEPS = 16 * SHORTEST  # of all pilots, with room for one that is slow to agree
TUNED_SWEEPS = 16
MOST_FLIGHTS = 8  # from one start
QUICK_FLIGHTS = 2  # in a row, which show that a start holds no chain
RIVALS = 2  # product states after the best
FEWEST_SITES = 24  # that are worth a smaller copy
SLOWER = 4  # a copy that is this much slower than the whole lattice passes between phases where that cannot

FEWEST_ANNEALED = 2
ANNEALING_SWEEPS = (6, 24)  # at each temperature: at first, and while most chains miss the run's state
IN_STEP = 4  # further ones at a time
ARRIVALS = 16  # of annealed chains in the run's state, which confirm it
MOST_MISSES = 6  # beyond the arrivals
ORDERED_WIDTH = 12  # cells. On a wider lattice, or on more sites, cooling leaves defects in an ordered phase.
ORDERED_SITES = 150

Findings = dict[str, Any]


class _Run(NamedTuple):
    """What pilots know of the run that they check."""

    plan: Plan  # for the measured sweeps that `reference` describes
    field: float | None
    reference: starts.Reference
    setting: Setting


def _sweep_seconds(plan: Plan) -> float:
    return plan.domain_seconds * plan.domains


def _sites(plan: Plan) -> int:
    return plan.job._hamiltonian.lattice.sites


def _affordable(plan: Plan, seconds: float) -> Plan:
    """The largest copy whose pilots take no longer."""
    return copy_within(plan, max(FEWEST_SITES, _sites(plan) * seconds / (USUAL_SWEEPS * _sweep_seconds(plan))))


def _opposed_starts(job: Job) -> dict[str, Start]:
    best, *rivals = product_states(job._ensemble)[: 1 + RIVALS]
    named = {initial: start_of(job._ensemble, initial) for initial in ("empty", "full")}
    return {"auto": best} | named | {f"{starts.PATTERN} {n}": rival for n, rival in enumerate(rivals, 2)}


class _Pilots:
    """Those on one lattice. They are compared with the run, or on a copy with a chain that began as the run did."""

    def __init__(self, run: _Run, plan: Plan, seconds: float) -> None:
        job, whole = run.plan.job, system_of(run.plan.job, run.field)
        assert job.run.sweeps is not None
        self.plan, self._run, self._level, self._numbers = plan, run, job.run.sweeps, itertools.count()
        self._is_copy, self._is_hindered = plan is not run.plan, plan.tiles > 1 or not job._update.closed_loops
        # A pilot must not get away by a move that the job lacks, nor by working harder.
        self._system = (
            dataclasses.replace(System.of(plan.job._simulation, run.field), moves=whole.moves)
            if self._is_copy
            else whole
        )
        self._reference, self._setting = run.reference, run.setting
        self._spare = max(seconds / _sweep_seconds(plan), USUAL_SWEEPS)  # the sweeps that are left
        self._initial = "auto" if job.run.start_from else job.run.initial
        self.findings: list[starts.Finding] = []
        self.were_trapped = False
        self.annealed: list[starts.Comparison] = []
        self._arrived: list[dict[str, Series]] = []  # the last sweeps of those that came to the run's state
        if self._is_copy:
            own = self._chain(self._system, start_of(plan.job._ensemble, self._initial))
            series = {name: values[:, SHORTEST:] for name, values in own.run_to(3 * SHORTEST).items()}
            self._reference, self._setting = starts.Reference.of(plan.job, series), own.setting
            self._spare -= own.sweeps

    @property
    def are_troubled(self) -> bool:
        is_slow = self._reference.patience > max(SLOWER * self._run.reference.patience, SHORTEST)
        return bool(self.findings) or self.were_trapped or is_slow

    @property
    def are_stuck(self) -> bool:
        return any(finding.stuck for finding in self.findings)

    @functools.cached_property
    def _ladder(self) -> list[System]:
        """To the system with closed loops and no walls."""
        if not self._is_hindered:
            return ladder_to(self._system)
        job = self.plan.job
        one_tile = [1] * (len(job.lattice.size) + 1)
        free = copy_of(job, job.to_dict()["model"], job.lattice.size, one_tile, update=with_closed_loops(job._update))
        return ladder_to(System.of(free.job._simulation, self._run.field))

    def _chain(self, system: System, start: Start, most: Setting = (math.inf,)) -> TrialChain:
        seed = int(system.seed_for(0, OTHER_STARTS_STREAM, next(self._numbers)).generate_state(1, np.uint64)[0])
        return TrialChain(dataclasses.replace(system, start=start, seed=seed), TUNED_SWEEPS, most)

    def _follow(self, name: str, pilot: TrialChain, sweeps: int) -> starts.Comparison:
        """Note what it finds. A pilot that ends in another state of some weight goes on, for twice as long or more."""
        longest: float = sweeps
        while True:
            found = starts.compared(self._reference, name, pilot.run_to(sweeps), _sites(self._run.plan))
            if not (found.finding and found.finding.stuck) or sweeps > longest:
                break
            self._spare -= sweeps
            sweeps, longest = 2 * sweeps, min(self._spare, self._level // 8)
        self.were_trapped |= found.was_trapped
        if found.finding:
            self.findings.append(found.finding)
        return found

    def _fly_from(self, name: str, start: Start, sweeps: int) -> None:
        """How long a state holds a chain is a matter of chance. So on few sites, one quick escape proves nothing."""
        reference, quick = self._reference, 0
        for flight in range(MOST_FLIGHTS if _sites(self._run.plan) <= WHOLE_SITES else 1):
            if flight and (quick == QUICK_FLIGHTS or self._spare < reference.patience):
                return
            pilot = self._chain(self._system, start, self._setting)
            slow = starts.is_slow_to_leave(reference, pilot.run_to(min(reference.relaxed // 2, sweeps)))
            quick = 0 if slow else quick + 1
            if slow or not flight:
                found = self._follow(name, pilot, sweeps)
                if found.finding or found.ending:
                    return
            if flight:
                self._spare -= min(pilot.sweeps, sweeps)
            sweeps = min(sweeps, reference.patience)

    def _fly_unhindered(self, sweeps: int) -> None:
        self._follow(
            starts.UNHINDERED, self._chain(self._ladder[-1], start_of(self.plan.job._ensemble, "auto")), sweeps
        )

    def _anneal(self, count: int, sweeps: int, slowly: bool = False) -> None:
        most = (math.inf,) if self._is_hindered else self._setting
        pilots = [self._chain(self._ladder[0], start_of(self.plan.job._ensemble, "random"), most) for _ in range(count)]
        anneal(pilots, self._ladder, ANNEALING_SWEEPS[slowly])
        for pilot in pilots:
            if self.are_stuck:
                return
            self.annealed.append(found := self._follow(starts.ANNEALED, pilot, sweeps))
            if not found.ending:
                series = pilot.run_to(pilot.sweeps)
                self._arrived.append({name: values[:, -SHORTEST // 2 :] for name, values in series.items()})

    def fly(self) -> None:
        """Each kind of pilot in turn, until one is stuck."""
        opposed = _opposed_starts(self.plan.job)
        if self._is_copy:
            self.findings += starts.beside_copy(self._run.reference, self._reference)
        if self._is_copy or not self.plan.job.run.start_from:
            opposed.pop(self._initial, None)
        pilots = len(opposed) + FEWEST_ANNEALED
        sweeps = max(SHORTEST, min(self._reference.patience, self._level // 4, int(self._spare / (1 + pilots))))
        unhindered = max(2 * SHORTEST, min(2 * self._level, int(self._spare / 4))) if self._is_hindered else 0
        self._spare -= sweeps * pilots + unhindered
        flights = [functools.partial(self._fly_from, name, start, sweeps) for name, start in opposed.items()]
        if self._is_hindered:
            flights.append(functools.partial(self._fly_unhindered, unhindered))
        for flight in [*flights, functools.partial(self._anneal, FEWEST_ANNEALED, sweeps)]:
            if not self.are_stuck:
                flight()

    def confirm(self) -> None:
        """Anneal until enough chains have come to the run's state, or too many have not."""
        while not self.are_stuck:
            endings = [found.ending for found in self.annealed if found.ending]
            arrivals = len(self.annealed) - len(endings)
            if arrivals >= ARRIVALS:
                self.findings += starts.compared_together(self._reference, self._arrived)
                return
            if len(endings) > arrivals + MOST_MISSES:
                lowest = min(endings, key=lambda state: state["energy"])
                self.findings.append(starts.Finding(starts.ANNEALED, 0, True, lowest, self._reference.state))
            else:
                self._anneal(min(IN_STEP, ARRIVALS - arrivals), SHORTEST, slowly=len(endings) > arrivals)


def _flown(job: Job, field: float | None, own: starts.Reference, setting: Setting, level: int, done: int) -> Findings:
    """`own` describes the first `level` measured sweeps of the job's chain, which ended after `done` in all."""
    run = _Run(make_plan(job.replace({"run.sweeps": level}), 1), field, own, setting)
    run_seconds = done * run.plan.domain_seconds
    seconds = SECONDS[1] if may_be_glassy(job._ensemble) else float(np.clip(SHARE * run_seconds, *SECONDS))
    pilots = _Pilots(run, _affordable(run.plan, seconds), seconds)
    pilots.fly()
    if pilots.are_troubled:
        seconds = float(np.clip(run_seconds, SECOND_LOOK, SECONDS[1])) if is_uniform(job._hamiltonian) else SECONDS[1]
        larger = _affordable(run.plan, seconds)
        if _sites(larger) >= min(2 * _sites(pilots.plan), _sites(run.plan)) > _sites(pilots.plan):
            pilots = _Pilots(run, larger, seconds)
            pilots.fly()
    if (pilots.were_trapped or may_be_glassy(job._ensemble)) and not pilots.are_stuck:
        cells = math.prod(min(length, ORDERED_WIDTH) for length in job.lattice.size)
        smaller = copy_within(run.plan, min(cells * job._hamiltonian.lattice.sites_per_cell, ORDERED_SITES))
        if is_uniform(job._hamiltonian) and _sites(smaller) < _sites(pilots.plan):
            confirming = _Pilots(run, smaller, 0.0)
            confirming.confirm()
            if confirming.are_stuck:
                pilots = confirming
        else:
            pilots.confirm()
    return {
        "sweeps": level,
        "size": list(pilots.plan.job.lattice.size),
        "annealed": len(pilots.annealed),
        "findings": [finding._asdict() for finding in pilots.findings],
    }


def _on_first_domain(fly: functools.partial[Findings], domain: Domain) -> Findings | None:
    return None if domain.replica or domain.number else fly()


def check_other_starts(record: Record, executor: Executor | None = None) -> None:
    """Bring the record's `pilots` up to its length. With an executor, they run where its first domain lives."""
    level, job = record.checked_sweeps, record.job
    if record.awaits_other_starts:
        own = starts.Reference.of(job, {name: values[:, :level] for name, values in record.measured.items()})
        setting = job._update.setting(record.status.update)
        fly = functools.partial(_flown, job, record.field, own, setting, level, record.status.thermalization + level)
        record.note(pilots=executor.each(functools.partial(_on_first_domain, fly))[0, 0] if executor else fly())
