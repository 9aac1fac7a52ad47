"""The stiffness, from the winding of worldlines round the lattice."""

from __future__ import annotations

import math
import operator
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._observables.conditions import at_any_winding
from pmwa_dask._observables.family import Family, Range, Recorded, Scalar, Totals
from pmwa_dask._observables.scaling import GAPPED, Data, Invariant, Scaling, Sizes, ZeroOrAtLeast
from pmwa_dask._observables.within_sweep import MOST_MEASUREMENTS, by_measurement, over_flips
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._exact.spectrum import Spectrum
    from pmwa_dask._observables.swept import SweptTile


def _read(tile: SweptTile) -> None:
    if tile.system.eta == 0:
        from pmwa_dask._worldlines.kernels.measure import measure_hops

        measure_hops(tile.row, tile.lines.events, tile.view.geometry.slots, tile.sight.steps)


def _series(system: System, sums: Totals) -> Series:
    squares = (by_measurement(system, sums, "hops") ** 2).sum(axis=-1).mean(axis=-1) + over_flips(system, sums, "hops")
    return np.asarray(squares / (system.lattice.axes * system.volume))


def twist_response(exact: Spectrum, twisted: Integers) -> float:
    """Second-order perturbation theory in a twist of those sites, averaged over the axes. It is not per site.

    An element that moves particles by d cells gains the phase exp(i d phi).
    """
    total = 0.0
    for axis in np.flatnonzero(exact.lattice.periodic[: exact.lattice.axes]).tolist():
        moves = [(move, move.displacements(axis, twisted)) for move in exact.moves]
        total -= exact.mean(exact.sum_of(move.times(steps**2) for move, steps in moves))
        total -= exact.response(exact.sum_of(move.times(steps) for move, steps in moves))
    return total / exact.lattice.axes


def _moves(hamiltonian: Hamiltonian) -> list[tuple[int, Integers, float]]:
    """For each of the other terms that moves particles: one of its sites, how far along each axis, and how strongly."""
    found = []
    for term, amplitude, _ in hamiltonian.other_sizes:
        changes, _ = term.changes(hamiltonian.site_types)
        if changes.size:
            steps = np.abs(changes @ [site.cell for site in term.sites]).max(axis=0)
            found.append((term.sites[int(changes.any(axis=0).argmax())].number, steps, amplitude))
    return found


def winding_axes(hamiltonian: Hamiltonian) -> list[int]:
    """The periodic ones that some bond runs along, or some term that is not diagonal."""
    lattice, bonds = hamiltonian.lattice, hamiltonian.bonds
    rings = (axis for axis in range(lattice.axes) if lattice.periodic[axis])
    return [axis for axis in rings if any(bond.step[axis] for bond in bonds) or hamiltonian.has_kinks_along(axis)]


def winding_species(hamiltonian: Hamiltonian) -> set[int]:
    """Those that have a hop along a periodic axis."""
    hops = [(bond.site_a, bond.step) for bond in hamiltonian.bonds if bond.hopping]
    hops += [(site, tuple(steps)) for site, steps, _ in _moves(hamiltonian)]
    periodic = hamiltonian.lattice.periodic
    return {hamiltonian.species[site] for site, step in hops if any(map(operator.mul, step, periodic))}


def why_no_windings(simulation: Simulation) -> str:
    """A graph may have loops, but nothing says which of them wind."""
    hamiltonian = simulation.hamiltonian
    if not winding_axes(hamiltonian):
        return "where bonds lead round a periodic axis, which a graph or an open lattice does not have"
    if not hamiltonian.conserves_number:
        return "where the terms keep the number of particles, or the total Sz"
    if any(tail.hopping for tail in hamiltonian.tails):
        return "where the range of the hopping ends"
    return "at run.eta = 0" if simulation.eta else at_any_winding(simulation)


def range_of_stiffness(hamiltonian: Hamiltonian, eta: float) -> Range:
    """It is a variance of windings, and at most the kinetic energy along its axis."""
    lattice = hamiltonian.lattice
    twisted = sum(abs(bond.hopping) * sum(step**2 for step in bond.step) for bond in hamiltonian.bonds)
    of_others = sum(amplitude * float(steps @ steps) for _, steps, amplitude in _moves(hamiltonian))
    kinetic = (twisted * hamiltonian.site_types.largest_hop + of_others) * (1 + hamiltonian.spread)
    return Range(0.0, kinetic / (lattice.axes * lattice.sites_per_cell))


def _jump(sizes: Sizes, beta: float) -> float:
    """The least stiffness of a superfluid plane. It may be more on a custom lattice, whose shape is unknown."""
    lattice = sizes.ensemble.lattice
    sites = lattice.sites_per_cell * np.delete(sizes.cells[0], sizes.axes).prod()
    tensor: Reals = np.eye(lattice.axes)  # of the stiffness in the axes of the cell, up to a factor
    if lattice.name != "custom" and lattice.axes == 2:
        tensor = np.asarray(np.linalg.inv(lattice.basis_vectors @ lattice.basis_vectors.T), float)
    mean = tensor[np.ix_(sizes.axes, sizes.axes)].diagonal()[:2].sum() / lattice.axes
    return float(2 * mean / (math.pi * beta * sites * math.sqrt(np.linalg.det(tensor))))


def _in_size(sizes: Sizes) -> list[str]:
    if sizes.dimension == 2 and sizes.lengths[0] > sizes.thermal_length:  # vortices
        return [*GAPPED, "1/L", "1/L^2", "1/log(L)"]
    return [*GAPPED, "1/L", "1/L^2"]


def _all_windings_grow(sizes: Sizes) -> bool:
    """Those round an axis that stays short remain at any L."""
    wound = sizes.ensemble.wound_axes
    return sizes.periodic and not any(winds for axis, winds in enumerate(wound) if axis not in sizes.axes)


def _on_infinite_chain(sizes: Sizes, data: Data) -> ZeroOrAtLeast | None:
    if sizes.dimension < 2 and _all_windings_grow(sizes):
        return ZeroOrAtLeast(math.inf, "a chain at T > 0 has no stiffness")
    return None


def _on_infinite_lattice(sizes: Sizes, data: Data) -> ZeroOrAtLeast | None:
    """In three dimensions, L times the stiffness falls with L only in the normal phase."""
    if sizes.dimension < 2 or not _all_windings_grow(sizes):
        return _on_infinite_chain(sizes, data)
    if sizes.dimension == 2:
        return ZeroOrAtLeast(_jump(sizes, sizes.ensemble.beta), "a plane's stiffness jumps by 2T/pi")
    scaled, errors = data.x * data.y, data.x * data.error
    if len(scaled) > 1 and scaled[1] - scaled[0] > 2 * math.hypot(errors[0], errors[1]):
        return ZeroOrAtLeast(math.inf, "L times the stiffness falls")
    return None


SCALING_OF_A_SPECIES = Scaling(in_size=_in_size, at_infinite_size=_on_infinite_chain)
"""Only combinations of the species' stiffnesses have a universal jump."""


_STIFFNESS = Scalar(
    r"\rho_s",
    exact=lambda exact: twist_response(exact, np.arange(exact.sites)) / exact.sites,
    effect=lambda run, event: event.windings / (run.lattice.axes * run.volume),
    range=range_of_stiffness,
    is_zero=lambda hamiltonian: not winding_species(hamiltonian),
    mode=True,
    takes_controls=True,
    scaling=Scaling(
        invariant=Invariant(lambda length, beta, dimension: beta * length ** (dimension - 2), r"\beta L^{d-2}\rho_s"),
        jump=_jump,
        in_size=_in_size,
        at_infinite_size=_on_infinite_lattice,
    ),
    traced=True,
)
FAMILY = Family(
    scalars={"stiffness": _STIFFNESS},
    series={"stiffness": Recorded(_series)},
    sums={"hops": (AXES,), "hops_by_measurement": (MOST_MEASUREMENTS, AXES), "hops_squares": ()},  # forward less back
    read=_read,
    only=why_no_windings,
)
