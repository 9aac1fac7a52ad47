"""Domains into checkpoints and out of them. These functions run where the domains live."""

import functools
import socket
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pmwa_dask._domains.regrid import refill
from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._errors import InputError
from pmwa_dask._host.disk import exists
from pmwa_dask._job.job import Job
from pmwa_dask._observables import array_shapes
from pmwa_dask._parallel.executors import Executor
from pmwa_dask._simulation.layout import Index, Walls
from pmwa_dask._statistics.bins import BINS, ROWS, Piece, places
from pmwa_dask._store.checkpoint import Checkpoint, Entry, bins_name, domain_name, write_entries
from pmwa_dask._sweep.domain import Domain
from pmwa_dask._sweep.phases import Address, make_domain
from pmwa_dask._sweep.snapshot import StoredDomain, words_of

_system = functools.lru_cache(maxsize=4)(System.of)


def system_of(job: Job, field: float | None = None) -> System:
    """The domains of a worker share it."""
    return _system(job._simulation, field)


def prepare_worker(stores: Mapping[Path, Path], warm_up: Callable[[], None]) -> None:
    """Before it gets a domain. `stores` has a file that it must find in each."""
    for store, file in stores.items():
        if not exists(file):
            raise InputError(
                f"{store}: a worker on {socket.gethostname()} cannot see this store; put it on a file system that "
                "all nodes share, under the same path"
            )
    warm_up()


def fresh_domain(job: Job, address: Address, field: float | None = None) -> Domain:
    return make_domain(system_of(job, field), address)


def retune(job: Job, field: float | None, domain: Domain) -> None:
    domain.adopt(system_of(job, field))


def _entries_of(domain: Domain) -> dict[str, Entry]:
    address = domain.replica, domain.number
    shared = {"walls": [list(axis) for axis in domain.walls], "wall_stream": domain.wall_stream.tolist()}
    entries = {domain_name(*address): Entry(*words_of(domain), {"packed": True, **({} if domain.number else shared)})}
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
    """Before format version 5, a checkpoint had each map whole, as the mean over the replicas."""
    for array, (corner, sums) in pieces_of(domain).items():
        if (name := bins_name(array)) in checkpoint.manifest:
            whole = checkpoint.sums(name, (ROWS, *array_shapes(job._hamiltonian.lattice, job._measurements)[array]))
            sums[:] = whole[:, *places(corner, sums.shape[1:], whole.shape[1:])]
            squares = sums[:BINS].sum(axis=0) ** 2 / max(count, 1)
            sums[BINS] = squares + job.parallel.replicas * (sums[BINS] - squares)
        else:
            sums[:] = checkpoint.sums(bins_name(array, domain.replica, domain.number), sums.shape)
    if domain.meter.maps:
        domain.meter.maps.count = count


def stored_walls(checkpoint: Checkpoint, replica: int) -> Walls:
    return tuple(map(tuple, checkpoint.manifest[domain_name(replica, 0)]["walls"]))


def stored_domain(system: System, checkpoint: Checkpoint, replica: int, number: int) -> StoredDomain:
    name = domain_name(replica, number)
    read, is_packed = checkpoint.reader(name), checkpoint.manifest[name].get("packed", False)
    return StoredDomain(system, stored_walls(checkpoint, replica), number, read, is_packed)


def restored_domain(
    job: Job, checkpoint: Checkpoint, measurements: int, address: Address, field: float | None = None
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
    old, replica = system_of(old_job), address[0] % old_job.parallel.replicas
    stored = functools.lru_cache(maxsize=8)(functools.partial(stored_domain, old, checkpoint, replica))

    @functools.lru_cache(maxsize=64)
    def old_tile(index: Index) -> Tile:
        return stored(old.layout.domain_of(index)).tile(index)

    domain, walls = fresh_domain(job, address), stored_walls(checkpoint, replica)
    domain.take_in(refill(tile, old, walls, old_tile) for tile in domain.tiles)
    return domain
