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


def _exact_vertices(exact: Spectrum) -> float:
    lattice, model, cells = exact.lattice, exact.model, math.prod(exact.lattice.size)
    ceiling = float(np.maximum(*np.multiply.outer(model.values[[0, -1]], exact.potential)).sum()) + sum(
        count * weights_of(model, lattice, bond, exact.eta, presence).ceiling
        for bond in lattice.bonds
        for presence, count in ((PRESENT, lattice.count(bond)), (ABSENT, cells - lattice.count(bond)))
    )
    ceiling += potential_shift(exact.eta) * float(np.abs(exact.potential).sum())
    return exact.beta * (ceiling - exact.energy - exact.eta * exact.order)


def _count(name: str, system: System, sums: Totals) -> Series:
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
