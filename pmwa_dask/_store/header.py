"""The attributes of a store's root. Replacing them is what commits series and checkpoints."""

from __future__ import annotations

import contextlib
import importlib.metadata
import os
import platform
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pmwa_dask._errors import Damaged, InputError
from pmwa_dask._job.job import Job
from pmwa_dask._store.files import METADATA, digest_of, read_group, reading, write_group
from pmwa_dask._store.record import Record, Status
from pmwa_dask._store.series import read_series
from pmwa_dask._version import __version__

FORMAT = "pmwa-dask"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Committed:
    """A checkpoint that counts."""

    name: str
    digest: str  # of its manifest
    status: Status


@dataclass(frozen=True)
class Header:
    job: Job  # resolved
    status: Status
    checkpoints: tuple[Committed, ...]  # newest first
    versions: tuple[dict[str, str], ...]  # of all software that has written to the store, oldest first


def versions() -> dict[str, str]:
    found = {"pmwa-dask": __version__, "python": platform.python_version()}
    for name in ("numpy", "numba", "dask", "distributed", "zarr"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


def write_header(store: Path, header: Header) -> None:
    point = {
        "job": header.job.to_dict(),
        "status": asdict(header.status),
        "checkpoints": [asdict(checkpoint) for checkpoint in header.checkpoints],
    }
    attributes: dict[str, Any] = {}
    with contextlib.suppress(Damaged):
        attributes = read_group(store)  # keep any that the user has added
    attributes.update(format=FORMAT, format_version=FORMAT_VERSION, versions=header.versions)
    write_group(store, attributes | {"points": [point], "digest": digest_of([point])})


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
        raise InputError(f"{store}: cannot open the store: {error.strerror}") from None
    if METADATA not in names:
        raise InputError(f"{store}: not a pmwa store: {store / METADATA} is missing")
    attributes = read_group(store)
    if attributes.get("format") != FORMAT:
        raise InputError(f"{store}: not a pmwa store, according to {store / METADATA}")
    if attributes.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{store / METADATA}: format version {attributes.get('format_version')} is unknown to pmwa-dask "
            f"{__version__}; upgrade it"
        )
    with reading(store / METADATA):
        if digest_of(attributes["points"]) != attributes["digest"]:
            raise ValueError("its digest does not match")
        (point,) = attributes["points"]
        checkpoints = [Committed(c["name"], c["digest"], Status(**c["status"])) for c in point["checkpoints"]]
        job = Job._named(point["job"], str(store))
        return Header(job, Status(**point["status"]), tuple(checkpoints), tuple(attributes["versions"]))


def read_record(store: Path) -> Record:
    """All committed sweeps. A live writer only adds to them, unless it has just gone back to a checkpoint."""
    header = read_header(store)
    while True:
        try:
            return read_series(store, header.job, header.status)
        except Damaged:
            time.sleep(0.1)
            earlier, header = header, read_header(store)
            if header == earlier:
                raise
