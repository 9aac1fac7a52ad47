"""The weights of bond vertices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._physics import vertices as vx
from pmwa_dask._physics.lattice import Bond, Lattice
from pmwa_dask._physics.model import Model


class Weights(NamedTuple):
    """Of one kind of bond. Matrices are by the states of ends a and b."""

    hopping: float  # after the rotation
    coupling: float
    energy: NDArray[np.float64]  # with the bond's share of the one-site terms
    diagonal: NDArray[np.float64]

    @property
    def ceiling(self) -> float:
        """The constant that a diagonal vertex's weight and the bond's energy add up to."""
        return float((self.energy + self.diagonal).max())


def weights_of(model: Model, lattice: Lattice, bond: Bond, presence: int = vx.PRESENT) -> Weights:
    """A diagonal weight is a constant minus the energy.

    Kinks are born from diagonal vertices, so the smallest weight stays well above zero. With no spread in
    the energy, half a kink's weight is the least shift that frees the heads from bouncing.
    """
    hopping, coupling = (abs(bond.hopping), bond.coupling) if presence == vx.PRESENT else (0.0, 0.0)
    shares = (model.onsite / lattice.coordination[site] for site in (bond.site_a, bond.site_b))
    energy = np.add.outer(*shares) + coupling * np.outer(model.values, model.values)
    kink, spread = hopping * float(model.raising.max()) ** 2, float(np.ptp(energy))
    return Weights(hopping, coupling, energy, energy.max() - energy + max(kink / 2 - spread / 2, kink / 8))


def kinds_of(lattice: Lattice) -> list[int]:
    """For each bond of a cell, its kind when it is present; the next is its kind when absent. Like bonds share them."""
    z = lattice.coordination
    keys = [(abs(bond.hopping), bond.coupling, z[bond.site_a], z[bond.site_b]) for bond in lattice.bonds]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return [vx.PRESENCES * numbers[key] for key in keys]


def most_states(lattice: Lattice) -> int:
    """As many as leave every type of vertex a number."""
    classes = vx.FIRST_BOND + vx.CLASSES_PER_KIND * (max(kinds_of(lattice)) + vx.PRESENCES)
    return int(((vx.TYPE_MASK + 1) / (classes * 2 * vx.MOVES)) ** 0.5)
