"""A run from end to end: check the job, claim the store, open the cluster, sweep."""

from __future__ import annotations

import contextlib
import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pmwa_dask._errors import InputError
from pmwa_dask._job.job import Job
from pmwa_dask._runtime.clusters import Cluster, Local
from pmwa_dask._runtime.connection import Connection
from pmwa_dask._runtime.origin import continued, donor_of
from pmwa_dask._runtime.plan import Plan, make_plan
from pmwa_dask._runtime.progress import progress_for
from pmwa_dask._runtime.stopping import Stop
from pmwa_dask._store.record import Record
from pmwa_dask._store.series import read_series
from pmwa_dask._store.writer import Writer

if TYPE_CHECKING:
    from pmwa_dask._runtime.executors import Executor

GRAINS = ("auto", "block", "step")


@dataclass(frozen=True)
class Options:
    """How to run, as opposed to what. With no cluster, the domains stay in this process."""

    cluster: Cluster | None
    grain: str
    overwrite: bool
    time_limit: float | None
    checkpoint_every: float
    progress: bool


class _Launch:
    def __init__(self, options: Options, stack: contextlib.ExitStack) -> None:
        self.options, self.stack = options, stack
        self.stop, self.progress = Stop(options.time_limit), progress_for(options.progress)
        stack.enter_context(self.stop.on_signals())
        stack.callback(self.progress.close)

    def _connection(self, cluster: Cluster) -> Connection:
        return self.stack.enter_context(contextlib.closing(Connection(cluster, self.stop, self.progress)))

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
            connection = self._connection(cluster)
            found = connection().scheduler_info(n_workers=-1)["workers"].values()
            workers = sum(worker["nthreads"] for worker in found)
            if all(worker["host"] == "127.0.0.1" for worker in found):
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
            grain = plan.grain if self.options.grain == "auto" else self.options.grain
            executor = OnDask(connection or self._connection(cluster), system_of(plan.job), grain)
        self.stack.callback(executor.close)
        return plan, executor


def launch(job: Job, store: Path | None, options: Options) -> tuple[Record, str]:
    """The record, and why the run stopped early if it did."""
    if options.grain not in GRAINS:
        raise InputError(f"grain: expected one of {', '.join(GRAINS)}, got {options.grain!r}")
    if options.cluster and options.cluster.dashboard is not None and not importlib.util.find_spec("bokeh"):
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
