"""The run loop: blocks of sweeps, with checkpoints between them and a way back to the last one."""

from __future__ import annotations

import functools
import itertools
import time
from dataclasses import dataclass, replace
from pathlib import Path

from pmwa_dask._analysis import thermalization
from pmwa_dask._domain.sweep import observables
from pmwa_dask._errors import Damaged, RunError, Stopped, WorkerLost
from pmwa_dask._job.job import Job
from pmwa_dask._runtime.executors import Executor
from pmwa_dask._runtime.progress import Progress
from pmwa_dask._runtime.state import (
    borrowed_domain,
    fresh_domain,
    manifest_from,
    restored_domain,
    save_domain,
    system_of,
)
from pmwa_dask._runtime.stopping import Stop
from pmwa_dask._store.checkpoint import Checkpoint
from pmwa_dask._store.header import Committed, Header
from pmwa_dask._store.record import Record
from pmwa_dask._store.series import read_series
from pmwa_dask._store.writer import Writer

BLOCK_SECONDS = 1.0
FLUSH_SECONDS = 3.0
MOST_RESTARTS = 5
"""With no new checkpoint between them."""


@dataclass
class RunLoop:
    """Clocks decide only how sweeps are grouped and when they are saved, never what they are."""

    job: Job  # resolved
    executor: Executor
    writer: Writer | None
    donor: tuple[Path, Header] | None
    checkpoint_every: float
    stop: Stop
    progress: Progress

    def run(self) -> Record:
        self._restarts = 0
        while True:
            try:
                self._sweep(self._start())
                return self._record
            except WorkerLost as error:
                self._restarts += 1
                if self._restarts > MOST_RESTARTS:
                    raise RunError(
                        f"{error}, {self._restarts} times since the last checkpoint; look for the cause, such as "
                        "a lack of memory, in the workers' logs"
                    ) from error
                if self.stop.reason:
                    raise Stopped(f"stopped by {self.stop.reason}, which also ended a worker") from error
                self.progress.warn(f"{error}: going back to the last checkpoint")

    def _load(self, store: Path, checkpoints: tuple[Committed, ...], old_job: Job | None) -> tuple[Committed, ...]:
        """Make the domains from the newest of the checkpoints that is whole, and return it and the older ones."""
        for age, committed in enumerate(checkpoints):
            checkpoint = Checkpoint.of(store, committed)
            try:
                checkpoint.manifest()
                if old_job is None:
                    self._record = read_series(store, self.job, committed.status)
                    self.executor.create(functools.partial(restored_domain, self.job, checkpoint), self._addresses)
                else:
                    make = functools.partial(borrowed_domain, self.job, old_job, checkpoint)
                    self.executor.create(make, self._addresses)
                return checkpoints[age:]
            except Damaged as error:
                if age + 1 == len(checkpoints):
                    raise
                self.progress.warn(f"{error}; trying the checkpoint before")
        raise AssertionError("there was no checkpoint to load")

    def _start(self) -> bool:
        """Make the domains. Returns whether their state exists only in memory and in another run's store."""
        self._record = Record(self.job)
        domains = range(system_of(self.job).layout.domain_count)
        self._addresses = list(itertools.product(range(self._record.replicas), domains))
        checkpoints: tuple[Committed, ...] = ()
        if self.writer and self.writer.header and self.writer.header.checkpoints:
            checkpoints = self._load(self.writer.path, self.writer.header.checkpoints, None)
            status = self._record.status
            self.progress.note(
                f"continuing from the checkpoint after {status.thermalization} + {status.sweeps} measured sweeps"
            )
        elif self.donor:
            path, header = self.donor
            self._load(path, header.checkpoints, header.job)
        else:
            self.executor.create(functools.partial(fresh_domain, self.job), self._addresses)
        if self.stop.reason:  # an early Ctrl-C must still save a store from --overwrite
            raise Stopped(f"stopped by {self.stop.reason} before any new sweep")
        if self.writer:
            self.writer.start(self._record, checkpoints)
        self._flush_due = 0.0
        return self.donor is not None and not checkpoints

    def _sweeps_to_next_decision(self) -> int:
        status, asked = self._record.status, self.job.run.thermalization
        if status.thermalized:
            return self._record.target - status.sweeps
        return (thermalization.next_check(status.total) if asked == "auto" else asked) - status.total

    def _decide(self) -> None:
        record = self._record
        if not record.status.thermalized:
            settled = self.job.run.thermalization != "auto" or thermalization.has_settled(record.thermalization)
            if settled or record.status.total >= thermalization.LONGEST:
                record.status = replace(record.status, thermalized=True, settled=settled)

    def _flush(self) -> None:
        """Let `pmwa report` see the sweeps so far, at a cost of 1% of the time or less."""
        began = time.monotonic()
        if self.writer and began >= self._flush_due and self._record.status.total:
            self.writer.flush(self._record)
            self._flush_due = began + max(FLUSH_SECONDS, 100 * (time.monotonic() - began))

    def _checkpoint(self) -> float:
        """Returns the seconds that it took."""
        began = time.monotonic()
        if self.writer:
            self.writer.checkpoint(
                self._record,
                lambda folder: manifest_from(self.executor.each(functools.partial(save_domain, folder))),
            )
            self._restarts = 0
        return time.monotonic() - began

    def _sweep(self, save_first: bool) -> None:
        record, system = self._record, system_of(self.job)
        saving = self._checkpoint() if save_first else 0.0
        saved_at, block, per_sweep = time.monotonic(), 1, 0.0
        while not record.finished:
            to_decision = self._sweeps_to_next_decision()
            count, began = min(block, to_decision), time.monotonic()
            sums = self.executor.sweep(count, self._flush)
            seconds = time.monotonic() - began
            record.extend(observables(system, sums), seconds)
            if count == to_decision:
                self._decide()
            if count == block or not per_sweep:  # a block cut short says little about the pace
                per_sweep = seconds / count
            self.progress.update(record, per_sweep)

            # Leave time for the last checkpoint and for the cluster to close.
            spare = self.stop.seconds_left() - 2 * max(saving, per_sweep) - 1.0
            if spare < per_sweep:
                self.stop.reason = self.stop.reason or "the time limit"
            aim = min(BLOCK_SECONDS, self.checkpoint_every, spare)
            block = max(1, min(8 * block, int(aim / max(per_sweep, 1e-9))))
            stopping = bool(self.stop.reason)  # once: a signal may come at any moment
            if record.finished or stopping or time.monotonic() - saved_at >= self.checkpoint_every:
                saving, saved_at = self._checkpoint(), time.monotonic()
            if stopping:
                return
