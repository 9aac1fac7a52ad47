"""Runs one point: blocks of sweeps, with checkpoints between them and a way back to the last one."""

import functools
import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

from pmwa_dask._cluster.executors import Executor
from pmwa_dask._cluster.lane import MakeDomain
from pmwa_dask._errors import Damaged, RunError, Stopped, WorkerLost
from pmwa_dask._job.job import Job
from pmwa_dask._runtime import state
from pmwa_dask._runtime.chain import Chain
from pmwa_dask._runtime.origin import Donor
from pmwa_dask._runtime.pilots import check_starts
from pmwa_dask._runtime.progress import Progress
from pmwa_dask._runtime.stopping import Stop
from pmwa_dask._store.checkpoint import Checkpoint, read_bins
from pmwa_dask._store.header import Committed
from pmwa_dask._store.reader import read_record
from pmwa_dask._store.record import Record
from pmwa_dask._store.writer import Writer

BLOCK_SECONDS = 1.0
BLOCK_SECONDS_PER_LANE = 0.02  # the client and the scheduler spend about 2 ms on each task
FLUSH_SECONDS = 3.0
PILOT_SECONDS = 30.0  # what a check against other starts may take on a slow machine
MOST_RESTARTS = 5
"""With no new checkpoint between them."""


class Shared(NamedTuple):
    """By all points of a run."""

    writer: Writer | None
    checkpoint_every: float
    stop: Stop
    progress: Progress
    clusters_replaced: Callable[[], int]


class Runner:
    """Clocks decide only how sweeps are grouped and when they are saved, never what they are."""

    def __init__(self, job: Job, index: int, label: str, donor: Donor | None, executor: Executor, shared: Shared):
        """`job` is resolved, `index` is its place in the store, and `label` names it in messages."""
        self.job, self.index, self.label, self.donor, self.executor = job, index, label, donor, executor
        self.writer, self.checkpoint_every, self.stop, self.progress, self.clusters_replaced = shared

    def run(self) -> Record:
        self._restarts = 0
        while True:
            cluster = self.clusters_replaced()
            try:
                self._sweep(self._start())
                self._fetch_maps()
                return self._record
            except Exception as error:
                # Another point of a scan may have had to replace the cluster, and any call on the old one fails.
                lost = isinstance(error, WorkerLost) or self.clusters_replaced() > cluster
                if isinstance(error, Stopped) or not lost:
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
        record, names = self._record, self.job._maps
        if self.writer and names:
            last = Checkpoint.of(self.writer.path, self.writer.stored(self.index).checkpoints[0])
            read_bins(last, record.bins, names, record.replicas)
        elif names:
            held = self.executor.each(state.pieces_of)
            for name in names:
                record.bins.assemble(name, (held[at][name] for at in sorted(held) if held[at]), record.replicas)

    def _create(self, make: MakeDomain) -> None:
        domains = range(state.system_of(self.job).layout.domain_count)
        self.executor.create(make, list(itertools.product(range(self._record.replicas), domains)))

    def _newest_whole(self, checkpoints: tuple[Committed, ...], load: Callable[[Committed], None]) -> int:
        """Load the newest checkpoint that is not damaged, and return its place."""
        for age, committed in enumerate(checkpoints[:-1]):
            try:
                load(committed)
                return age
            except Damaged as error:
                self.progress.warn(f"{error}; trying the checkpoint before")
        load(checkpoints[-1])
        return len(checkpoints) - 1

    def _restore(self, writer: Writer, committed: Committed) -> None:
        checkpoint = Checkpoint.of(writer.path, committed)
        checkpoint.manifest()
        self._record = read_record(writer.path, self.index, writer.stored(self.index), committed)
        self._create(functools.partial(state.restored_domain, self.job, checkpoint, self._record.bins.count))

    def _borrow(self, donor: Donor, committed: Committed) -> None:
        checkpoint = Checkpoint.of(donor[0], committed)
        checkpoint.manifest()
        self._create(functools.partial(state.borrowed_domain, self.job, donor[1].job, checkpoint))

    def _start(self) -> bool:
        """Make the domains. Returns whether their state exists only in memory and in another run's store."""
        self._record = Record(self.job)
        checkpoints = self.writer.stored(self.index).checkpoints if self.writer else ()
        if self.writer and checkpoints:
            checkpoints = checkpoints[self._newest_whole(checkpoints, functools.partial(self._restore, self.writer)) :]
            status = self._record.status
            self.progress.note(
                f"{self.label}continuing from the checkpoint after {status.thermalization} + {status.sweeps} "
                "measured sweeps"
            )
        elif self.donor:
            self._newest_whole(self.donor[1].checkpoints, functools.partial(self._borrow, self.donor))
        else:
            self._create(functools.partial(state.fresh_domain, self.job))
        if self.stop.reason:  # an early Ctrl-C must still save a store from --overwrite
            raise Stopped(f"stopped by {self.stop.reason} before any new sweep{' of a point' if self.label else ''}")
        if self.writer:
            self.writer.start(self.index, self._record, checkpoints)
        # The short points of a scan would spend their time on it.
        self._flush_due = time.monotonic() + FLUSH_SECONDS if self.label else 0.0
        return self.donor is not None and not checkpoints

    def _flush(self) -> None:
        """Let `pmwa report` see the sweeps so far, at a cost of 1% of the time or less."""
        began = time.monotonic()
        if self.writer and began >= self._flush_due and self._record.status.total:
            self.writer.flush(self.index, self._record)
            self._flush_due = began + max(FLUSH_SECONDS, 100 * (time.monotonic() - began))

    def _checkpoint(self) -> float:
        """Returns the seconds that it took."""
        began = time.monotonic()
        if self.writer:
            self.writer.checkpoint(
                self.index,
                self._record,
                lambda folder: state.manifest_from(self.executor.each(functools.partial(state.save_domain, folder))),
            )
            self._restarts = 0
        return time.monotonic() - began

    def _sweep(self, save_first: bool) -> None:
        record, chain = self._record, Chain(self._record, self.executor)
        saving = self._checkpoint() if save_first else 0.0
        saved_at, block, per_sweep = time.monotonic(), 1, 0.0
        while not record.finished:
            count = min(block, chain.longest_block())
            seconds = chain.advance(count, self._flush)
            # A block cut short overstates the time of a sweep, because it has the same overhead.
            per_sweep = seconds / count if count == block or seconds > 0.1 else min(per_sweep, seconds / count)
            self.progress.update(self.label, record, per_sweep)

            # Leave time for the last checkpoint and for the cluster to close.
            spare = self.stop.seconds_left() - 2 * max(saving, per_sweep) - 1.0
            if spare < per_sweep:
                self.stop.reason = self.stop.reason or "the time limit"
            aim = min(max(BLOCK_SECONDS, BLOCK_SECONDS_PER_LANE * self.executor.lanes), self.checkpoint_every, spare)
            block = max(1, min(8 * block, int(aim / max(per_sweep, 1e-9))))
            stopping = bool(self.stop.reason)  # once: a signal may come at any moment
            unsaved = time.monotonic() - saved_at
            saves = record.finished or stopping or unsaved >= self.checkpoint_every
            first = not record.status.pilots and unsaved >= PILOT_SECONDS  # for `pmwa report`
            if (saves or first) and not stopping and spare > PILOT_SECONDS:
                check_starts(record, self.executor)
            if saves:
                saving, saved_at = self._checkpoint(), time.monotonic()
            if stopping:
                return
