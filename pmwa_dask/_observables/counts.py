"""The numbers of worms, kinks and vertices in all of space-time."""

import functools
import math

import numpy as np

from pmwa_dask._later import Spectrum, System
from pmwa_dask._observables.energy import has_no_terms
from pmwa_dask._observables.family import Family, Recorded, Scalar, Series, Totals
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.vertices import ABSENT, PRESENT
from pmwa_dask._physics.weights import potential_shift, weights_of


def _ceiling(of: Spectrum | System) -> float:
    """What the rate of diagonal vertices on the bonds and the energy of the bonds add up to."""
    lattice, cells = of.lattice, math.prod(of.lattice.size)
    return sum(
        count * weights_of(of.model, lattice, bond, of.eta, presence).ceiling
        for bond in lattice.bonds
        for presence, count in ((PRESENT, lattice.count(bond)), (ABSENT, cells - lattice.count(bond)))
    )


def _exact_vertices(exact: Spectrum) -> float:
    ceiling = float(np.maximum(*np.multiply.outer(exact.model.values[[0, -1]], exact.potential)).sum())
    ceiling += _ceiling(exact) + potential_shift(exact.eta) * float(np.abs(exact.potential).sum())
    return exact.beta * (ceiling - exact.energy - exact.eta * exact.order)


def _count(name: str, system: System, sums: Totals) -> Series:
    if name == "vertices" and system.update.flips_clusters:  # it places others, so this is the mean for its worldlines
        return np.asarray(system.beta * _ceiling(system) - sums["diagonal_energy"] + sums["kinks"])
    return sums[name]


_SCALARS = {
    "worms": Scalar(
        "",
        exact=lambda exact: exact.beta * exact.eta * exact.order,
        effect=lambda run, event: event.worms,
        is_zero=lambda job: job.run.eta == 0,
    ),
    "kinks": Scalar(
        "",
        exact=lambda exact: exact.beta * exact.mean(exact.hopping),
        effect=lambda run, event: event.kinks,
        is_zero=lambda job: Lattice.of(job).hopping == 0,
        mode=True,
    ),
    "vertices": Scalar("", _exact_vertices, lambda run, event: event.action + event.kinks, is_zero=has_no_terms),
}
FAMILY = Family(
    scalars=_SCALARS,
    series={name: Recorded(functools.partial(_count, name)) for name in _SCALARS},
    sums=dict.fromkeys(_SCALARS, ()),
)
