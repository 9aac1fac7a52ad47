"""The Python interface."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from pmwa_dask._errors import InputError, Stopped
from pmwa_dask._host.resources import cores
from pmwa_dask._host.stopping import Stop
from pmwa_dask._input.durations import seconds_in
from pmwa_dask._input.paths import local_path
from pmwa_dask._job.job import Job, JobSource
from pmwa_dask._job.unused_keys import announce, unused_keys_of_store
from pmwa_dask._log import warn
from pmwa_dask._parallel.clusters import Cluster, Given
from pmwa_dask._parallel.local import Local
from pmwa_dask._planning.checks import check_length
from pmwa_dask._points.exact import check_small, diagonalise
from pmwa_dask._points.sampled import analyse
from pmwa_dask._report.scan_results import ScanResults, combine
from pmwa_dask._results import Results
from pmwa_dask._run.launch import Options, launch
from pmwa_dask._store.reader import read_records

if TYPE_CHECKING:
    from distributed import Client, Security


def _path(store: object) -> Path:
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"store: expected the path of a folder, got {store!r}")
    return local_path(store).expanduser()


def _cluster(client: Client | None, workers: int | None) -> Cluster | None:
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, int) or workers < 0):
        raise InputError(f"workers: expected a whole number from 0 up, got {workers!r}")
    if client is not None:
        from distributed import Client

        if not isinstance(client, Client) or client.asynchronous or client.status != "running":
            raise InputError(f"client: expected an open, synchronous distributed.Client, got {client!r}")
        return Given(client, workers)
    return None if workers == 0 else Local(workers or cores())


def stored_scan(
    store: Path, eta_form: str | None = None, size_form: str | None = None
) -> tuple[ScanResults, list[str]]:
    """With the warnings about its job."""
    records = read_records(store)
    scan = combine([analyse(record) for record in records], eta_form, size_form)
    return scan, unused_keys_of_store([record.asked for record in records])


def exact_scan(job: Job) -> ScanResults:
    points = job.points
    for point in points:
        check_small(point)
    return combine([diagonalise(point) for point in points])


def run(
    job: JobSource,
    store: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    time_limit: float | str | None = None,
    checkpoint_every: float | str = "10m",
    grain: str = "auto",
    progress: bool = True,
) -> Results:
    """Run a job, given as a `Job`, the path of a job file, or a dict of its sections.

    Args:
        store: Where series and checkpoints go; with None, nothing is written. A store that holds this job
            is continued, extended if `sweeps` is larger, and given any new points of a scan. One that holds
            another is refused, unless `overwrite` is set.
        client: A `distributed.Client` to run on. Without one, a local cluster is started and closed.
        workers: The size of that local cluster (default: one per core), or 0 to run in this process. With a
            client, how many of its workers to wait for.
        time_limit, checkpoint_every: Seconds, or a text such as "3h50m".
        grain: "block" or "step", the size of the Dask tasks. The results are the same.
        progress: Whether to show progress on standard error. Warnings always go there.

    Raises:
        InputError: The job, an option or the store cannot be used.
        Stopped: A signal, the time limit, the loss of the cluster or a full disk ended the run. The same call
            continues it.
        RunError: The run failed.
    """
    options = Options(
        cluster=_cluster(client, workers),
        grain=grain,
        overwrite=overwrite,
        stop=Stop(None if time_limit is None else seconds_in(time_limit, "time_limit")),
        checkpoint_every=seconds_in(checkpoint_every, "checkpoint_every"),
        progress=progress,
    )
    job = Job(job)
    check_length(job)
    about_job = announce(job)
    with options.stop.listening():
        reason, scan = launch(job.points, job.run.seed, None if store is None else _path(store), options)
    if reason:
        raise Stopped(f"stopped by {reason}; " + (f"{store} can be resumed" if store else "there was no store"))
    results = Results(scan(), about_job)
    for warning in results.warnings:
        if warning not in about_job:
            warn(warning)
    return results


def credentials() -> Security:
    """A `distributed.Security` with a new key, for a cluster of your own. Unlike Dask's, it allows for slow clocks."""
    from pmwa_dask._parallel.security import new_security

    return new_security()


def open_results(store: str | os.PathLike[str]) -> Results:
    """The results in a store, also while a run is writing to it."""
    return Results(*stored_scan(_path(store)))


def exact(job: JobSource) -> Results:
    """The same observables by exact diagonalisation, for up to 13 sites."""
    job = Job(job)
    about_job = announce(job)
    return Results(exact_scan(job), about_job)


def plot(
    store: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    format: str = "png",
    point: int | None = None,
    eta_form: str | None = None,
    size_form: str | None = None,
    observable: str | None = None,
    against: str | None = None,
    log: bool | None = None,
) -> list[Path]:
    """Draw the figures of a store into `folder`, as "png", "pdf" or "svg", and return their paths.

    Traces, correlation functions, maps and worldlines are drawn for `point`; by default for the largest and
    coldest one with the smallest eta. The forms are those of `Results.refit`. With `observable`, only the figure of
    `Results.plot` is drawn.
    """
    if observable is None and (against is not None or log is not None):
        raise InputError("observable: missing; the key to draw against and the kind of axis are for one observable")
    results = Results(*stored_scan(_path(store), eta_form, size_form))

    from pmwa_dask._figures import figures, one_figure, save_all

    if observable is None:
        drawn = figures(results, _path(store), point)
    else:
        drawn = one_figure(results, observable, against, log)
    return save_all(drawn, results.points[0].parameters["model"]["kind"], _path(store), _path(folder), format)
