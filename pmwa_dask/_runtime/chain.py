"""A point's Markov chains, block by block: what is recorded, and what is decided at fixed lengths."""

from __future__ import annotations

import functools
import sys
import time
from collections.abc import Callable

from pmwa_dask._analysis import controls, thermalization
from pmwa_dask._analysis.verdict import Verdict
from pmwa_dask._domain.correlations import Correlations
from pmwa_dask._domain.domain import Domain
from pmwa_dask._domain.series import observables
from pmwa_dask._domain.stages import Dealer
from pmwa_dask._domain.totals import total_sums
from pmwa_dask._kernels.measure import UNDONE
from pmwa_dask._runtime import tuning
from pmwa_dask._runtime.executors import Executor
from pmwa_dask._runtime.pilots import check_starts
from pmwa_dask._runtime.state import system_of
from pmwa_dask._store.record import Record

LONGEST_FIT = 2**16
FRAME_BYTES = 2**27
"""The most that a block hands over, unless one sweep has more."""


def next_look(done: int) -> int:
    """The first number of measured sweeps beyond `done` at which errors are compared with their targets."""
    return thermalization.next_length(done, 8)


class Chain:
    """Drives domains that are at the end of `record`. How the sweeps are grouped into blocks changes nothing."""

    def __init__(self, record: Record, executor: Executor) -> None:
        self.record, self._executor, self._job = record, executor, record.job
        self._system = system = system_of(record.job)
        self._correlations = Correlations(system) if system.probes.wanted else None
        self._tunes = record.job.run.update == "strings"
        self._steered: tuple[float, bool] = 0.0, False  # as domains are made

    def _end_of_thermalization(self) -> int:
        """Or the next length at which it may end."""
        asked = self._job.run.thermalization
        return thermalization.next_check(self.record.status.total) if asked == "auto" else asked

    def _next_fit(self, done: int) -> int:
        return tuning.next_tuning(max(done, controls.FIRST_FIT - 1)) if self.record.has_controls else sys.maxsize

    def longest_block(self) -> int:
        """The sweeps to the next decision."""
        status, target = self.record.status, self.record.target
        until_fit = self._next_fit(status.total) - status.total
        if not status.thermalized:
            tuned = tuning.next_tuning(status.total) if self._tunes else sys.maxsize
            return min(until_fit, min(self._end_of_thermalization(), tuned) - status.total)
        left = (min(target, next_look(status.sweeps)) if self._job.run.target_error else target) - status.sweeps
        left = min(left, until_fit)
        if self._correlations is None:
            return left
        frame = self.record.replicas * self._system.probes.frame_bytes(self._system.lattice.sites)
        return min(left, self._job.measure.every * max(1, FRAME_BYTES // frame))

    def _steer(self) -> None:
        status = self.record.status
        probing = status.thermalized and self._correlations is not None
        if (status.loops, probing) != self._steered:
            until_probe = -status.sweeps % self._job.measure.every if probing else None
            self._executor.each(functools.partial(Domain.steer, loops=status.loops, until_probe=until_probe))
            self._steered = status.loops, probing

    def _bin_frames(self, correlations: Correlations) -> None:
        frames, replicas = self._executor.each(Domain.take_frames), range(self.record.replicas)
        domains = range(self._system.layout.domain_count)
        for sweep in range(len(frames[0, 0])):
            values = [correlations.of([frames[replica, number][sweep] for number in domains]) for replica in replicas]
            self.record.bins.add({name: sum(each[name] for each in values) / len(values) for name in values[0]})  # type: ignore[misc]

    def advance(self, sweeps: int, meanwhile: Callable[[], None]) -> float:
        """Run at most `longest_block` sweeps, and return the seconds that they took."""
        record, before = self.record, self.record.status
        may_end = None if before.thermalized else self._end_of_thermalization()
        self._steer()
        began = time.monotonic()
        sums = self._executor.sweep(sweeps, meanwhile)
        if before.thermalized and self._correlations:
            self._bin_frames(self._correlations)
        seconds, total = time.monotonic() - began, total_sums(sums)
        dealer = Dealer(self._system, before.total, before.hands)
        series = observables(self._system, total, dealer)
        if record.has_controls:
            series = controls.controlled(series, before.weights, self._job.run.eta)
        record.extend(series, seconds)
        record.note(hands=dealer.sums)
        if record.status.total == self._next_fit(before.total):
            record.note(weights=controls.fitted_weights(record.latest(min(2 * record.status.total // 3, LONGEST_FIT))))
        if before.thermalized:
            record.note(undone=before.undone + int(total[..., UNDONE].sum()))
            if self._job.run.target_error and record.status.sweeps == next_look(before.sweeps):
                self._look_at_errors(dict(self._job.run.target_error))
            return seconds
        if self._tunes:
            record.note(work=tuning.more_work(before.work, total))
            if record.status.total == tuning.next_tuning(before.total):
                record.note(loops=tuning.tuned_loops(self._system, record.status.work), work={})
        if record.status.total == may_end:
            self._end_thermalization_if_settled()
        return seconds

    def _end_thermalization_if_settled(self) -> None:
        record, run = self.record, self._job.run
        series = record.thermalization | controls.plain_series(record.thermalization, run.eta)
        settled = run.thermalization != "auto" or thermalization.has_settled(series)
        if settled or record.status.total >= thermalization.LONGEST:
            record.note(thermalized=True, settled=settled, work={})

    def _look_at_errors(self, targets: dict[str, float]) -> None:
        found = Verdict(self.record, targets).estimates
        if any(name not in found or found[name].error > target for name, target in targets.items()):
            return
        check_starts(self.record, self._executor)
        found = Verdict(self.record, targets).estimates
        if all(found[name].converged and found[name].error <= target for name, target in targets.items()):
            self.record.note(reached={name: found[name].error for name in targets})
