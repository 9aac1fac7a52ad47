"""The stiffness, from the winding of worldlines round the lattice."""

import numpy as np

from pmwa_dask._later import Job, Spectrum, SweptTile, System
from pmwa_dask._models.kind import Model
from pmwa_dask._observables.family import Family, Range, Recorded, Scalar, Series, Totals
from pmwa_dask._observables.looks import MOST_LOOKS, at_looks, over_flips
from pmwa_dask._physics.lattice import AXES, Lattice
from pmwa_dask._physics.winding import at_any_winding


def _read(tile: SweptTile) -> None:
    if tile.system.eta == 0:
        from pmwa_dask._kernels.measure import measure_hops

        measure_hops(tile.row, tile.lines.events, tile.view.geometry.slots, tile.system.lattice.steps)


def _series(system: System, sums: Totals) -> Series:
    squares = (at_looks(system, sums, "hops") ** 2).sum(axis=-1).mean(axis=-1) + over_flips(system, sums, "hops")
    return np.asarray(squares / (system.lattice.axes * system.volume))


def _exact(exact: Spectrum) -> float:
    """Second-order perturbation theory in a twist along each periodic axis."""
    total = 0.0
    for axis in np.flatnonzero(exact.lattice.periodic[: exact.lattice.axes]):
        kinetic = sum(step[axis] ** 2 * (hop + hop.T) for hop, step in exact.hops)
        total += exact.mean(kinetic) - exact.response(sum(step[axis] * (hop - hop.T) for hop, step in exact.hops))
    return total / (exact.lattice.axes * exact.sites)


def range_of_stiffness(job: Job, eta: float) -> Range:
    """It is a variance of windings, and at most the kinetic energy along its axis."""
    lattice = Lattice.of(job)
    twisted = sum(abs(bond.hopping) * sum(step**2 for step in bond.step) for bond in lattice.bonds)
    return Range(0.0, twisted * Model.of(job).largest_hop / (max(lattice.axes, 1) * lattice.sites_per_cell))


_STIFFNESS = Scalar(
    r"\rho_s",
    exact=_exact,
    effect=lambda run, event: event.windings / (Lattice.of(run.job).axes * run.volume),
    range=range_of_stiffness,
    is_zero=lambda job: Lattice.of(job).hopping == 0 or "periodic" not in job.lattice.boundary,
    mode=True,
)
FAMILY = Family(
    scalars={"stiffness": _STIFFNESS},
    series={"stiffness": Recorded(_series)},
    sums={"hops": (AXES,), "hops_at_looks": (MOST_LOOKS, AXES), "hops_squares": ()},  # forward less back
    read=_read,
    only=lambda job: "at run.eta = 0" if job.run.eta else at_any_winding(job),
)
