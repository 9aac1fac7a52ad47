"""The values of a Hamiltonian's potential, and bounds on them."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.disorder import POTENTIAL, noise, present, site_numbers
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Integers, Reals

SitePotential = Callable[[Integers], Reals]
"""From the coordinates of some cells to the values, by cell and site of the cell. It is 0 at a vacancy."""


def _squared_distances(lattice: Lattice, cells: Integers) -> Reals:
    """From the centre of the lattice, by cell and site of the cell."""
    centre = (np.array(lattice.size) - 1) / 2 + np.mean(lattice.positions, axis=0)
    within = np.transpose(lattice.positions)
    offsets = [cells[:, axis, None] + within[axis] - centre[axis] for axis in range(lattice.axes)]
    return np.asarray(sum(sum(map(np.multiply, offsets, column)) ** 2 for column in lattice.basis_vectors.T))


def _mean_trap(hamiltonian: Hamiltonian) -> float:
    if not (trap := hamiltonian.potential.trap):
        return 0.0
    lattice, vectors = hamiltonian.lattice, hamiltonian.lattice.basis_vectors
    of_cells = (vectors**2).sum(axis=1) @ np.square(lattice.shape, dtype=float) / 12
    in_cell = (np.array(lattice.positions)[:, : lattice.axes] @ vectors).var(axis=0).sum()
    return float(trap * (of_cells + in_cell))


def _outermost_trap(hamiltonian: Hamiltonian) -> float:
    """The farthest site from the centre lies in a cell at a corner."""
    if not (trap := hamiltonian.potential.trap):
        return 0.0
    corners = np.array(list(itertools.product(*((0, cells - 1) for cells in hamiltonian.lattice.size))))
    return float(trap * _squared_distances(hamiltonian.lattice, corners).max())


def potential_sizes(hamiltonian: Hamiltonian) -> dict[str, float]:
    """Roughly, the mean size of each part, by the key that gives it."""
    parts = hamiltonian.potential
    listed = 0.0 if parts.listed is None else parts.listed_unit * parts.listed.mean_size
    return {
        "trap": abs(_mean_trap(hamiltonian)),
        "disorder": hamiltonian.disorder.potential / 2,
        "h_staggered": abs(parts.staggered),
        "potential": listed + float(np.abs(parts.in_cell or 0.0).mean()),
    }


def potential_range(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """Bounds on the potential, without making an array of it."""
    parts, edge = hamiltonian.potential, _outermost_trap(hamiltonian)
    either, in_cell = hamiltonian.disorder.potential + abs(parts.staggered), parts.in_cell or (0.0,)
    low, high = (0.0, 0.0) if parts.listed is None else (parts.listed_unit * end for end in parts.listed.span)
    return min(edge, 0.0) - either + (low + min(in_cell)), max(edge, 0.0) + either + (high + max(in_cell))


def _potential_at(hamiltonian: Hamiltonian, cells: Integers) -> Reals:
    parts, disorder, sites = hamiltonian.potential, hamiltonian.disorder, site_numbers(hamiltonian.lattice, cells)
    total = np.zeros(sites.shape)
    if parts.trap:
        total += parts.trap * _squared_distances(hamiltonian.lattice, cells)
    if disorder.potential:
        total += disorder.potential * noise(disorder.seed, POTENTIAL, sites)
    if parts.listed is not None:
        total += parts.listed_unit * parts.listed.values.reshape(-1)[sites]
    if parts.in_cell is not None:
        total += parts.in_cell
    if parts.staggered:
        assert hamiltonian.sublattices is not None
        total -= parts.staggered * hamiltonian.sublattices.of(cells)
    return total * present(hamiltonian, cells) if disorder.dilution else total


def potential_of(hamiltonian: Hamiltonian) -> SitePotential | None:
    return functools.partial(_potential_at, hamiltonian) if hamiltonian.has_potential else None


def site_potential(hamiltonian: Hamiltonian) -> Reals | None:
    """All of it, by cell along each of three axes, and site of the cell."""
    if not hamiltonian.has_potential:
        return None
    return _potential_at(hamiltonian, hamiltonian.lattice.cells()).reshape(*hamiltonian.lattice.size, -1)
