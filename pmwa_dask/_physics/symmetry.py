"""Symmetries that turn one ordered state into another, so that a chain need not visit both."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from pmwa_dask._later import Job
from pmwa_dask._models.kind import Model
from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._physics.ensemble import wanted_density
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.potential import has_potential, potential_of

CELLS_AT_ONCE = 2**16


def _cells_in_parts(lattice: Lattice) -> Iterator[Integers]:
    count = math.prod(lattice.size)
    for first in range(0, count, CELLS_AT_ONCE):
        yield np.transpose(np.unravel_index(np.arange(first, min(first + CELLS_AT_ONCE, count)), lattice.size))


def _flip_reverses(job: Job) -> bool:
    """M counts particles from the empty lattice, so for bosons that takes sublattices of one size."""
    lattice = Lattice.of(job)
    assert lattice.sublattices is not None
    return swaps_particles(job) and not Model.of(job).values.mean() * lattice.sublattices.total(lattice.size)


@functools.lru_cache(maxsize=4)
def swaps_sublattices(job: Job) -> bool:
    """Whether a symmetry is known to reverse M: a translation, a mirror, an inversion, or flipping every spin."""
    lattice, potential = Lattice.of(job), potential_of(job)
    assert lattice.sublattices is not None

    def survives(axis: int | None) -> bool:
        """A mirror along an axis, or else the inversion, which also reverses the sites of a cell."""
        flipped, order = [axis in (None, each) for each in range(len(lattice.size))], -1 if axis is None else 1
        return potential is None or all(
            np.allclose(
                potential(cells),
                potential(np.where(flipped, np.subtract(lattice.size, 1) - cells, cells))[:, ::order],
                rtol=1e-12,
                atol=0,
            )
            for cells in _cells_in_parts(lattice)
        )

    if job.lattice.kind == "honeycomb" and survives(None):
        return True
    alternating = np.flatnonzero(lattice.sublattices.alternates).tolist()
    if job.lattice.kind != "custom" and any(lattice.size[axis] % 2 == 0 and survives(axis) for axis in alternating):
        return True
    return potential is None and (any(lattice.periodic[a] for a in alternating) or _flip_reverses(job))


def particle_fields(job: Job) -> Reals:
    """For each site of a cell in the bulk, the energy of a particle among half-filled neighbours, with no potential."""
    model, lattice = Model.of(job), Lattice.of(job)
    fields = np.full(lattice.sites_per_cell, (model.onsite[-1] - model.onsite[0]) / (model.states - 1))
    for bond in lattice.bonds:
        share = lattice.count(bond) / math.prod(lattice.size)
        np.add.at(fields, [bond.site_a, bond.site_b], model.values.mean() * bond.coupling * share)
    return fields


def swaps_particles(job: Job) -> bool:
    """Whether flipping every spin, or swapping particles and holes, leaves the Hamiltonian as it is."""
    model, lattice = Model.of(job), Lattice.of(job)
    if has_potential(job) or not np.allclose(model.raising, model.raising[::-1]):
        return False
    if wanted_density(job) not in (None, model.values.mean()):
        return False
    if model.values.mean() and any(b.coupling and lattice.count(b) < math.prod(lattice.size) for b in lattice.bonds):
        return False  # sites at an open edge have fewer neighbours
    return bool(np.abs(particle_fields(job)).max() <= 1e-14 * np.abs(model.onsite).max())


def energy_of_swap(job: Job, density: Reals, staggered: Reals) -> Reals:
    """What that swap adds to the energy per site of states with these means, from the uniform and staggered fields."""
    lattice, middle, potential = Lattice.of(job), Model.of(job).values.mean(), potential_of(job)
    uniform, alternating = particle_fields(job).mean(), 0.0
    for cells in _cells_in_parts(lattice) if potential else ():
        assert potential is not None
        values = potential(cells)
        uniform += values.sum() / lattice.sites
        alternating += np.vdot(values, lattice.sublattices.of(cells)) / lattice.sites if lattice.sublattices else 0.0
    return np.asarray(-2 * (uniform * (density - middle) + alternating * staggered))
