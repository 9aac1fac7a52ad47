"""The attributes of a store's root. Replacing them is what commits series and checkpoints."""

import contextlib
import functools
import importlib.metadata
import os
import platform
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pmwa_dask._errors import Damaged, InputError
from pmwa_dask._host.disk import failure
from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds import internal, spoken
from pmwa_dask._store.files import METADATA, digest_of, read_group, reading, write_group
from pmwa_dask._store.graph import fill_in, graph_of, read_graph
from pmwa_dask._store.migrations.jobs import migrated_jobs
from pmwa_dask._store.migrations.points import migrated_point
from pmwa_dask._store.potential import read_potential
from pmwa_dask._store.record import Status
from pmwa_dask._version import __version__

FORMAT = "pmwa-dask"
FORMAT_VERSION = 8
MANY_POINTS = 64
"""With more, points share the chunks of their series and the commits of the header."""


@dataclass(frozen=True)
class Committed:
    """A checkpoint that counts."""

    name: str
    digest: str  # of its manifest
    status: Status


@dataclass(frozen=True)
class StoredPoint:
    job: Job  # resolved
    series: tuple[str, ...]  # the names of those that it records
    status: Status
    checkpoints: tuple[Committed, ...] = ()  # newest first
    recent: int = 0  # the last sweeps of `status`, which the series' arrays do not hold yet

    @property
    def filed(self) -> Status:
        """With the sweeps that the arrays do hold."""
        total = self.status.total - self.recent
        thermalization = min(self.status.thermalization, total)
        return Status(thermalization=thermalization, sweeps=total - thermalization)

    @property
    def replicas(self) -> int:
        assert isinstance(self.job.parallel.replicas, int)
        return self.job.parallel.replicas

    @functools.cached_property
    def entry(self) -> dict[str, Any]:
        """In the header. Each commit writes that of every point, and changes few."""
        job = self.job.to_dict()
        entry = {
            "job": job,
            "series": [spoken(name, self.job.model.kind) for name in self.series],
            "status": asdict(self.status),
            "checkpoints": [asdict(checkpoint) for checkpoint in self.checkpoints],
            "recent": self.recent,
        }
        if graph := graph_of(job):
            fill_in(job, dict.fromkeys(graph))
            entry["graph"] = digest_of(graph)
        if self.job.model.potential is not None:
            entry["potential"] = self.job.model.potential.digest
        return entry


@dataclass(frozen=True)
class Header:
    points: tuple[StoredPoint, ...]
    versions: tuple[dict[str, str], ...]  # of all software that has written to the store, oldest first


def versions() -> dict[str, str]:
    found = {"pmwa-dask": __version__, "python": platform.python_version()}
    for name in ("numpy", "numba", "dask", "distributed", "zarr"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


def write_header(store: Path, header: Header) -> str:
    """Returns its digest."""
    points = [point.entry for point in header.points]
    attributes: dict[str, Any] = {}
    with contextlib.suppress(Damaged):
        attributes = read_group(store)  # keep any that the user has added
    attributes.update(format=FORMAT, format_version=FORMAT_VERSION, versions=header.versions)
    digest = digest_of(points)
    write_group(store, attributes | {"points": points, "digest": digest}, indented=len(points) == 1)
    return digest


def header_digest(store: Path) -> str | None:
    with contextlib.suppress(Damaged):
        return read_group(store).get("digest")
    return None


def is_store(path: Path) -> bool:
    try:
        return read_group(path).get("format") == FORMAT
    except Damaged:
        return False


def read_header(store: Path) -> Header:
    try:
        names = os.listdir(store)
    except FileNotFoundError:
        raise InputError(f"{store}: no such store") from None
    except NotADirectoryError:
        raise InputError(f"{store}: a file, not a store; to start a job file, use `pmwa run`") from None
    except OSError as error:
        raise failure(f"{store}: cannot open the store", error) from None
    if METADATA not in names:
        raise InputError(f"{store}: not a pmwa store: {store / METADATA} is missing")
    attributes = read_group(store)
    if attributes.get("format") != FORMAT:
        raise InputError(f"{store}: not a pmwa store, according to {store / METADATA}")
    if attributes.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{store / METADATA}: format version {attributes.get('format_version')} is unknown to pmwa-dask "
            f"{__version__}; upgrade it"
        )
    with reading(store / METADATA):
        if digest_of(attributes["points"]) != attributes["digest"]:
            raise ValueError("its digest does not match")
        entries = attributes["points"]
        jobs = migrated_jobs(_whole_jobs(entries, store), str(store), attributes["format_version"])
        return Header(tuple(map(_point, entries, jobs)), tuple(attributes["versions"]))


def _whole_jobs(entries: list[dict[str, Any]], store: Path) -> list[dict[str, Any]]:
    """With the graphs and potentials that lie in files of their own."""
    graph = functools.cache(functools.partial(read_graph, store))
    potential = functools.cache(functools.partial(read_potential, store))
    for entry in entries:
        job = entry["job"]
        if "graph" in entry:
            fill_in(job, graph(entry["graph"]))
        if "potential" in entry:
            job["model"]["potential"] = potential(job["model"]["potential"], entry["potential"])
    return [entry["job"] for entry in entries]


def _point(stored: dict[str, Any], job: Job) -> StoredPoint:
    entry = migrated_point(stored, job)
    checkpoints = tuple(
        Committed(each["name"], each["digest"], Status(**each["status"])) for each in entry["checkpoints"]
    )
    series = tuple(map(internal, entry["series"]))
    return StoredPoint(job, series, Status(**entry["status"]), checkpoints, entry["recent"])
