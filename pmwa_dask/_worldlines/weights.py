"""The weights of bond vertices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._model.bonds import bond_energies
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_sizes
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._ndarrays import Reals, Truths
from pmwa_dask._worldlines.bond_operators import BondKind, bond_operators_of
from pmwa_dask._worldlines.kernels import vertices as vx


class Weights(NamedTuple):
    """Of one kind of bond. Matrices are by the states of ends a and b."""

    hopping: float  # with the Marshall signs, so never negative
    coupling: float
    energy: Reals  # with the bond's share of the one-site terms
    diagonal: Reals

    @property
    def ceiling(self) -> float:
        """The constant that a diagonal vertex's weight and the bond's energy add up to."""
        return float((self.energy + self.diagonal).max())


class Split(NamedTuple):
    """Of a site's energy, into what its bonds carry and what heads weigh on the fly. Arrays are by state."""

    on_the_fly: Reals
    element: float  # a usual kink's weight, over the hopping
    usual: Truths


Splits = Sequence[Split] | None
"""By site type."""


def _unsplit(site: SiteType) -> Split:
    return Split(np.zeros(site.states), float(site.raising.max()) ** 2, np.ones(site.states, bool))


def weights_of(
    site_types: SiteTypes, kind: BondKind, eta: float, presence: int = vx.PRESENT, splits: Splits = None
) -> Weights:
    """A diagonal weight is a constant minus the energy that the bond carries.

    Kinks are born from diagonal vertices, so the smallest weight stays well above zero. If the energy is the
    same in all states, half a kink's weight is the least shift that frees the heads from bouncing.

    At eta = 0 the heads' paths are measured, so a head must reach every configuration with two worms. Vertices are
    placed only between loops, so each that such a configuration can have must also occur in the closed ones. There
    the smallest weight stays a fair part of the largest `step`, the energy of one particle, however weak the hopping.
    """
    if presence == vx.ABSENT:
        kind = kind._replace(hopping=0.0, coupling=0.0, table=())
    type_a, type_b = kind.site_types
    a, b = site_types.types[type_a], site_types.types[type_b]
    of_a, of_b = (splits[type_a], splits[type_b]) if splits else (_unsplit(a), _unsplit(b))

    def with_shares(on_a: Reals, on_b: Reals) -> Reals:
        parts_a, parts_b = kind.parts
        shares = np.add.outer(on_a / parts_a, on_b / parts_b)
        return np.asarray(shares + bond_energies(a, b, kind.coupling, kind.table))

    carried = with_shares(a.onsite - of_a.on_the_fly, b.onsite - of_b.on_the_fly)
    usual = carried[np.ix_(of_a.usual, of_b.usual)]
    kink = kind.hopping * math.sqrt(of_a.element * of_b.element)
    least = max(kink / 2 - float(np.ptp(usual)) / 2, kink / (2 if splits else 8))
    if eta == 0:
        step = max(float(np.abs(np.diff(usual, axis=axis)).max()) for axis in range(2))
        least = max(least, step / 4 - kink)
    return Weights(kind.hopping, kind.coupling, with_shares(a.onsite, b.onsite), carried.max() - carried + least)


def diagonal_rate(hamiltonian: Hamiltonian, splits: Splits, chances: Sequence[Reals]) -> float:
    """Roughly, the diagonal vertices per site and unit time, if each site type has these chances of its states."""
    operators = bond_operators_of(hamiltonian)
    strengths = np.bincount(operators.numbers, operators.mean_strengths)
    per_cell = 0.0
    for number, kind in operators.kinds.items():
        type_a, type_b = kind.site_types
        diagonal = weights_of(hamiltonian.site_types, kind, hamiltonian.eta, splits=splits).diagonal
        per_cell += strengths[number] * float(chances[type_a] @ diagonal @ chances[type_b])
    rate = per_cell / hamiltonian.lattice.sites_per_cell
    if not splits:
        rate += sum(potential_sizes(hamiltonian).values()) * (hamiltonian.states - 1 + potential_shift(hamiltonian.eta))
    return float(rate) * (1 - hamiltonian.dilution)


def potential_shift(eta: float) -> float:
    """The least weight of a potential's vertex, in units of the potential. `weights_of` says why eta = 0 needs one."""
    return 0.0 if eta else 0.5
