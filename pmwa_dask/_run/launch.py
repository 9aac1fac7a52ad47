"""A run from end to end: check the job, claim the store, open the cluster, sweep."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from pmwa_dask._errors import InputError, Stopped, WorkerLost
from pmwa_dask._host.resources import machine_memory
from pmwa_dask._host.stopping import Stop
from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds import every_word
from pmwa_dask._observables import SERIES, recorded_by
from pmwa_dask._parallel.clusters import Cluster
from pmwa_dask._parallel.connection import Connection
from pmwa_dask._parallel.local import Local
from pmwa_dask._planning.plan import Plan, make_plan
from pmwa_dask._planning.series import SeriesRoom
from pmwa_dask._planning.sharing import check_memory, make_plans
from pmwa_dask._report.header import about_lattice
from pmwa_dask._report.scan_results import ScanResults
from pmwa_dask._report.text import labels_of
from pmwa_dask._run.analysis import Analysis
from pmwa_dask._run.continuing import continued
from pmwa_dask._run.origin import Donors
from pmwa_dask._run.pace import Flushes
from pmwa_dask._run.progress import Tally, progress_for
from pmwa_dask._run.turns import run_points
from pmwa_dask._statistics.estimate import FEWEST_SWEEPS
from pmwa_dask._store.files import METADATA
from pmwa_dask._store.header import MANY_POINTS, StoredPoint
from pmwa_dask._store.reader import Reader
from pmwa_dask._store.record import Record, Status, is_finished
from pmwa_dask._store.writer import Writer
from pmwa_dask._updates import with_closed_loops

if TYPE_CHECKING:  # it brings Numba, and a job that is refused should not wait for that
    from pmwa_dask._parallel.executors import Executor
    from pmwa_dask._planning.warm_up import Example

GRAINS = ("auto", "block", "step")


@dataclass(frozen=True)
class Options:
    """How to run, as opposed to what. With no cluster, the domains stay in this process."""

    cluster: Cluster | None
    grain: str
    overwrite: bool
    stop: Stop
    checkpoint_every: float
    progress: bool


class Ending(NamedTuple):
    reason: str  # why the run stopped early, if it did
    results: Callable[[], ScanResults]  # of all points in the store; this may take long


def _examples_for(jobs: Iterable[Job]) -> list[Example]:
    """With those that their checks from other starts need."""
    from pmwa_dask._planning.warm_up import Example, Use, examples_for

    examples: list[Example] = []
    for job in jobs:
        examples += examples_for(job._simulation)
        if (job.run.sweeps or 0) >= FEWEST_SWEEPS and not job._update.closed_loops:
            examples.append(Example(job.replace({"run.update": with_closed_loops(job._update)})._update, Use.WHOLE))
    return list(dict.fromkeys(examples))


class _Launch:
    def __init__(self, options: Options, stack: contextlib.ExitStack) -> None:
        self.options = options
        self.stack = stack
        self.workers = 0
        self.memory: float | None = None
        self.connection: Connection | None = None
        self.stop = options.stop
        self.analysis = Analysis()
        self._stores: dict[Path, Path] = {}  # a file of each that the workers must see
        self._preparations: dict[tuple[Example, ...], Callable[[], None]] = {}
        self.progress = progress_for(options.progress)
        stack.callback(self.progress.close)

    def _connection(self, cluster: Cluster) -> Connection:
        return self.stack.enter_context(contextlib.closing(Connection(cluster, self.stop, self.progress.note)))

    def _compile(self, jobs: Iterable[Job], meanwhile: Callable[[], None] = lambda: None) -> None:
        """`meanwhile` is called only if there is something to compile."""
        from pmwa_dask._planning.compilers import load_kernels
        from pmwa_dask._planning.warm_up import is_compiled
        from pmwa_dask._worldlines.kernels.cache import why_not_kept

        def while_compiling() -> None:
            self.progress.note("compiling the kernels; this takes about 15 seconds, and only the first time")
            meanwhile()

        def is_needed_here(example: Example) -> bool:
            is_left_to_workers = self.options.cluster and is_compiled(example)
            return not (is_left_to_workers or self.stop.reason)  # a signal to all processes has ended the compilers too

        if load_kernels(_examples_for(jobs), while_compiling, is_needed_here) and (warning := why_not_kept()):
            self.progress.warn(warning)

    def _open_cluster(self) -> None:
        if self.connection:
            with contextlib.suppress(WorkerLost):  # a runner tries again
                self.connection()

    def place(self, jobs: Mapping[int, Job]) -> dict[int, Plan]:
        """Resolve the points for the workers at hand."""
        cluster = self.options.cluster
        self.workers = (cluster.workers or 1) if cluster else 0
        memory = cluster.memory if cluster else machine_memory()
        if cluster and memory is None:
            self.connection = self.connection or self._connection(cluster)
            found = self.connection().answering(math.inf).values()
            self.workers = sum(worker["nthreads"] for worker in found)
            if all(worker["host"] == "127.0.0.1" for worker in found):
                memory = machine_memory()
        self.memory = memory
        plans = make_plans(jobs, self.workers)
        if memory is not None:
            check_memory(list(plans.values()), self.workers, memory)
        if isinstance(cluster, Local):
            self.workers = min(self.workers, sum(plan.actors for plan in plans.values()))
            cluster = Local(self.workers, cluster.dashboard)
        if cluster is not None:
            self.connection = self.connection or self._connection(cluster)
        return plans

    def _reopened(self) -> int:
        return self.connection.reopened if self.connection else 0

    def _executor(self, plan: Plan, lanes: Sequence[int]) -> Executor:
        from pmwa_dask._parallel.executors import InProcess

        if self.connection is None:
            return InProcess()

        from pmwa_dask._job.systems import system_of
        from pmwa_dask._parallel.on_dask import OnDask
        from pmwa_dask._planning.warm_up import examples_for
        from pmwa_dask._run.on_workers import prepare_worker

        grain = plan.grain if self.options.grain == "auto" else self.options.grain
        examples = examples_for(plan.job._simulation)
        prepare = self._preparations.setdefault(examples, functools.partial(prepare_worker, self._stores, examples))
        return OnDask(self.connection, functools.partial(system_of, plan.job), grain, lanes, prepare)

    def _take_turns(
        self, plans: Mapping[int, Plan], writer: Writer | None, work: Callable[[int, Sequence[int]], None]
    ) -> None:
        self._compile((plan.job for plan in plans.values()), self._open_cluster)
        if len(plans) > 1:
            self._open_cluster()  # here, because only the main thread can keep signals from new workers
        try:
            run_points(plans, self.workers, self.stop, work)
        finally:
            if writer:
                writer.settle()

    def run(self, jobs: Mapping[int, Job], stored: list[StoredPoint], writer: Writer | None) -> dict[int, Record]:
        """Run these points, add the new ones to `stored`, and return the records of those that got a turn."""
        fresh = [index for index in jobs if index >= len(stored) or not stored[index].checkpoints]
        sources = Donors(writer.path if writer else None, tuple(stored))
        donors = sources.of({index: jobs[index] for index in fresh}, self.progress.warn)
        plans = self.place(jobs)
        records = {}
        room = SeriesRoom(plans, writer.header.points if writer and writer.header else (), self.workers, self.memory)
        for index in sorted(fresh):
            job = plans[index].job
            point = StoredPoint(job, recorded_by(job._simulation), Status())
            if index < len(stored):
                stored[index] = point
            else:
                stored.append(point)
        if writer:
            writer.intend(stored, every_word(*SERIES))
            writer.spare(saved for donor in donors.values() if donor for saved in donor.point.checkpoints)
        donating = {donor.store.absolute() for donor in donors.values() if donor}
        self._stores = {path: path / METADATA for path in donating}
        if writer and self.connection:
            self._stores[writer.path.absolute()] = writer.probe()
        labels = [f"{label}: " if label else "" for label in labels_of([point.job.to_dict() for point in stored])]
        for line in about_lattice([point.job for point in stored]):
            self.progress.note(line)
        if len(stored) > 1:
            self.progress.note(f"{len(plans)} of {len(stored)} points to run")

        from pmwa_dask._run.runner import Runner, Shared

        progress = Tally(self.progress, len(plans)) if len(plans) > MANY_POINTS else self.progress
        busy = min(self.workers, sum(plan.actors for plan in plans.values()))
        every = self.options.checkpoint_every
        shared = Shared(writer, every, self.stop, progress, self._reopened, room, busy, Flushes())

        def run_point(index: int, lanes: Sequence[int]) -> None:
            plan = plans[index]
            label = labels[index]
            progress.note(label + plan.summary(len(lanes) or self.workers))
            with contextlib.closing(self._executor(plan, lanes)) as executor:
                records[index] = Runner(plan, index, label, donors.get(index), executor, shared).run()
            self.analysis.begin(records[index])

        with self.analysis.meanwhile() if self.connection else contextlib.nullcontext():
            self._take_turns(plans, writer, run_point)
        if not records:
            raise Stopped(f"stopped by {self.stop.reason} before any new sweep")
        return records

    def _check_on_lane(self, record: Record, plan: Plan, lanes: Sequence[int]) -> None:
        """An executor runs the check beside the point's first domain, so it needs some, if only fresh ones."""
        from pmwa_dask._job.systems import fresh_domain
        from pmwa_dask._run.other_starts import check_other_starts
        from pmwa_dask._run.runner import OTHER_STARTS_SECONDS

        with contextlib.closing(self._executor(plan, lanes)) as executor, contextlib.suppress(WorkerLost):
            executor.wait_for_workers()
            with self.stop.waits_for(OTHER_STARTS_SECONDS, ending=0.0):
                executor.create(functools.partial(fresh_domain, plan.job), [(0, n) for n in range(plan.domains)])
                check_other_starts(record, executor)

    def check_finished(self, records: Sequence[Record], writer: Writer | None) -> None:
        """Check from other starts each finished point that still lacks that, and save each outcome as it comes.

        Its run had no time left for the checks, or it was made by a release whose checks do not count. Several points
        share the workers, and hear a request to stop.
        """
        unchecked = {i: record for i, record in enumerate(records) if _is_unchecked(record)}
        if not unchecked or (len(unchecked) > 1 and self.stop.reason):
            return
        from pmwa_dask._run.other_starts import check_other_starts

        jobs = {index: record.asked for index, record in unchecked.items()}
        is_shared = self.options.cluster is not None and len(jobs) > 1
        plans = self.place(jobs) if is_shared else make_plans(jobs, 0)
        self.progress.note(f"checking {len(unchecked)} of {len(records)} points from other starts")

        def check(index: int, lanes: Sequence[int]) -> None:
            if is_shared:
                self._check_on_lane(unchecked[index], plans[index], lanes)
            check_other_starts(unchecked[index])  # unless that has done it
            if writer:
                writer.keep_other_starts(index, unchecked[index])
            if reason := self.stop.why():
                self.stop.reason = reason

        self._take_turns(plans, writer, check)


def _is_unchecked(record: Record) -> bool:
    return record.finished and record.awaits_other_starts


def _finished(store: Path, stored: Sequence[StoredPoint], jobs: Mapping[int, Job]) -> dict[int, Record]:
    """The records of the points that need no run: those that are finished, or are not asked for."""
    records = {}
    reader = Reader(store)
    for index, point in enumerate(stored):
        if index not in jobs or is_finished(point.job, point.status):
            record = reader.record(index, point)
            if index not in jobs or not record.warnings:  # else a run from the checkpoint before mends it
                records[index] = record
    return records


def launch(points: Sequence[Job], seed: int | None, store: Path | None, options: Options) -> Ending:
    """`seed` is the whole job's."""
    if options.grain not in GRAINS:
        raise InputError(f"grain: expected one of {', '.join(GRAINS)}, got {options.grain!r}")
    if options.cluster and options.cluster.dashboard is not None and not importlib.util.find_spec("bokeh"):
        raise InputError("--dashboard needs Bokeh: pip install bokeh")
    for point in points:
        make_plan(point, 1)  # most bad jobs end here, before anything is touched
    with contextlib.ExitStack() as stack:
        writer = None
        if store is not None:
            writer = stack.enter_context(contextlib.closing(Writer(store, overwrite=options.overwrite)))
        state = _Launch(options, stack)
        if writer and not writer.locked:
            state.progress.warn(f"{store}: its file system has no locks, so take care to run only one job on it")
        jobs = dict(enumerate(points))
        stored = []
        records = {}
        if writer and writer.header:
            jobs = continued(points, seed, writer.header, writer.path)
            stored = [replace(point, job=jobs.get(i, point.job)) for i, point in enumerate(writer.header.points)]
            records = _finished(writer.path, stored, jobs)
        for record in records.values():
            state.analysis.begin(record)
        if todo := {index: job for index, job in jobs.items() if index not in records}:
            records |= state.run(todo, stored, writer)
        else:
            held = f"{stored[0].status.sweeps} sweeps" if len(stored) == 1 else "every point"
            state.progress.note(f"{store} already holds {held} of this job")
        reader = Reader(writer.path) if writer else None

        def all_records() -> list[Record]:
            return [
                records.get(index) or (reader.record(index, point) if reader else Record(point.job))
                for index, point in enumerate(stored)
            ]

        if not all(index in records and records[index].finished for index in jobs):
            return Ending(state.stop.reason, lambda: state.analysis.results(all_records()))
        found = all_records()
        state.check_finished(found, writer)
        reason = state.stop.reason if any(map(_is_unchecked, found)) else ""
        if writer and not reason:
            writer.note_finished()
        return Ending(reason, lambda: state.analysis.results(found))
