"""The client's room for the series, which grow with every sweep and stay in its memory until the run ends."""

import math
from collections.abc import Mapping, Sequence

from pmwa_dask._errors import RunError
from pmwa_dask._host.resources import machine_memory
from pmwa_dask._observables import recorded_by
from pmwa_dask._planning.plan import BYTES_PER_PROCESS, Plan
from pmwa_dask._planning.sharing import memory_needed
from pmwa_dask._store.header import StoredPoint

GROWTH = 1.5  # a record makes room for its next sweeps by that factor
WORKING_SERIES = 32  # copies that the analysis of one point makes
OPEN_ENDED_BYTES = 2**30  # that a plan allows for the series of a run with a target, whose length nobody knows
OPEN_ENDED_SHARE = 0.5  # of the spare memory, which such a run may fill


def _kept(plan: Plan, sweeps: int) -> float:
    return GROWTH * 8 * len(recorded_by(plan.job._simulation)) * plan.replicas * sweeps


def _working(plan: Plan, sweeps: int) -> float:
    return WORKING_SERIES * 8.0 * plan.replicas * sweeps


def _at_full_length(plans: Sequence[Plan], auto_thermalization: int = 0) -> float:
    lengths = [(plan, plan.sweeps(auto_thermalization)) for plan in plans]
    return sum(_kept(*each) for each in lengths) + max((_working(*each) for each in lengths), default=0.0)


def _certain(plans: Sequence[Plan]) -> list[Plan]:
    """Those that run to their `sweeps`. With a target, that is only a ceiling."""
    return [plan for plan in plans if not plan.job.run.target_error]


def series_memory(plans: Sequence[Plan], auto_thermalization: int) -> float:
    """The bytes to plan for."""
    certain = _at_full_length(_certain(plans), auto_thermalization)
    return min(_at_full_length(plans, auto_thermalization), certain + OPEN_ENDED_BYTES)


def check_series(plans: Sequence[Plan], spare: float) -> None:
    """Refuse a length that can never be reached."""
    if (needed := _at_full_length(certain := _certain(plans))) > spare:
        longest = max(certain, key=lambda plan: _kept(plan, plan.sweeps()))
        run = longest.job.run
        key = "thermalization" if run.sweeps is not None and longest.sweeps() > 2 * run.sweeps else "sweeps"
        raise longest.job._error(
            f"run.{key}",
            f"the series of {longest.sweeps():.3g} sweeps need about {needed / 2**30:,.1f} GiB of memory, and "
            f"{spare / 2**30:,.1f} are free for them: ask for fewer than {longest.sweeps() * spare / needed:.2g}, "
            "or give run.target_error, which makes run.sweeps a mere ceiling",
        )


class SeriesRoom:
    """For a run whose points may not all fit at their full lengths. `there` is the memory of all its processes.

    A length that is asked for now must fit, unless it is a ceiling. One that a store was begun with is run as far as
    the memory goes.
    """

    def __init__(
        self, plans: Mapping[int, Plan], stored: Sequence[StoredPoint], workers: int, there: float | None
    ) -> None:
        self._plans = plans
        here = machine_memory()
        self._held = {
            index: GROWTH * 8 * len(point.series) * point.replicas * point.status.total
            for index, point in enumerate(stored)
        }
        finished = sum(held for index, held in self._held.items() if index not in plans)
        self._held |= {index: 0.0 for index in plans if index not in self._held}
        spare = ours = here - BYTES_PER_PROCESS
        if there is not None:
            left = there - memory_needed(list(plans.values()), workers)
            ours = min(spare, left * min(here / there, 1.0))  # the client's node has workers
            spare = min(spare, left)
        begun = {index: point.job.run.sweeps for index, point in enumerate(stored) if point.checkpoints}
        asked_now = [plan for index, plan in plans.items() if begun.get(index) != plan.job.run.sweeps]
        check_series(asked_now, max(spare - finished, 0.0))
        self.is_tight = finished + _at_full_length(list(plans.values())) > spare
        self._most = OPEN_ENDED_SHARE * ours if self.is_tight else math.inf

    def claim(self, index: int, sweeps: int) -> bool:
        """Whether a point may grow to that many sweeps, with those of thermalisation."""
        if not self.is_tight:
            return True
        self._held[index] = _kept(self._plans[index], sweeps)
        return sum(self._held.values()) + _working(self._plans[index], sweeps) <= self._most

    def exhausted(self, label: str, measured: int) -> RunError:
        """No `Stopped`, because a script that started the run again would get no further."""
        return RunError(
            f"{label}stopped after {measured:,} sweeps, because longer series would not fit in memory. A store "
            "keeps them all, and `pmwa report` shows the results; to go on, resume with more memory"
        )
