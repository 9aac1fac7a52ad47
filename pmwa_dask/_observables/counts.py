"""The numbers of worms, kinks and vertices in all of space-time.

`vertices` counts as if vertices carried all the energy. An update that places others gives the mean of that number for
its worldlines.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._model.disorder import site_census
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.energy import has_no_terms
from pmwa_dask._observables.family import Family, Recorded, Scalar, Totals
from pmwa_dask._statistics.estimate import Series
from pmwa_dask._worldlines.bond_operators import bond_operators_of
from pmwa_dask._worldlines.kernels.vertices import ABSENT, PRESENT
from pmwa_dask._worldlines.weights import potential_shift, weights_of

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._exact.spectrum import Spectrum
    from pmwa_dask._observables.swept import SweptTile


@functools.lru_cache(maxsize=2)
def _ceiling(hamiltonian: Hamiltonian) -> float:
    """What the rate of diagonal vertices on the bonds and the energy of the bonds add up to."""
    bond_operators = bond_operators_of(hamiltonian)
    sites = site_census(hamiltonian).counts
    lowest = hamiltonian.site_types.by_site(lambda site: site.onsite[0], len(sites))
    vacancies = (hamiltonian.lattice.sites / len(sites) - sites) @ lowest
    totals = [np.bincount(bond_operators.numbers, strengths) for strengths in bond_operators.totals(sites)]
    return -float(vacancies) + sum(
        float(totals[presence][number]) * weights_of(hamiltonian.site_types, kind, hamiltonian.eta, presence).ceiling
        for number, kind in bond_operators.kinds.items()
        for presence in (PRESENT, ABSENT)
    )


def _ceiling_of(potential: Reals, hamiltonian: Hamiltonian) -> float:
    """The same for the vertices of a potential."""
    ends = hamiltonian.site_types.widest.values[[0, -1]]
    return float(
        ends.mean() * potential.sum() + (np.ptp(ends) / 2 + potential_shift(hamiltonian.eta)) * np.abs(potential).sum()
    )


def _places_others(system: System) -> bool:
    is_usual = not system.fixed and system.bond_operators.are_plain
    if system.update.takes_any_terms:
        return False
    return system.update.flips_clusters or system.weighs_on_the_fly or not is_usual


def _read(tile: SweptTile) -> None:
    if _places_others(tile.system) and tile.system.potential is not None:
        span = tile.lines.ticks * tile.lines.tick_length
        tile.row["ceiling_of_potential"] += span * _ceiling_of(tile.view.geometry.potential, tile.system.hamiltonian)


def _exact_vertices(exact: Spectrum) -> float:
    ceiling = _ceiling(exact.hamiltonian) + _ceiling_of(exact.potential, exact.hamiltonian)
    return exact.beta * (ceiling - exact.energy - exact.eta * exact.order)


def _count(name: str, system: System, sums: Totals) -> Series:
    if name == "vertices" and _places_others(system):
        ceiling = system.beta * _ceiling(system.hamiltonian) + sums["ceiling_of_potential"]
        return np.asarray(ceiling - sums["diagonal_energy"] + sums["kinks"])
    return sums[name]


_SCALARS = {
    "worms": Scalar(
        "",
        exact=lambda exact: exact.beta * exact.eta * exact.order,
        effect=lambda run, event: event.worms,
        is_zero=lambda hamiltonian: hamiltonian.eta == 0,
    ),
    "kinks": Scalar(
        "",
        exact=lambda exact: -exact.beta * exact.kinetic + 0.0,
        effect=lambda run, event: event.kinks,
        is_zero=lambda hamiltonian: hamiltonian.hopping == 0,
        mode=True,
        traced=True,
    ),
    "vertices": Scalar(
        "",
        exact=_exact_vertices,
        effect=lambda run, event: event.action + event.kinks,
        is_zero=has_no_terms,
        traced=True,
        only=lambda simulation: "where all terms are on bonds" if simulation.hamiltonian.is_general else "",
    ),
}
FAMILY = Family(
    scalars=_SCALARS,
    series={name: Recorded(functools.partial(_count, name)) for name in _SCALARS},
    sums=dict.fromkeys((*_SCALARS, "ceiling_of_potential"), ()),
    read=_read,
)
