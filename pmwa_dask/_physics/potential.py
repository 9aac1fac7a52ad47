"""The energy of a particle, or of a unit of Sz, that differs from site to site."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from pmwa_dask._later import Job
from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.quenched import POTENTIAL, noise, present, site_numbers

SitePotential = Callable[[Integers], Reals]
"""From the coordinates of some cells to the values, by cell and site of the cell. It is 0 at a vacancy."""


def _staggered_field(job: Job) -> float:
    return getattr(job.model, "h_staggered", None) or 0.0


def _ising_fields(job: Job) -> Reals:
    """For each site of a cell. A bond of weight v adds Jz v Sz Sz = (Jz/4) v s s, so a field v adds (Jz/4) v s."""
    if job.lattice.fields is None:
        return np.zeros(1)
    return np.asarray(vars(job.model)["Jz"] / 2 * np.array(job.lattice.fields))


def has_potential(job: Job) -> bool:
    is_listed = job.model.potential is not None or job.lattice.fields is not None
    return bool(job.model.trap or job.model.disorder or is_listed or _staggered_field(job))


def _vectors(job: Job) -> Reals:
    given = job.lattice._cell.vectors
    return np.eye(len(job.lattice.size)) if given is None else np.array(given)


def check_staggered_field(job: Job) -> None:
    if _staggered_field(job) and Lattice.of(job).sublattices is None:
        raise job._error("model.h_staggered", "this lattice is not bipartite; give the fields in model.potential")


def _squared_distances(job: Job, lattice: Lattice, cells: Integers) -> Reals:
    """From the centre of the lattice, by cell and site of the cell."""
    centre = (np.array(lattice.size) - 1) / 2 + np.mean(lattice.positions, axis=0)
    within = np.transpose(lattice.positions)
    offsets = [cells[:, axis, None] + within[axis] - centre[axis] for axis in range(lattice.axes)]
    return np.asarray(sum(sum(map(np.multiply, offsets, column)) ** 2 for column in _vectors(job).T))


def _mean_trap(job: Job) -> float:
    if not job.model.trap:
        return 0.0
    of_cells = (_vectors(job) ** 2).sum(axis=1) @ np.square(job.lattice.size, dtype=float) / 12
    in_cell = (np.array(job.lattice._cell.sites) @ _vectors(job)).var(axis=0).sum()
    return float(job.model.trap * (of_cells + in_cell))


def _outermost_trap(job: Job) -> float:
    """The farthest site from the centre lies in a cell at a corner."""
    if not job.model.trap:
        return 0.0
    lattice = Lattice.of(job)
    corners = np.array(list(itertools.product(*((0, cells - 1) for cells in lattice.size))))
    return float(job.model.trap * _squared_distances(job, lattice, corners).max())


def potential_sizes(job: Job) -> dict[str, float]:
    """Roughly, the mean size of each term, without making an array of it."""
    model, listed = job.model, 0.0 if job.model.potential is None else job.model.potential.mean_size
    return {
        "trap": abs(_mean_trap(job)),
        "disorder": (model.disorder or 0.0) / 2,
        "h_staggered": abs(_staggered_field(job)),
        "potential": listed + float(np.abs(_ising_fields(job)).mean()),
    }


def potential_range(job: Job) -> tuple[float, float]:
    """Bounds on the potential, without making an array of it."""
    model, edge = job.model, _outermost_trap(job)
    either = (model.disorder or 0.0) + abs(_staggered_field(job))
    low, high = (0.0, 0.0) if model.potential is None else model.potential.span
    low, high = low + _ising_fields(job).min(), high + _ising_fields(job).max()
    return float(min(edge, 0.0) - either + low), float(max(edge, 0.0) + either + high)


def _potential_at(job: Job, lattice: Lattice, cells: Integers) -> Reals:
    model, sites = job.model, site_numbers(lattice, cells)
    total = np.zeros(sites.shape)
    if model.trap:
        total += model.trap * _squared_distances(job, lattice, cells)
    if model.disorder:
        total += model.disorder * noise(model.disorder_seed, POTENTIAL, sites)
    if model.potential is not None:
        total += model.potential.values.reshape(-1)[sites]
    if job.lattice.fields is not None:
        total += _ising_fields(job)
    if field := _staggered_field(job):
        assert lattice.sublattices is not None
        total -= field * lattice.sublattices.of(cells)
    return total * present(lattice, cells) if lattice.dilution else total


def potential_of(job: Job) -> SitePotential | None:
    return functools.partial(_potential_at, job, Lattice.of(job)) if has_potential(job) else None


def site_potential(job: Job) -> Reals | None:
    """All of it, by cell along each of three axes, and site of the cell."""
    lattice = Lattice.of(job)
    return _potential_at(job, lattice, lattice.cells()).reshape(*lattice.size, -1) if has_potential(job) else None
