"""The stiffness, from the winding of worldlines round the lattice."""

import operator
from collections.abc import Callable

import numpy as np

from pmwa_dask._later import Job, Spectrum, SweptTile, System
from pmwa_dask._observables.family import Family, Range, Recorded, Scalar, Series, Totals
from pmwa_dask._observables.looks import MOST_LOOKS, at_looks, over_flips
from pmwa_dask._physics.lattice import AXES, Bond, Lattice
from pmwa_dask._physics.sorts import Sorts
from pmwa_dask._physics.winding import at_any_winding


def _read(tile: SweptTile) -> None:
    if tile.system.eta == 0:
        from pmwa_dask._kernels.measure import measure_hops

        measure_hops(tile.row, tile.lines.events, tile.view.geometry.slots, tile.sight.steps)


def _series(system: System, sums: Totals) -> Series:
    squares = (at_looks(system, sums, "hops") ** 2).sum(axis=-1).mean(axis=-1) + over_flips(system, sums, "hops")
    return np.asarray(squares / (system.lattice.axes * system.volume))


def twist_response(exact: Spectrum, twisted: Callable[[Bond], object] = lambda bond: True) -> float:
    """Second-order perturbation theory in a twist of those bonds, averaged over the axes. It is not per site."""
    total = 0.0
    for axis in np.flatnonzero(exact.lattice.periodic[: exact.lattice.axes]):
        hops = [(hop, bond.step[axis] * bool(twisted(bond))) for hop, bond in exact.hops]
        total += exact.mean(sum(step**2 * (hop + hop.T) for hop, step in hops))
        total -= exact.response(sum(step * (hop - hop.T) for hop, step in hops))
    return total / exact.lattice.axes


def winding_axes(lattice: Lattice) -> list[int]:
    """The periodic ones that some bond runs along."""
    rings = (axis for axis in range(lattice.axes) if lattice.periodic[axis])
    return [axis for axis in rings if any(bond.step[axis] for bond in lattice.bonds)]


def winding_species(lattice: Lattice) -> set[int]:
    """Those that have a hop along a periodic axis."""
    along = (bond for bond in lattice.bonds if any(map(operator.mul, bond.step, lattice.periodic)))
    return {lattice.species[bond.site_a] for bond in along if bond.hopping}


def why_no_windings(job: Job) -> str:
    """A graph may have loops, but nothing says which of them wind."""
    if not winding_axes(Lattice.of(job)):
        return "where bonds lead round a periodic axis, which a graph or an open lattice does not have"
    return "at run.eta = 0" if job.run.eta else at_any_winding(job)


def range_of_stiffness(job: Job, eta: float) -> Range:
    """It is a variance of windings, and at most the kinetic energy along its axis."""
    lattice = Lattice.of(job)
    twisted = sum(abs(bond.hopping) * sum(step**2 for step in bond.step) for bond in lattice.bonds)
    return Range(
        0.0, twisted * (1 + lattice.spread) * Sorts.of(job).largest_hop / (lattice.axes * lattice.sites_per_cell)
    )


_STIFFNESS = Scalar(
    r"\rho_s",
    exact=lambda exact: twist_response(exact) / exact.sites,
    effect=lambda run, event: event.windings / (Lattice.of(run.job).axes * run.volume),
    range=range_of_stiffness,
    is_zero=lambda job: not winding_species(Lattice.of(job)),
    mode=True,
)
FAMILY = Family(
    scalars={"stiffness": _STIFFNESS},
    series={"stiffness": Recorded(_series)},
    sums={"hops": (AXES,), "hops_at_looks": (MOST_LOOKS, AXES), "hops_squares": ()},  # forward less back
    read=_read,
    only=why_no_windings,
)
