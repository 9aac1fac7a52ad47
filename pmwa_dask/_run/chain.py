"""A point's Markov chains, block by block: what is recorded, and what is decided at fixed lengths."""

import functools
import math
import sys
from collections.abc import Callable

import numpy as np

from pmwa_dask._diagnostics import targets, thermalization
from pmwa_dask._estimates import controls, field_tuning
from pmwa_dask._host.clock import awake
from pmwa_dask._job.systems import system_of
from pmwa_dask._lattice.patch import Patch
from pmwa_dask._observables import array_shapes, series_from
from pmwa_dask._observables.controls import CONTROLS, tiles_are_samples
from pmwa_dask._observables.family import Totals
from pmwa_dask._observables.probed import Correlations
from pmwa_dask._observables.sums import all_sums
from pmwa_dask._parallel.executors import Executor, never
from pmwa_dask._points.reweighting import reported
from pmwa_dask._run.on_workers import retune
from pmwa_dask._run.other_starts import check_other_starts
from pmwa_dask._simulation.update_traits import Setting
from pmwa_dask._store.record import Record
from pmwa_dask._sweep.arrays import values_of
from pmwa_dask._sweep.domain import Domain
from pmwa_dask._sweep.totals import total_sums
from pmwa_dask._sweep.update import update_of
from pmwa_dask._updates.strings import next_doubling

LONGEST_FIT = 2**16
SUM_BYTES = 2**25  # of a domain's rows in a block
ALL_SUM_BYTES = 2**28  # of those of all replicas
FRAME_BYTES = 2**27
"""The most that a block hands over, unless one sweep has more."""


def next_target_check(done: int) -> int:
    """The first number of measured sweeps beyond `done` at which errors are compared with their targets."""
    return thermalization.next_length(done, 8)


class Chain:
    """Drives domains that are at the end of `record`. How the sweeps are grouped into blocks changes nothing."""

    def __init__(self, record: Record, executor: Executor) -> None:
        self.record = record
        self._executor = executor
        self._job = record.asked
        record.note(tuning=field_tuning.begun(record))
        self._system = system = system_of(record.asked, record.field)
        self._correlations = Correlations(system, Patch.whole(system.lattice)) if system.probes.wanted else None
        self._update = update_of(system)
        self._controlled = CONTROLS[0] in record.names
        self._steered: tuple[Setting, bool] | None = None

    def _end_of_thermalization(self) -> int:
        """Or the next length at which it may end."""
        asked = self._job.run.thermalization
        status = self.record.status
        if asked != "auto":
            return asked
        if field_tuning.is_under_way(self.record):
            return sys.maxsize
        return self._frozen_at + thermalization.next_check(status.total - self._frozen_at)

    @property
    def _frozen_at(self) -> int:
        """The sweep at which mu or h took its final value."""
        return int(self.record.status.tuning.get("frozen", 0))

    @property
    def _in_this_field(self) -> int:
        """The sweeps since mu or h last changed, from which the update's tuning counts."""
        return self.record.status.total - int(self.record.status.tuning.get("since", 0))

    def _next_field(self) -> int:
        if not field_tuning.is_under_way(self.record):
            return sys.maxsize
        return field_tuning.next_length(self._job, self.record.status.total)

    def _tune_field(self) -> None:
        record = self.record
        before = record.status.tuning
        record.note(tuning=field_tuning.tuned(record))
        if step := field_tuning.largest_step(before, record.status.tuning):
            if step * self._job.run.beta > 1:  # loops may now be far longer
                record.note(update={})
            self._executor.each(functools.partial(retune, self._job, record.field))
            self._system = system_of(self._job, record.field)
            self._steered = None

    def _next_fit(self, done: int) -> int:
        first = controls.FIRST_FIT_TO_TILES if tiles_are_samples(self._system) else controls.FIRST_FIT
        return next_doubling(max(done, first - 1)) if self._controlled else sys.maxsize

    def _add_moments(self, total: Totals) -> None:
        """Sweep by sweep, so that the blocks change no bit."""
        if self._controlled and tiles_are_samples(self._system):
            before = np.array(self.record.status.moments or 0.0)
            self.record.note(moments=sum(total["tile_moments"].sum(axis=0), before).tolist())

    def _fit_controls(self) -> None:
        record = self.record
        weights = {}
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
        most_rows = min(SUM_BYTES, ALL_SUM_BYTES // self.record.replicas) // all_sums(self._system).itemsize
        until_fit = min(self._next_fit(status.total) - status.total, max(1, most_rows))
        if not status.thermalized:
            until_tuning = self._update.next_tuning(self._in_this_field) - self._in_this_field
            return min(until_fit, until_tuning, min(self._end_of_thermalization(), self._next_field()) - status.total)
        left = (min(target, next_target_check(status.sweeps)) if self._job.run.target_error else target) - status.sweeps
        left = min(left, until_fit)
        if self._correlations is None:
            return left
        frames = max(1, FRAME_BYTES // (self.record.replicas * self._frame_bytes()))
        return min(left, self._job.measure.every * frames)

    def _frame_bytes(self) -> int:
        """What the domains of one replica hand over for each sweep that measures the arrays."""
        system = self._system
        measurements = self._job._measurements
        shapes = array_shapes(self._job._hamiltonian.lattice, measurements)
        values = sum(math.prod(shape) for name, shape in shapes.items() if name not in measurements.maps)
        probes = system.probes.frame_bytes(system.lattice.sites) if system.probes.gathers else 0
        return 2 * 8 * system.layout.domain_count * values + 1 + probes

    def _steer(self) -> None:
        status = self.record.status
        setting = self._update.setting(self.record.status.update)
        probing = status.thermalized and self._correlations is not None
        if (setting, probing) != self._steered:
            until_probe = -status.sweeps % self._job.measure.every if probing else None
            self._executor.each(functools.partial(Domain.steer, setting=setting, until_probe=until_probe))
            self._steered = setting, probing

    def _bin_frames(self, correlations: Correlations) -> None:
        frames = self._executor.each(Domain.take_frames)
        replicas = range(self.record.replicas)
        domains = range(self._system.layout.domain_count)
        for sweep in range(len(frames[0, 0])):
            values = [
                values_of(correlations, [frames[replica, number][sweep] for number in domains]) for replica in replicas
            ]
            self.record.bins.add({name: sum(each[name] for each in values) / len(values) for name in values[0]})  # type: ignore[misc]

    def advance(self, sweeps: int, meanwhile: Callable[[], None], should_end: Callable[[], bool] = never) -> float:
        """Run at most `longest_block` sweeps, or fewer if it `should_end`, and return the seconds that they took."""
        record = self.record
        before = self.record.status
        may_end = None if before.thermalized else self._end_of_thermalization()
        next_field = self._next_field()
        done = self._in_this_field
        self._steer()
        began = awake()
        sums = self._executor.sweep(sweeps, meanwhile, should_end)
        if before.thermalized and self._correlations:
            self._bin_frames(self._correlations)
        seconds = awake() - began
        total = total_sums(self._system, sums)
        series = series_from(self._system, total)
        if self._controlled:
            series = controls.controlled(series, before.weights, self._system.hamiltonian)
        record.extend(series, seconds)
        self._add_moments(total)
        if record.status.total == self._next_fit(before.total):
            self._fit_controls()
        if before.thermalized:
            record.note(update=self._update.watched(before.update, total))
            if self._job.run.target_error and record.status.sweeps == next_target_check(before.sweeps):
                self._check_targets()
            return seconds
        record.note(update=self._update.tuned(self._system, before.update, total, done))
        if next_field < sys.maxsize:
            record.note(tuning=field_tuning.watched(self._job, before.tuning, total))
        if record.status.total == next_field:
            self._tune_field()
        if record.status.total == may_end:
            self._end_thermalization_if_settled()
        return seconds

    def _end_thermalization_if_settled(self) -> None:
        record = self.record
        run = self._job.run
        length = record.status.total - self._frozen_at
        series = record.latest(length)
        series |= controls.plain_series(series, self._system.hamiltonian)
        settled = run.thermalization != "auto" or thermalization.has_settled(series)
        if settled or length >= thermalization.LONGEST:
            record.note(thermalized=True, settled=settled)

    def _check_targets(self) -> None:
        record = self.record
        wanted = targets.targets_of(self.record.job)
        if not targets.may_meet(wanted, reported(record, wanted)):
            return
        check_other_starts(record, self._executor)
        found = reported(record, wanted)
        if targets.meet(wanted, found):
            record.note(reached=targets.reached_errors(record.job, found))
