"""Thermal averages of small lattices by dense diagonalisation."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.model import states_of
from pmwa_dask._physics.potential import check_staggered_field
from pmwa_dask._physics.vertices import ABSENT, PRESENT
from pmwa_dask._physics.weights import potential_shift, weights_of

if TYPE_CHECKING:
    from pmwa_dask._physics.spectrum import Spectrum

LARGEST_BASIS = 2**13
LARGEST_BASIS_FOR_CORRELATIONS = 2**10


def check_small(job: Job) -> None:
    check_staggered_field(job)
    correlations = job.measure.arrays or job.measure.correlators
    basis = LARGEST_BASIS_FOR_CORRELATIONS if correlations else LARGEST_BASIS
    sites, most = Lattice.of(job).sites, int(math.log(basis + 0.5, states_of(job)))
    if sites > most:
        limit = f"{most} sites of {states_of(job)} states{' with [measure]' * bool(correlations)}"
        key = "lattice.size" if most > 1 else "model.spin" if job.model.kind == "xxz" else "model.nmax"
        raise job._error(key, f"exact diagonalisation takes at most {limit}, got {sites}")


def averages(spectrum: Spectrum, eta: float) -> dict[str, float]:
    """The observables that are plain means of a series."""
    lattice, beta, sites = spectrum.lattice, spectrum.beta, spectrum.lattice.sites
    order = spectrum.mean(spectrum.source) if eta else 0.0
    total = float(spectrum.levels @ spectrum.weights)
    model, cells = spectrum.model, math.prod(lattice.size)
    ceiling = float(np.maximum(*np.multiply.outer(model.values[[0, -1]], spectrum.potential)).sum()) + sum(
        count * weights_of(model, lattice, bond, eta, presence).ceiling
        for bond in lattice.bonds
        for presence, count in ((PRESENT, lattice.count(bond)), (ABSENT, cells - lattice.count(bond)))
    )
    ceiling += potential_shift(eta) * float(np.abs(spectrum.potential).sum())
    return {
        "energy": (total + eta * order) / sites,
        "energy_with_source": total / sites,
        "order_parameter": order / sites,
        "density": spectrum.mean(spectrum.diagonal(sum(spectrum.z))) / sites,
        "worms": beta * eta * order,
        "kinks": beta * spectrum.mean(spectrum.hopping),
        "vertices": beta * (ceiling - total - eta * order),
    }


def _stiffness(spectrum: Spectrum, axis: int) -> float:
    """Second-order perturbation theory in the twist."""
    kinetic = sum(step[axis] ** 2 * (hop + hop.T) for hop, step in spectrum.hops)
    current = sum(step[axis] * (hop - hop.T) for hop, step in spectrum.hops)
    return spectrum.mean(kinetic) - spectrum.response(current)


def responses(spectrum: Spectrum, eta: float) -> dict[str, float]:
    """The other observables."""
    lattice, sites, weights = spectrum.lattice, spectrum.lattice.sites, spectrum.weights
    values = {
        "compressibility": spectrum.response(spectrum.diagonal(sum(spectrum.z))) / sites,
        "order_susceptibility": spectrum.response(spectrum.source) / sites,
        "specific_heat": float(spectrum.beta**2 * (spectrum.gaps - spectrum.gaps @ weights) ** 2 @ weights) / sites,
    }
    if lattice.sublattices:
        order = lattice.sublattices.of(lattice.cells()).ravel() @ spectrum.z
        square, fourth = (spectrum.mean(spectrum.diagonal(order**power)) for power in (2, 4))
        values["staggered_structure_factor"] = square / sites
        values["staggered_susceptibility"] = spectrum.response(spectrum.diagonal(order)) / sites
        values["binder_ratio"] = fourth / square**2 if square**2 > 0 else math.nan
    if eta == 0:
        twisted = [axis for axis in range(lattice.axes) if lattice.periodic[axis]]
        values["stiffness"] = sum(_stiffness(spectrum, axis) for axis in twisted) / (lattice.axes * sites)
    return values
