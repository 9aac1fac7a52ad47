"""Domains into checkpoints and out of them. These functions run where the domains live."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from pmwa_dask._bins import BINS, ROWS, Piece, places
from pmwa_dask._domain.domain import Domain
from pmwa_dask._domain.layout import Index, Walls
from pmwa_dask._domain.regrid import refill
from pmwa_dask._domain.snapshot import StoredDomain, words_of
from pmwa_dask._domain.sweep import Address, make_domain
from pmwa_dask._domain.system import System
from pmwa_dask._domain.tile import Tile
from pmwa_dask._job.job import Job
from pmwa_dask._store.checkpoint import (
    Checkpoint,
    WordReader,
    array_name,
    bins_name,
    read_sums,
    write_sums,
    write_words,
)

# The domains of a worker share these.
system_of = functools.lru_cache(maxsize=4)(System.of)
_manifest_of = functools.lru_cache(maxsize=1)(Checkpoint.manifest)


def fresh_domain(job: Job, address: Address) -> Domain:
    return make_domain(system_of(job), address)


def save_domain(folder: Path, domain: Domain) -> dict[str, Any]:
    """Write a domain's chunks, and return its part of the manifest."""
    address = domain.replica, domain.number
    chunks = write_words(folder / array_name(*address), *words_of(domain))
    shared = {"walls": [list(axis) for axis in domain.walls], "wall_stream": domain.wall_stream.tolist()}
    entries = {array_name(*address): {"chunks": chunks, "packed": True, **({} if domain.number else shared)}}
    for array, (corner, sums) in pieces_of(domain).items():
        name = bins_name(array, *address)
        entries[name] = write_sums(folder / name, sums) | {"corner": list(corner), "shape": list(sums.shape)}
    return entries


def pieces_of(domain: Domain) -> dict[str, Piece]:
    return domain.meter.pieces(domain.walls)


def _restore_maps(job: Job, checkpoint: Checkpoint, count: int, domain: Domain) -> None:
    """Before format version 5, a checkpoint had each map whole, as the mean over the replicas."""
    manifest, folder = _manifest_of(checkpoint), checkpoint.folder
    for array, (corner, sums) in pieces_of(domain).items():
        if (name := bins_name(array)) in manifest:
            whole = read_sums(folder / name, manifest[name], (ROWS, *job._array_shapes[array]))
            sums[:] = whole[:, *places(corner, sums.shape[1:], whole.shape[1:])]
            squares = sums[:BINS].sum(axis=0) ** 2 / max(count, 1)
            sums[BINS] = squares + job.parallel.replicas * (sums[BINS] - squares)
        else:
            name = bins_name(array, domain.replica, domain.number)
            sums[:] = read_sums(folder / name, manifest[name], sums.shape)
    if domain.meter.maps:
        domain.meter.maps.count = count


def manifest_from(receipts: dict[Address, dict[str, Any]]) -> dict[str, Any]:
    return {name: entry for address in sorted(receipts) for name, entry in receipts[address].items()}


def stored_walls(checkpoint: Checkpoint, replica: int) -> Walls:
    return tuple(map(tuple, _manifest_of(checkpoint)[array_name(replica, 0)]["walls"]))


def stored_domain(job: Job, checkpoint: Checkpoint, replica: int, number: int) -> StoredDomain:
    name = array_name(replica, number)
    entry = _manifest_of(checkpoint)[name]
    read = WordReader(checkpoint.folder / name, entry["chunks"])
    return StoredDomain(system_of(job), stored_walls(checkpoint, replica), number, read, entry.get("packed", False))


def restored_domain(job: Job, checkpoint: Checkpoint, measurements: int, address: Address) -> Domain:
    domain, stored = fresh_domain(job, address), stored_domain(job, checkpoint, *address)
    domain.walls = stored_walls(checkpoint, domain.replica)
    domain.wall_stream = np.array(_manifest_of(checkpoint)[array_name(domain.replica, 0)]["wall_stream"], np.uint64)
    domain.take_in(stored.tile(tile.index) for tile in domain.tiles)
    _restore_maps(job, checkpoint, measurements, domain)
    return domain


def borrowed_domain(job: Job, old_job: Job, checkpoint: Checkpoint, address: Address) -> Domain:
    """A domain of a new chain, with the worldlines of another run. Replicas take that run's in turn."""
    assert isinstance(old_job.parallel.replicas, int)
    old, replica = system_of(old_job), address[0] % old_job.parallel.replicas
    stored = functools.lru_cache(maxsize=8)(functools.partial(stored_domain, old_job, checkpoint, replica))

    @functools.lru_cache(maxsize=64)
    def old_tile(index: Index) -> Tile:
        return stored(old.layout.domain_of(index)).tile(index)

    domain, walls = fresh_domain(job, address), stored_walls(checkpoint, replica)
    domain.take_in(refill(tile, old, walls, old_tile) for tile in domain.tiles)
    return domain
