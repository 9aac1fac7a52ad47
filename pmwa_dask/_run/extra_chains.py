"""The chains from other starts on one lattice: the run's own, or a smaller copy."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostics.starts import ANNEALED, PATTERN, UNHINDERED, Finding
from pmwa_dask._diagnostics.starts.comparisons import (
    Comparison,
    compare_annealed,
    compare_chain,
    compare_copy,
    leave_doubt,
)
from pmwa_dask._diagnostics.starts.reference import Reference
from pmwa_dask._domains.start import Start, start_of
from pmwa_dask._domains.system import OTHER_STARTS_STREAM, System
from pmwa_dask._job.systems import system_of
from pmwa_dask._mean_field.product_states import product_states
from pmwa_dask._model.ensemble import Field
from pmwa_dask._planning.copies import copy_of
from pmwa_dask._planning.plan import Plan
from pmwa_dask._planning.trial_chain import NO_LIMIT, TrialChain
from pmwa_dask._run.annealing import anneal, cooling_schedule
from pmwa_dask._simulation.update_traits import Setting
from pmwa_dask._statistics.estimate import Series
from pmwa_dask._updates import with_closed_loops

SHORTEST = 64  # sweeps of a chain
USUAL_SWEEPS = 16 * SHORTEST  # of all chains, with room for one that is slow to agree
TUNED_SWEEPS = 16
MOST_RETRIES = 2  # of each cold start
RETRY_SECONDS = 0.25
FURTHER_PATTERNS = 2  # product states after the best
SLOWER = 4  # a copy that is this much slower than the whole lattice passes between phases where that cannot

FEWEST_ANNEALED = 2
ANNEALED_AT_ONCE = 4
QUICK_COOLING = 6  # sweeps at each temperature
SLOW_COOLING = 24  # while most annealed chains miss the run's state
ARRIVALS = 16  # of annealed chains in the run's state, which confirm it
MOST_ARRIVALS = 128  # if they leave doubt
MOST_MISSES = 6  # beyond the arrivals


class CheckedRun(NamedTuple):
    plan: Plan
    sweeps: int  # the measured ones that `reference` describes
    field: Field | None  # the mu or h that it was tuned to
    reference: Reference
    setting: Setting  # of its update


def sweep_seconds(plan: Plan) -> float:
    """In one process."""
    return plan.domain_seconds * plan.domains


class ExtraChains:
    """They are compared with the run, or on a copy with a chain that began as the run did."""

    def __init__(self, run: CheckedRun, plan: Plan, seconds: float) -> None:
        self.plan = plan
        self.findings: list[Finding] = []
        self.were_trapped = False
        self.annealed: list[Comparison] = []
        self._arrived: list[dict[str, Series]] = []  # the last sweeps of the annealed chains in the run's state

        job = run.plan.job
        self._run = run
        self._ensemble = plan.job._ensemble
        self._initial = "auto" if job.run.start_from else job.run.initial
        self._is_copy = plan is not run.plan
        self._is_hindered = (plan.tiles > 1 and run.reference.simulation.is_confined) or not job._update.closed_loops
        self._streams = itertools.count()
        self._spare_sweeps = max(seconds / sweep_seconds(plan), USUAL_SWEEPS)

        # A chain must not get away from a trap by a move that the run lacks, nor by working harder. So it has the
        # global moves of the run's lattice, and at most the setting of the reference.
        self._system = system_of(job, run.field)
        self._reference, self._setting = run.reference, run.setting
        if self._is_copy:
            self._system = dataclasses.replace(System.of(plan.job._simulation, run.field), moves=self._system.moves)
            own = self._chain(self._system, start_of(self._ensemble, self._initial))
            series = {name: values[:, SHORTEST:] for name, values in own.run_to(3 * SHORTEST).items()}
            self._reference, self._setting = Reference.of(plan.job._simulation, series), own.setting
            self._spare_sweeps -= own.sweeps

    @property
    def are_stuck(self) -> bool:
        """Then nothing is converged, and further chains are needless."""
        return any(finding.stuck for finding in self.findings)

    @property
    def show_barriers(self) -> bool:
        """Of any kind, even one that the chains got over."""
        is_slow = self._reference.relaxation > max(SLOWER * self._run.reference.relaxation, SHORTEST // 2)
        return bool(self.findings) or self.were_trapped or is_slow

    def try_starts(self) -> None:
        """Each kind of start in turn, until a chain is stuck."""
        if self._is_copy and (finding := compare_copy(self._run.reference, self._reference)):
            self.findings.append(finding)
            return
        starts = self._cold_starts()
        chains = len(starts) + FEWEST_ANNEALED
        affordable = int(self._spare_sweeps / (chains + 1))
        sweeps = max(SHORTEST, min(2 * self._reference.relaxation, self._run.sweeps // 4, affordable))
        # What walls or a lack of closed loops keep out may be rare, so the chain that looks for it is a long one.
        long = max(2 * SHORTEST, min(2 * self._run.sweeps, int(self._spare_sweeps / 4))) if self._is_hindered else 0
        self._spare_sweeps -= chains * sweeps + long

        for name, start in starts.items():
            self._follow(name, self._chain(self._system, start, self._setting), sweeps)
            if self.are_stuck:
                return
        if self._is_hindered:
            self._follow(UNHINDERED, self._chain(self._unhindered, start_of(self._ensemble, "auto")), long)
        if not self.are_stuck:
            self._anneal(FEWEST_ANNEALED, QUICK_COOLING, sweeps)
        self._try_again(starts, sweeps)

    def _try_again(self, starts: dict[str, Start], sweeps: int) -> None:
        """How long a state holds a chain is a matter of chance.

        That matters on a small lattice, where a state that holds it only briefly can have weight, and tries are cheap.
        """
        rounds = int(RETRY_SECONDS / (len(starts) * sweeps * sweep_seconds(self.plan)))
        for name, start in [*starts.items()] * min(rounds, MOST_RETRIES):
            if not self.are_stuck:
                self._follow(name, self._chain(self._system, start, self._setting), sweeps)

    def confirm(self) -> None:
        """Anneal until enough chains have come to the run's state, or too many have not."""
        wanted = ARRIVALS
        while not self.are_stuck:
            misses = [found.ending for found in self.annealed if found.ending]
            arrivals = len(self.annealed) - len(misses)
            if wanted <= arrivals < MOST_ARRIVALS and leave_doubt(self._reference, self._arrived):
                wanted *= 2
            if arrivals >= wanted:
                if finding := compare_annealed(self._reference, self._arrived):
                    self.findings.append(finding)
                return
            if len(misses) > arrivals + MOST_MISSES:
                lowest = min(misses, key=lambda state: state["energy"])
                self.findings.append(Finding(ANNEALED, 0, True, lowest, self._reference.state))
                return
            cooling = SLOW_COOLING if len(misses) > arrivals else QUICK_COOLING
            self._anneal(min(ANNEALED_AT_ONCE, wanted - arrivals), cooling, SHORTEST)

    def _cold_starts(self) -> dict[str, Start]:
        """But for the one that the reference had. Patterns may repeat the empty or the full lattice."""
        best, *others = product_states(self._ensemble)
        starts: dict[str, Start] = {"auto": best}
        for initial in "empty", "full":
            starts[initial] = start_of(self._ensemble, initial)
        for rank, pattern in enumerate(others[:FURTHER_PATTERNS], 2):
            starts[f"{PATTERN} {rank}"] = pattern
        if self._is_copy or not self.plan.job.run.start_from:
            starts.pop(self._initial, None)
        return starts

    @functools.cached_property
    def _unhindered(self) -> System:
        """With closed loops and no walls."""
        if not self._is_hindered:
            return self._system
        job = self.plan.job
        one_tile = [1] * (len(job.lattice.size) + 1)
        free = copy_of(job, job.to_dict()["model"], job.lattice.size, one_tile, update=with_closed_loops(job._update))
        return System.of(free.job._simulation, self._run.field)

    @functools.cached_property
    def _schedule(self) -> list[System]:
        return cooling_schedule(self._unhindered)

    def _chain(self, system: System, start: Start, most: Setting = NO_LIMIT) -> TrialChain:
        seed = system.seed_for(0, OTHER_STARTS_STREAM, next(self._streams)).generate_state(1, np.uint64)[0]
        return TrialChain(dataclasses.replace(system, start=start, seed=int(seed)), TUNED_SWEEPS, most)

    def _follow(self, start: str, chain: TrialChain, sweeps: int) -> Comparison:
        """Note what it finds. One that seems stuck may only be slow, so it goes on for twice as long or more."""
        run_sites = self._run.reference.simulation.lattice.sites
        found = compare_chain(self._reference, start, chain.run_to(sweeps), run_sites)
        while found.finding and found.finding.stuck:
            self._spare_sweeps -= sweeps
            sweeps *= 2
            found = compare_chain(self._reference, start, chain.run_to(sweeps), run_sites)
            if sweeps > min(self._spare_sweeps, self._run.sweeps // 8):
                break
        self.were_trapped |= found.was_trapped
        if found.finding:
            self.findings.append(found.finding)
        return found

    def _anneal(self, count: int, cooling: int, sweeps: int) -> None:
        """That many hot starts, with `cooling` sweeps at each higher temperature and `sweeps` at the run's."""
        most = NO_LIMIT if self._is_hindered else self._setting
        chains = [self._chain(self._schedule[0], start_of(self._ensemble, "random"), most) for _ in range(count)]
        anneal(chains, self._schedule, cooling)
        for chain in chains:
            found = self._follow(ANNEALED, chain, sweeps)
            self.annealed.append(found)
            if self.are_stuck:
                return
            if not found.ending:
                series = chain.run_to(chain.sweeps)
                self._arrived.append({name: values[:, -SHORTEST // 2 :] for name, values in series.items()})
