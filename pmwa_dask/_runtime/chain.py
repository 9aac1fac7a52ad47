"""A point's Markov chains, block by block: what is recorded, and what is decided at fixed lengths."""

import functools
import math
import sys
from collections.abc import Callable

import numpy as np

from pmwa_dask._analysis import controls, thermalization
from pmwa_dask._analysis.verdict import Verdict
from pmwa_dask._cluster.executors import Executor
from pmwa_dask._domain.correlations import Correlations, values_of
from pmwa_dask._domain.domain import Domain
from pmwa_dask._domain.totals import total_sums
from pmwa_dask._host.clock import awake
from pmwa_dask._observables import series_from
from pmwa_dask._observables.controls import CONTROLS, tiles_are_samples
from pmwa_dask._observables.family import Totals
from pmwa_dask._physics.patch import Patch
from pmwa_dask._runtime.pilots import check_starts
from pmwa_dask._runtime.state import system_of
from pmwa_dask._store.record import Record
from pmwa_dask._updates.strings import next_doubling

LONGEST_FIT = 2**16
SUM_BYTES = 2**25  # of a domain's rows in a block
FRAME_BYTES = 2**27
"""The most that a block hands over, unless one sweep has more."""


def next_target_check(done: int) -> int:
    """The first number of measured sweeps beyond `done` at which errors are compared with their targets."""
    return thermalization.next_length(done, 8)


class Chain:
    """Drives domains that are at the end of `record`. How the sweeps are grouped into blocks changes nothing."""

    def __init__(self, record: Record, executor: Executor) -> None:
        self.record, self._executor, self._job = record, executor, record.job
        self._system = system = system_of(record.job)
        self._correlations = Correlations(system, Patch.whole(system.lattice)) if system.probes.wanted else None
        self._update, self._controlled = system.update, CONTROLS[0] in record.names
        self._steered = system.update.setting({}), False  # as domains are made

    def _end_of_thermalization(self) -> int:
        """Or the next length at which it may end."""
        asked = self._job.run.thermalization
        return thermalization.next_check(self.record.status.total) if asked == "auto" else asked

    def _next_fit(self, done: int) -> int:
        first = controls.FIRST_FIT_TO_TILES if tiles_are_samples(self._system) else controls.FIRST_FIT
        return next_doubling(max(done, first - 1)) if self._controlled else sys.maxsize

    def _add_moments(self, total: Totals) -> None:
        """Sweep by sweep, so that the blocks change no bit."""
        if self._controlled and tiles_are_samples(self._system):
            before = np.array(self.record.status.moments or 0.0)
            self.record.note(moments=sum(total["tile_moments"].sum(axis=0), before).tolist())

    def _fit_controls(self) -> None:
        record, weights = self.record, {}
        latest = record.latest(min(2 * record.status.total // 3, LONGEST_FIT))
        if moments := record.status.moments:
            if moments[0][0] < controls.FEWEST_SAMPLES:
                weights = dict(record.status.weights)
            else:
                weights = controls.weights_from_tiles(np.array(moments), latest)
                record.note(moments=[])
        if record.status.total >= controls.FIRST_FIT:
            weights |= controls.fitted_weights(latest, weights)
        record.note(weights=weights)

    def longest_block(self) -> int:
        """The sweeps to the next decision."""
        status, target = self.record.status, self.record.target
        until_fit = min(self._next_fit(status.total) - status.total, max(1, SUM_BYTES // self._system.sums.itemsize))
        if not status.thermalized:
            tuned = self._update.next_tuning(status.total)
            return min(until_fit, min(self._end_of_thermalization(), tuned) - status.total)
        left = (min(target, next_target_check(status.sweeps)) if self._job.run.target_error else target) - status.sweeps
        left = min(left, until_fit)
        if self._correlations is None:
            return left
        system, shapes = self._system, self._job._array_shapes
        terms = (
            8
            * system.layout.domain_count
            * sum(math.prod(shapes[name]) for name in shapes if name not in self._job._maps)
        )
        frame = system.probes.frame_bytes(system.lattice.sites) if system.probes.gathers else terms + 1
        return min(left, self._job.measure.every * max(1, FRAME_BYTES // (self.record.replicas * frame)))

    def _steer(self) -> None:
        status, setting = self.record.status, self._update.setting(self.record.status.update)
        probing = status.thermalized and self._correlations is not None
        if (setting, probing) != self._steered:
            until_probe = -status.sweeps % self._job.measure.every if probing else None
            self._executor.each(functools.partial(Domain.steer, setting=setting, until_probe=until_probe))
            self._steered = setting, probing

    def _bin_frames(self, correlations: Correlations) -> None:
        frames, replicas = self._executor.each(Domain.take_frames), range(self.record.replicas)
        domains = range(self._system.layout.domain_count)
        for sweep in range(len(frames[0, 0])):
            values = [
                values_of(correlations, [frames[replica, number][sweep] for number in domains]) for replica in replicas
            ]
            self.record.bins.add({name: sum(each[name] for each in values) / len(values) for name in values[0]})  # type: ignore[misc]

    def advance(self, sweeps: int, meanwhile: Callable[[], None]) -> float:
        """Run at most `longest_block` sweeps, and return the seconds that they took."""
        record, before = self.record, self.record.status
        may_end = None if before.thermalized else self._end_of_thermalization()
        self._steer()
        began = awake()
        sums = self._executor.sweep(sweeps, meanwhile)
        if before.thermalized and self._correlations:
            self._bin_frames(self._correlations)
        seconds, total = awake() - began, total_sums(self._system, sums)
        series = series_from(self._system, total)
        if self._controlled:
            series = controls.controlled(series, before.weights, self._job.run.eta)
        record.extend(series, seconds)
        self._add_moments(total)
        if record.status.total == self._next_fit(before.total):
            self._fit_controls()
        if before.thermalized:
            record.note(update=self._update.watched(before.update, total))
            if self._job.run.target_error and record.status.sweeps == next_target_check(before.sweeps):
                self._check_targets(dict(self._job.run.target_error))
            return seconds
        record.note(update=self._update.tuned(self._system, before.update, total, before.total))
        if record.status.total == may_end:
            self._end_thermalization_if_settled()
        return seconds

    def _end_thermalization_if_settled(self) -> None:
        record, run = self.record, self._job.run
        series = record.thermalization | controls.plain_series(record.thermalization, run.eta)
        settled = run.thermalization != "auto" or thermalization.has_settled(series)
        if settled or record.status.total >= thermalization.LONGEST:
            record.note(thermalized=True, settled=settled)

    def _check_targets(self, targets: dict[str, float]) -> None:
        found = Verdict(self.record, targets).estimates
        if any(name not in found or found[name].error > target for name, target in targets.items()):
            return
        check_starts(self.record, self._executor)
        found = Verdict(self.record, targets).estimates
        if all(found[name].converged and found[name].error <= target for name, target in targets.items()):
            self.record.note(reached={name: found[name].error for name in targets})
