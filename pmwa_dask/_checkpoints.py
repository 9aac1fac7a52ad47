"""Domains into checkpoints and out of them. These functions run where the domains live."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pmwa_dask._domains.regrid import refill
from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._job.job import Job
from pmwa_dask._job.systems import fresh_domain, system_of
from pmwa_dask._model.ensemble import Field
from pmwa_dask._parallel.executors import Executor
from pmwa_dask._simulation.layout import Index, Walls
from pmwa_dask._statistics.bins import Piece
from pmwa_dask._store.checkpoint import Checkpoint, Entry, bins_name, domain_name, read_piece, write_entries
from pmwa_dask._sweep.domain import Domain
from pmwa_dask._sweep.phases import Address
from pmwa_dask._sweep.snapshot import StoredDomain, words_of


def _entries_of(domain: Domain) -> dict[str, Entry]:
    address = domain.replica, domain.number
    notes: dict[str, Any] = {"packed": True}
    if domain.number == 0:  # all domains of a replica have the same
        notes |= {"walls": [list(axis) for axis in domain.walls], "wall_stream": domain.wall_stream.tolist()}
    entries = {domain_name(*address): Entry(*words_of(domain), notes)}
    for array, (corner, sums) in pieces_of(domain).items():
        entries[bins_name(array, *address)] = Entry.of_sums(sums, corner=list(corner), shape=list(sums.shape))
    return entries


def _save_lane(folder: Path, domains: Sequence[Domain]) -> dict[str, Any]:
    entries = {name: entry for domain in domains for name, entry in _entries_of(domain).items()}
    return write_entries(folder, f"from-{next(iter(entries))}", entries)


def save_domains(executor: Executor, folder: Path) -> dict[str, Any]:
    """Have each lane write one array, and return their part of the manifest."""
    parts = executor.by_lane(functools.partial(_save_lane, folder))
    return {name: entry for part in parts for name, entry in part.items()}


def pieces_of(domain: Domain) -> dict[str, Piece]:
    return domain.meter.pieces(domain.walls)


def _restore_maps(job: Job, checkpoint: Checkpoint, count: int, domain: Domain) -> None:
    for array, piece in pieces_of(domain).items():
        piece.sums[:] = read_piece(checkpoint, job, count, array, (domain.replica, domain.number), piece)
    if domain.meter.maps:
        domain.meter.maps.count = count


def stored_walls(checkpoint: Checkpoint, replica: int) -> Walls:
    return tuple(map(tuple, checkpoint.manifest[domain_name(replica, 0)]["walls"]))


def stored_domain(system: System, checkpoint: Checkpoint, replica: int, number: int) -> StoredDomain:
    name = domain_name(replica, number)
    walls = stored_walls(checkpoint, replica)
    return StoredDomain(system, walls, number, checkpoint.reader(name), checkpoint.manifest[name]["packed"])


def restored_domain(
    job: Job, checkpoint: Checkpoint, measurements: int, address: Address, field: Field | None = None
) -> Domain:
    domain = fresh_domain(job, address, field)
    stored = stored_domain(domain.system, checkpoint, *address)
    domain.walls = stored_walls(checkpoint, domain.replica)
    domain.wall_stream = np.array(checkpoint.manifest[domain_name(domain.replica, 0)]["wall_stream"], np.uint64)
    domain.take_in(stored.tile(tile.index) for tile in domain.tiles)
    _restore_maps(job, checkpoint, measurements, domain)
    return domain


def borrowed_domain(job: Job, old_job: Job, checkpoint: Checkpoint, address: Address) -> Domain:
    """A domain of a new chain, with the worldlines of another run. Replicas take that run's in turn."""
    assert isinstance(old_job.parallel.replicas, int)
    old = system_of(old_job)
    new_replica, _ = address
    replica = new_replica % old_job.parallel.replicas
    stored = functools.lru_cache(maxsize=8)(functools.partial(stored_domain, old, checkpoint, replica))

    @functools.lru_cache(maxsize=64)
    def old_tile(index: Index) -> Tile:
        return stored(old.layout.domain_of(index)).tile(index)

    domain = fresh_domain(job, address)
    walls = stored_walls(checkpoint, replica)
    domain.take_in(refill(tile, old, walls, old_tile) for tile in domain.tiles)
    return domain
