"""Domains into checkpoints and out of them. These functions run where the domains live."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from pmwa_dask._domain.domain import Domain
from pmwa_dask._domain.layout import Index
from pmwa_dask._domain.regrid import refill
from pmwa_dask._domain.snapshot import StoredDomain, words_of
from pmwa_dask._domain.sweep import Address, make_domain
from pmwa_dask._domain.system import System
from pmwa_dask._domain.tile import Tile, Walls
from pmwa_dask._job.job import Job
from pmwa_dask._store.checkpoint import Checkpoint, WordReader, array_name, write_words

# The domains of a worker share these.
system_of = functools.lru_cache(maxsize=4)(System.of)
_manifest_of = functools.lru_cache(maxsize=1)(Checkpoint.manifest)


def fresh_domain(job: Job, address: Address) -> Domain:
    return make_domain(system_of(job), address)


def save_domain(folder: Path, domain: Domain) -> dict[str, Any]:
    """Write a domain's chunks, and return its part of the manifest."""
    chunks = write_words(folder / array_name(domain.replica, domain.number), *words_of(domain))
    shared = {"walls": [list(axis) for axis in domain.walls], "wall_stream": domain.wall_stream.tolist()}
    return {"chunks": chunks, **({} if domain.number else shared)}


def manifest_from(receipts: dict[Address, dict[str, Any]]) -> dict[str, Any]:
    return {array_name(*address): receipts[address] for address in sorted(receipts)}


def stored_walls(checkpoint: Checkpoint, replica: int) -> Walls:
    return tuple(map(tuple, _manifest_of(checkpoint)[array_name(replica, 0)]["walls"]))


def stored_domain(job: Job, checkpoint: Checkpoint, replica: int, number: int) -> StoredDomain:
    name = array_name(replica, number)
    read = WordReader(checkpoint.folder / name, _manifest_of(checkpoint)[name]["chunks"])
    return StoredDomain(system_of(job), stored_walls(checkpoint, replica), number, read)


def restored_domain(job: Job, checkpoint: Checkpoint, address: Address) -> Domain:
    domain, stored = fresh_domain(job, address), stored_domain(job, checkpoint, *address)
    domain.walls = stored_walls(checkpoint, domain.replica)
    domain.wall_stream = np.array(_manifest_of(checkpoint)[array_name(domain.replica, 0)]["wall_stream"], np.uint64)
    domain.tiles = [stored.tile(tile.index) for tile in domain.tiles]
    return domain


def borrowed_domain(job: Job, old_job: Job, checkpoint: Checkpoint, address: Address) -> Domain:
    """A domain of a new chain, with the worldlines of another run. Replicas take that run's in turn."""
    assert isinstance(old_job.parallel.replicas, int)
    old, replica = system_of(old_job), address[0] % old_job.parallel.replicas
    stored = functools.lru_cache(maxsize=8)(functools.partial(stored_domain, old_job, checkpoint, replica))

    @functools.lru_cache(maxsize=256)
    def old_tile(index: Index) -> Tile:
        return stored(old.layout.domain_of(index)).tile(index)

    domain = fresh_domain(job, address)
    for tile in domain.tiles:
        refill(tile, old, stored_walls(checkpoint, replica), old_tile)
    return domain
