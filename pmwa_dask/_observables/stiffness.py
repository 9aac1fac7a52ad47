"""The stiffness, from the winding of worldlines round the lattice."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._observables.conditions import at_any_winding
from pmwa_dask._observables.family import Family, Range, Recorded, Scalar, Totals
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


def twist_response(exact: Spectrum, twisted: Callable[[Bond], object] = lambda bond: True) -> float:
    """Second-order perturbation theory in a twist of those bonds, averaged over the axes. It is not per site."""
    total = 0.0
    for axis in np.flatnonzero(exact.lattice.periodic[: exact.lattice.axes]):
        hops = [(hop, bond.step[axis] * bool(twisted(bond))) for hop, bond in exact.hops]
        total += exact.mean(sum(step**2 * (hop + hop.T) for hop, step in hops))
        total -= exact.response(sum(step * (hop - hop.T) for hop, step in hops))
    return total / exact.lattice.axes


def winding_axes(hamiltonian: Hamiltonian) -> list[int]:
    """The periodic ones that some bond runs along."""
    lattice = hamiltonian.lattice
    rings = (axis for axis in range(lattice.axes) if lattice.periodic[axis])
    return [axis for axis in rings if any(bond.step[axis] for bond in hamiltonian.bonds)]


def winding_species(hamiltonian: Hamiltonian) -> set[int]:
    """Those that have a hop along a periodic axis."""
    along = (bond for bond in hamiltonian.bonds if any(map(operator.mul, bond.step, hamiltonian.lattice.periodic)))
    return {hamiltonian.species[bond.site_a] for bond in along if bond.hopping}


def why_no_windings(simulation: Simulation) -> str:
    """A graph may have loops, but nothing says which of them wind."""
    if not winding_axes(simulation.hamiltonian):
        return "where bonds lead round a periodic axis, which a graph or an open lattice does not have"
    return "at run.eta = 0" if simulation.eta else at_any_winding(simulation)


def range_of_stiffness(hamiltonian: Hamiltonian, eta: float) -> Range:
    """It is a variance of windings, and at most the kinetic energy along its axis."""
    lattice = hamiltonian.lattice
    twisted = sum(abs(bond.hopping) * sum(step**2 for step in bond.step) for bond in hamiltonian.bonds)
    return Range(
        0.0,
        twisted
        * (1 + hamiltonian.spread)
        * hamiltonian.site_types.largest_hop
        / (lattice.axes * lattice.sites_per_cell),
    )


_STIFFNESS = Scalar(
    r"\rho_s",
    exact=lambda exact: twist_response(exact) / exact.sites,
    effect=lambda run, event: event.windings / (run.lattice.axes * run.volume),
    range=range_of_stiffness,
    is_zero=lambda hamiltonian: not winding_species(hamiltonian),
    mode=True,
)
FAMILY = Family(
    scalars={"stiffness": _STIFFNESS},
    series={"stiffness": Recorded(_series)},
    sums={"hops": (AXES,), "hops_by_measurement": (MOST_MEASUREMENTS, AXES), "hops_squares": ()},  # forward less back
    read=_read,
    only=why_no_windings,
)
