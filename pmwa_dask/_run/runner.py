"""Runs one point: blocks of sweeps, with checkpoints between them and a way back to the last one."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from pmwa_dask._checkpoints import borrowed_domain, pieces_of, restored_domain, save_domains
from pmwa_dask._errors import Damaged, RunError, Stopped, WorkerLost
from pmwa_dask._host.clock import awake
from pmwa_dask._host.stopping import Stop
from pmwa_dask._job.systems import fresh_domain
from pmwa_dask._parallel.executors import Executor
from pmwa_dask._planning.plan import Plan
from pmwa_dask._planning.series import SeriesRoom
from pmwa_dask._run import stretch
from pmwa_dask._run.chain import Chain
from pmwa_dask._run.origin import Donor
from pmwa_dask._run.other_starts import check_other_starts
from pmwa_dask._run.pace import Flushes, Pace
from pmwa_dask._run.progress import Progress
from pmwa_dask._store.checkpoint import Checkpoint, read_bins
from pmwa_dask._store.header import Committed
from pmwa_dask._store.reader import Reader
from pmwa_dask._store.record import Record
from pmwa_dask._store.writer import Writer
from pmwa_dask._sweep.lane import MakeDomain

FLUSH_SECONDS = 3.0
OTHER_STARTS_SECONDS = 30.0  # what a check from other starts may take on a slow machine
LOADING_SECONDS = 10.0  # of the kernels. The deadline that follows from it leaves the time to compile them.
MOST_RESTARTS = 5
"""With no new checkpoint between them."""


class Shared(NamedTuple):
    """By all points of a run."""

    writer: Writer | None
    checkpoint_every: float
    stop: Stop
    progress: Progress
    clusters_replaced: Callable[[], int]
    room: SeriesRoom
    lanes: int  # that its points use at once
    flushes: Flushes


class Runner:
    """Clocks decide only how sweeps are grouped and when they are saved, never what they are."""

    def __init__(self, plan: Plan, index: int, label: str, donor: Donor | None, executor: Executor, shared: Shared):
        """`index` is the point's place in the store, and `label` names it in messages."""
        self.plan = plan
        self.job = plan.job
        self.index = index
        self.label = label
        self.donor = donor
        self.executor = executor
        self.writer = shared.writer
        self.checkpoint_every = shared.checkpoint_every
        self.stop = shared.stop
        self.progress = shared.progress
        self.clusters_replaced = shared.clusters_replaced
        self.room = shared.room
        self.all_lanes = shared.lanes
        self.flushes = shared.flushes

    def run(self) -> Record:
        self._restarts = 0
        while True:
            cluster = self.clusters_replaced()
            try:
                while self._sweep(self._start()):
                    self.progress.note(f"{self.label}more workers have come, and get their share")
                self._fetch_maps()
                return self._record
            except Exception as error:
                # Another point of a scan may have had to replace the cluster, and any call on the old one fails.
                lost = isinstance(error, WorkerLost) or self.clusters_replaced() > cluster
                if not lost or (isinstance(error, Stopped) and not error.lost_workers):
                    raise
                self._restarts += 1
                if self._restarts > MOST_RESTARTS:
                    raise RunError(
                        f"{self.label}{error}, {self._restarts} times since the last checkpoint; look for the cause, "
                        "such as a lack of memory, in the workers' logs"
                    ) from error
                if self.stop.reason:
                    raise Stopped(f"stopped by {self.stop.reason}, which also ended a worker") from error
                self.progress.warn(f"{self.label}{error}: going back to the last checkpoint")

    def _fetch_maps(self) -> None:
        """From the last checkpoint if there is one, which takes less memory."""
        record = self._record
        names = self.job._measurements.maps
        if self.writer and names:
            last = Checkpoint.of(self.writer.path, self.writer.stored(self.index).checkpoints[0])
            read_bins(last, record.bins, names, record.replicas)
        elif names:
            held = self.executor.each(pieces_of)
            for name in names:
                record.bins.assemble(name, (held[at][name] for at in sorted(held) if held[at]), record.replicas)

    def _create(self, make: MakeDomain) -> None:
        domains = range(self.plan.domains)
        self.executor.create(make, list(itertools.product(range(self._record.replicas), domains)))

    def _newest_whole(self, checkpoints: tuple[Committed, ...], load: Callable[[Committed], None]) -> int:
        """Load the newest checkpoint that is not damaged, and return how many newer ones are."""
        for age, committed in enumerate(checkpoints[:-1]):
            try:
                load(committed)
                return age
            except Damaged as error:
                self.progress.warn(f"{error}; trying the checkpoint before")
        load(checkpoints[-1])
        return len(checkpoints) - 1

    def _restore(self, writer: Writer, committed: Committed) -> None:
        checkpoint = Checkpoint.checked(writer.path, committed)
        self._record = Reader(writer.path).record(self.index, writer.stored(self.index), committed)
        count = self._record.bins.count
        field = self._record.field
        self._create(functools.partial(restored_domain, self.job, checkpoint, count, field=field))

    def _borrow(self, donor: Donor, committed: Committed) -> None:
        checkpoint = Checkpoint.checked(donor.store, committed)
        self._create(functools.partial(borrowed_domain, self.job, donor.point.job, checkpoint))

    def _load(self) -> tuple[Committed, ...]:
        """Make the record and the domains. Returns the checkpoints that still count."""
        self._record = Record(self.job)
        checkpoints = self.writer.stored(self.index).checkpoints if self.writer else ()
        if self.writer and checkpoints:
            damaged = self._newest_whole(checkpoints, functools.partial(self._restore, self.writer))
            checkpoints = checkpoints[damaged:]
            status = self._record.status
            self.progress.note(
                f"{self.label}continuing from the checkpoint after {status.thermalization} + {status.sweeps} "
                "measured sweeps"
            )
        elif self.donor:
            self._newest_whole(self.donor.point.checkpoints, functools.partial(self._borrow, self.donor))
        else:
            self._create(functools.partial(fresh_domain, self.job))
        return checkpoints

    def _start(self) -> bool:
        """Returns whether the domains' state exists only in memory and in another run's store."""
        self.executor.wait_for_workers()
        with self.stop.waits_for(LOADING_SECONDS + self.plan.checkpoint_seconds, ending=0.0):
            checkpoints = self._load()
        if self.stop.reason:  # an early Ctrl-C must still save a store from --overwrite
            raise Stopped(f"stopped by {self.stop.reason} before any new sweep{' of a point' if self.label else ''}")
        if self.writer:
            self.writer.start(self.index, self._record, checkpoints)
        self._chain: Chain | None = None
        # The short points of a scan would spend their time on it.
        self._flush_due = awake() + FLUSH_SECONDS if self.label else 0.0
        return self.donor is not None and not checkpoints

    def _flush(self) -> None:
        """Let `pmwa report` see the sweeps so far."""
        if not (self.writer and awake() >= self._flush_due and self._record.status.total):
            return
        if self.flushes.try_one(functools.partial(self.writer.flush, self.index, self._record)):
            self._flush_due = awake() + FLUSH_SECONDS

    def _checkpoint(self, pace: Pace) -> None:
        with self.stop.waits_for(pace.saving), pace.timing_checkpoint():
            if self.writer:
                self.writer.checkpoint(self.index, self._record, functools.partial(save_domains, self.executor))
                self._restarts = 0

    def _is_driven_by_its_lane(self) -> bool:
        if self._chain or self.room.is_tight:  # only `_block` counts sweeps against the memory
            return False
        return bool(self.label) and self.executor.lanes == 1 and self._record.nbytes <= stretch.RECORD_BYTES

    def _should_end(self, pace: Pace) -> bool:
        """Work may be slower than it was aimed for, so look at the time too."""
        return bool(self.stop.reason) or pace.is_last(self.stop.seconds_left())

    def _stretch(self, pace: Pace, spare: float) -> None:
        seconds = max(min(pace.longest_stretch, self.checkpoint_every, spare), 0.0)
        drive = functools.partial(stretch.driven, self._record, seconds, spare - seconds > OTHER_STARTS_SECONDS)
        expected = seconds + pace.per_sweep
        with self.stop.waits_for(expected + OTHER_STARTS_SECONDS, pace.to_end(expected) + OTHER_STARTS_SECONDS):
            self._record, sweeps, spent = self.executor.drive(drive, lambda: self._should_end(pace))
        pace.time_block(sweeps, spent)
        if not (self._record.finished or self.stop.reason):
            self._flush()

    def _block(self, pace: Pace) -> None:
        record = self._record
        self._chain = self._chain or Chain(record, self.executor)
        count = min(pace.block, self._chain.longest_block())
        if not self.room.claim(self.index, record.status.total + count):
            if pace.unsaved_sweeps:
                self._checkpoint(pace)
            raise self.room.exhausted(self.label, record.status.sweeps)
        checks = OTHER_STARTS_SECONDS if self.job.run.target_error else 0.0  # reaching a target calls for them
        expected = count * pace.per_sweep
        ending = pace.to_end(expected) if self.executor.can_end_early else expected
        before = record.status.total
        with self.stop.waits_for(expected + checks, ending + checks):
            seconds = self._chain.advance(count, self._flush, lambda: self._should_end(pace))
        pace.time_block(record.status.total - before, seconds)

    def _sweep(self, save_first: bool) -> bool:
        """Returns whether to go on from the last checkpoint, on more workers."""
        executor = self.executor
        all_lanes = max(self.all_lanes, executor.lanes) if executor.can_end_early else 0
        pace = Pace(self.plan, executor.lanes, has_store=self.writer is not None, all_lanes=all_lanes)
        if save_first:
            self._checkpoint(pace)
        has_parted = False  # with a checkpoint, from workers whose own batch job ends
        spare = pace.spare(min(self.stop.seconds_left(), executor.seconds_left()))
        while not self._record.finished:
            if self._is_driven_by_its_lane():
                self._stretch(pace, spare)
            else:
                self._block(pace)
            record = self._record
            self.progress.update(self.label, record, pace.forecast.per_sweep)

            if not (pace.is_timed or record.finished or self.stop.reason) and pace.is_last(self.stop.seconds_left()):
                self._checkpoint(pace)  # the guess at its time may be far too cautious
            if pace.is_last(self.stop.seconds_left()):
                self.stop.reason = self.stop.reason or self.stop.limit
            stopping = bool(self.stop.reason)  # once: a signal may come at any moment
            losing_workers = not has_parted and pace.is_last(executor.seconds_left())
            has_parted |= losing_workers
            spare = pace.spare(min(self.stop.seconds_left(), math.inf if has_parted else executor.seconds_left()))
            pace.aim_block(min(self.checkpoint_every, spare))

            hurried = stopping or losing_workers
            saves = hurried or record.finished or pace.unsaved_seconds >= self.checkpoint_every
            first = not record.status.pilots and pace.unsaved_seconds >= OTHER_STARTS_SECONDS  # for `pmwa report`
            if (saves or first) and not hurried and spare > OTHER_STARTS_SECONDS:
                with self.stop.waits_for(OTHER_STARTS_SECONDS):
                    check_other_starts(record, executor)
            if saves and pace.unsaved_sweeps:
                self._checkpoint(pace)
            if stopping:
                return False
            if saves and self.writer and not record.finished and executor.could_grow():
                return True
        return False
