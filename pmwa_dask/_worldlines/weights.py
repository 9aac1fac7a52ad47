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

    hopping: float  # after the rotation
    coupling: float
    energy: Reals  # with the bond's share of the one-site terms
    diagonal: Reals

    @property
    def ceiling(self) -> float:
        """The constant that a diagonal vertex's weight and the bond's energy add up to."""
        return float((self.energy + self.diagonal).max())


class Split(NamedTuple):
    """Of a site's energy, between its bonds and its legs. Arrays are by state."""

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

    Kinks are born from diagonal vertices, so the smallest weight stays well above zero. With no spread in
    the energy, half a kink's weight is the least shift that frees the heads from bouncing.

    At eta = 0 the heads' paths are measured, so a head must reach every configuration with two worms. Vertices are
    placed only between loops, so each that such a configuration can have must also occur in the closed ones. There
    the smallest weight stays a fair part of the largest `step`, the energy of one particle, however weak the hopping.
    """
    hopping, coupling, table = kind[:3] if presence == vx.PRESENT else (0.0, 0.0, ())
    a, b = (site_types.types[site_type] for site_type in kind.site_types)
    of_a, of_b = (
        splits[site_type] if splits else _unsplit(site_types.types[site_type]) for site_type in kind.site_types
    )

    def with_shares(on_a: Reals, on_b: Reals) -> Reals:
        return np.asarray(
            np.add.outer(on_a / kind.parts[0], on_b / kind.parts[1]) + bond_energies(a, b, coupling, table)
        )

    carried = with_shares(a.onsite - of_a.on_the_fly, b.onsite - of_b.on_the_fly)
    kink = hopping * math.sqrt(of_a.element * of_b.element)
    spread = float(np.ptp(common := carried[np.ix_(of_a.usual, of_b.usual)]))
    step = max(float(np.abs(np.diff(common, axis=axis)).max()) for axis in range(2))
    least = max(kink / 2 - spread / 2, kink / (2 if splits else 8), 0.0 if eta else step / 4 - kink)
    return Weights(hopping, coupling, with_shares(a.onsite, b.onsite), carried.max() - carried + least)


def diagonal_rate(hamiltonian: Hamiltonian, splits: Splits, chances: Sequence[Reals]) -> float:
    """Roughly, the diagonal vertices per site and unit time, if each site type has these chances of its states."""
    site_types, eta = hamiltonian.site_types, hamiltonian.eta
    bond_operators, total = bond_operators_of(hamiltonian), 0.0
    strengths = np.bincount(bond_operators.numbers, bond_operators.mean_strengths)
    for number, kind in bond_operators.kinds.items():
        diagonal = weights_of(site_types, kind, eta, splits=splits).diagonal
        total += strengths[number] * float(chances[kind.site_types[0]] @ diagonal @ chances[kind.site_types[1]])
    of_potential = (
        0.0 if splits else sum(potential_sizes(hamiltonian).values()) * (site_types.states - 1 + potential_shift(eta))
    )
    return float(total / hamiltonian.lattice.sites_per_cell + of_potential) * (1 - hamiltonian.dilution)


def potential_shift(eta: float) -> float:
    """The least weight of a potential's vertex, in units of the potential. `weights_of` says why eta = 0 needs one."""
    return 0.0 if eta else 0.5


def had_vanishing_weights(hamiltonian: Hamiltonian) -> bool:
    """Whether the tables of format versions 1 to 3, which lacked those shifts, could mislead heads at eta = 0.

    That takes a bond with little or no hopping, or a potential. A trap's vertices vanish only at the cut-off nmax.
    """
    site_types, kinds = hamiltonian.site_types, bond_operators_of(hamiltonian).kinds.values()
    if hamiltonian.eta:
        return False
    harmless = "trap" if site_types.past_cut_off is not None and hamiltonian.potential.trap > 0 else ""
    if any(size for key, size in potential_sizes(hamiltonian).items() if key != harmless):
        return True
    least = [[weights_of(site_types, kind, eta).diagonal.min() for eta in (1.0, 0.0)] for kind in kinds]
    return any(old < new / 16 for old, new in least)
