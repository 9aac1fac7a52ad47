"""`pmwa run` and `pmwa resume`: from flags to a launch."""

import contextlib
import os
import shlex
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import psutil

from pmwa_dask._cli.jobs import Points
from pmwa_dask._cli.output import Output, output_of
from pmwa_dask._cli.status import exit_status
from pmwa_dask._errors import FAILED, STOPPED, InputError, Stopped
from pmwa_dask._host.clock import awake
from pmwa_dask._host.resources import cores
from pmwa_dask._host.stopping import Stop
from pmwa_dask._host.waiting import in_background, result_of, watchdog
from pmwa_dask._input.durations import seconds_in
from pmwa_dask._job.syntax.reading import parse_setting
from pmwa_dask._job.unused_keys import unused_keys_of_store
from pmwa_dask._log import log, warn
from pmwa_dask._parallel.clusters import Cluster, Running
from pmwa_dask._parallel.local import Local
from pmwa_dask._parallel.mpi import World
from pmwa_dask._parallel.ranks import refuse_unannounced_mpi
from pmwa_dask._planning.checks import check_length
from pmwa_dask._run.launch import Options, launch
from pmwa_dask._store.header import read_header


@dataclass(frozen=True)
class Flags:
    workers: int | None
    mpi: bool
    interface: str | None
    scheduler: str | None
    scheduler_file: Path | None
    dashboard: int | None
    grain: str
    time_limit: str | None
    checkpoint_every: str
    as_json: bool
    as_dsqss: bool
    overwrite: bool = False


def stored_points(store: Path, sweeps: str | None) -> Points:
    changes = {} if sweeps is None else dict([parse_setting(f"run.sweeps={sweeps}")])
    jobs = [point.job.replace(changes) for point in read_header(store).points]
    if changes:
        for job in jobs:
            check_length(job)
    about_job = unused_keys_of_store(jobs)
    for warning in about_job:
        warn(warning)
    return Points(jobs, about_job)


def _cluster(flags: Flags, world: World | None) -> Cluster | None:
    joining = [flags.scheduler is not None, flags.scheduler_file is not None]
    joins = any(joining)
    if [*joining, flags.mpi].count(True) > 1:
        raise InputError("choose one of --mpi, --scheduler and --scheduler-file")
    if flags.interface is not None and world is None:
        raise InputError("--interface goes with --mpi; a local run stays on loopback")
    if flags.dashboard is not None and (joins or flags.workers == 0):
        raise InputError("--dashboard goes with a cluster that pmwa starts")
    if world is not None:
        if flags.workers is not None:
            raise InputError("--workers does not go with --mpi: all ranks but two are workers")
        world.start()
        return world
    refuse_unannounced_mpi()
    if joins:
        return Running(flags.scheduler, flags.scheduler_file, flags.workers)
    return None if flags.workers == 0 else Local(flags.workers or cores(), flags.dashboard)


def _leave(world: World | None, message: str) -> None:
    """End the process, wherever it hangs. A store is safe against that at every moment."""
    if world is not None:
        world.abort(message, STOPPED)
    log(message)
    for worker in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            worker.kill()
    os._exit(STOPPED)


class _OutOfTime(Exception):
    pass


def _show_in_time(prepare: Callable[[], Output], seconds: float, store: Path) -> None:
    """The results of a large scan could take longer than a batch job has left."""
    due = awake() + seconds

    def check() -> None:
        if awake() > due:
            raise _OutOfTime

    try:
        result_of(in_background(prepare), check).show()
    except _OutOfTime:
        warn(f"there is no time left to analyse the results; see them with: pmwa report {shlex.quote(str(store))}")


def _run_as_client(load_points: Callable[[], Points], store: Path, flags: Flags, world: World | None) -> None:
    if flags.as_json and flags.as_dsqss:
        raise InputError("choose one of --json and --dsqss")
    stop = Stop(None if flags.time_limit is None else seconds_in(flags.time_limit, "--time-limit"))
    every = seconds_in(flags.checkpoint_every, "--checkpoint-every")
    # A wait that can give up by itself has a moment to do so.
    with stop.listening(), watchdog(lambda: stop.overdue(grace=2.0), lambda message: _leave(world, message)):
        cluster = _cluster(flags, world)
        points = load_points()
        options = Options(
            cluster=cluster,
            grain=flags.grain,
            overwrite=flags.overwrite,
            stop=stop,
            checkpoint_every=every,
            progress=True,
        )
        reason, scan = launch(points.jobs, points.seed, store, options)

    def prepare() -> Output:
        return output_of(scan(), points.about_job, is_announced=True, as_json=flags.as_json, as_dsqss=flags.as_dsqss)

    try:
        _show_in_time(prepare, stop.seconds_for_results(), store)
    finally:  # even if the results cannot be printed, a batch script must learn that the run is to go on
        if reason:
            raise Stopped(f"stopped by {reason}; continue with: pmwa resume {shlex.quote(str(store))}")


def _world(flags: Flags) -> World:
    """A worker is silent while it imports, so every rank does that before any deadline runs."""
    import pmwa_dask._checkpoints  # noqa: F401

    return World(flags.interface, flags.dashboard)


def run(load_points: Callable[[], Points], store: Path, flags: Flags) -> None:
    with exit_status():
        world = _world(flags) if flags.mpi else None
    if world is not None and not world.is_client:
        return world.serve()
    status = 0
    try:
        with exit_status():
            _run_as_client(load_points, store, flags, world)
    except SystemExit as ending:
        status = ending.code if isinstance(ending.code, int) else FAILED
        raise
    except Exception:
        if world is None:
            raise
        log(traceback.format_exc())
        status = FAILED
        raise SystemExit(status) from None
    finally:  # last, so that a launcher cannot cut the client's message short
        if world is not None:
            world.release(status)
