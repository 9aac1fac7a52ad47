"""A run from end to end: check the job, claim the store, open the cluster, sweep."""

from __future__ import annotations

import contextlib
import importlib.util
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pmwa_dask._errors import InputError, RunError, Stopped
from pmwa_dask._job.job import Job
from pmwa_dask._runtime.clusters import Cluster, Local
from pmwa_dask._runtime.origin import continued, donor_of
from pmwa_dask._runtime.plan import Plan, make_plan
from pmwa_dask._runtime.progress import Progress, progress_for
from pmwa_dask._runtime.stopping import Stop
from pmwa_dask._store.record import Record
from pmwa_dask._store.series import read_series
from pmwa_dask._store.writer import Writer

if TYPE_CHECKING:
    from distributed import Client

    from pmwa_dask._runtime.executors import Executor

GRAINS = ("auto", "block", "step")
PATIENCE_SECONDS = 600.0
"""How long a cluster may stay without a worker once it has had some."""


@dataclass(frozen=True)
class Options:
    """How to run, as opposed to what. With no cluster, the domains stay in this process."""

    cluster: Cluster | None
    grain: str
    overwrite: bool
    time_limit: float | None
    checkpoint_every: float
    progress: bool


class _Workers:
    """Waits for a cluster's workers: at first as long as it takes, since they may be in a queue."""

    def __init__(self, client: Client, wanted: int, stop: Stop, progress: Progress) -> None:
        self._client, self._wanted, self._stop, self._progress = client, wanted, stop, progress
        self._first = True

    def __call__(self) -> int:
        began, told = time.monotonic(), False
        while True:
            threads = self._client.nthreads()
            waited = time.monotonic() - began
            if len(threads) >= self._wanted or (threads and not self._first and waited > 10):
                self._first = False
                return int(sum(threads.values()))
            if self._stop.reason or self._stop.seconds_left() < 0:
                raise Stopped(f"stopped by {self._stop.reason or 'the time limit'} while waiting for workers")
            if not self._first and waited > PATIENCE_SECONDS:
                raise RunError(f"the cluster has had no worker for {PATIENCE_SECONDS:.0f} s")
            if waited > 3 and not told:
                self._progress.note(f"waiting for workers: {len(threads)} of {self._wanted} are there")
                told = True
            time.sleep(0.1)


class _Launch:
    def __init__(self, options: Options, stack: contextlib.ExitStack) -> None:
        self.options, self.stack = options, stack
        self.stop, self.progress = Stop(options.time_limit), progress_for(options.progress)
        stack.enter_context(self.stop.on_signals())
        stack.callback(self.progress.close)

    def _connect(self, cluster: Cluster) -> tuple[Client, _Workers]:
        client = self.stack.enter_context(cluster.open())
        if getattr(cluster, "dashboard", None) is not None:
            self.progress.note(f"dashboard: http://127.0.0.1:{client.scheduler_info()['services']['dashboard']}/status")
        return client, _Workers(client, cluster.workers or 1, self.stop, self.progress)

    def _compile(self, update: str) -> None:
        from pmwa_dask._runtime.warm_up import is_compiled, warm_up

        if not is_compiled(update):
            self.progress.note("compiling the kernels; this takes up to a minute, and only the first time")
            warm_up(update)
        elif self.options.cluster is None:
            warm_up(update)

    def place(self, job: Job) -> tuple[Plan, Executor]:
        """Resolve the job for the workers at hand, and get them ready."""
        cluster, connection = self.options.cluster, None
        workers, machines = (cluster.workers or 1, cluster.machines) if cluster else (0, 1)
        if cluster and machines is None:
            client, ready = connection = self._connect(cluster)
            workers = ready()
            if all(worker["host"] == "127.0.0.1" for worker in client.scheduler_info(-1)["workers"].values()):
                machines = 1
        plan = make_plan(job, workers)
        if machines is not None:
            plan.check_memory(workers, machines)
        self.progress.note(plan.summary(workers))
        self._compile(job.run.update)

        from pmwa_dask._runtime.executors import InProcess
        from pmwa_dask._runtime.state import system_of

        executor: Executor = InProcess()
        if cluster is not None:
            from pmwa_dask._runtime.on_dask import OnDask

            if isinstance(cluster, Local):
                cluster = Local(min(workers, plan.actors), cluster.dashboard)
            client, ready = connection or self._connect(cluster)
            grain = plan.grain if self.options.grain == "auto" else self.options.grain
            executor = OnDask(client, system_of(plan.job), grain, ready)
        self.stack.callback(executor.close)
        return plan, executor


def launch(job: Job, store: Path | None, options: Options) -> tuple[Record, str]:
    """The record, and why the run stopped early if it did."""
    if options.grain not in GRAINS:
        raise InputError(f"grain: expected one of {', '.join(GRAINS)}, got {options.grain!r}")
    if getattr(options.cluster, "dashboard", None) is not None and not importlib.util.find_spec("bokeh"):
        raise InputError("--dashboard needs Bokeh: pip install bokeh")
    make_plan(job, 1)  # most bad jobs end here, before anything is touched
    with contextlib.ExitStack() as stack:
        writer = None
        if store is not None:
            writer = stack.enter_context(contextlib.closing(Writer(store, overwrite=options.overwrite)))
        state = _Launch(options, stack)
        header = writer.header if writer else None
        if writer and not writer.locked:
            state.progress.warn(f"{store}: its file system has no locks, so take care to run only one job on it")
        if writer and header:
            job = continued(job, header, writer.path)
            if Record(job, header.status).finished:
                state.progress.note(f"{store} already holds {header.status.sweeps} sweeps of this job")
                return read_series(writer.path, job, header.status), ""
        donor = None if header and header.checkpoints else donor_of(job, store)
        plan, executor = state.place(job)

        from pmwa_dask._runtime.loop import RunLoop

        loop = RunLoop(plan.job, executor, writer, donor, options.checkpoint_every, state.stop, state.progress)
        record = loop.run()
        return record, "" if record.finished else state.stop.reason
