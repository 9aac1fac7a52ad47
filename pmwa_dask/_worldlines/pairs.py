"""What the controls need to know of a *pair*: a hop along a bond and the hop back, with nothing else on its sites."""

from typing import Final

import numpy as np

from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import SiteTypes
from pmwa_dask._ndarrays import Reals, Records
from pmwa_dask._worldlines.bond_operators import BondKind
from pmwa_dask._worldlines.kernels.tables import LONGEST_ACTION
from pmwa_dask._worldlines.weights import Weights

PAIR: Final = np.dtype([(name, np.float64) for name in ("weight", "cutoff", "coupling", "energy")])
"""Of a bond in given states: the weights of its two hops, squared and summed; one over the length of the longest
pair that counts; its coupling and its energy. The first two are 0 where nothing can hop."""

LONGEST_IN_HOPS: Final = 2.5
LEAST_CUTOFF: Final = 1e-100


def field_range(hamiltonian: Hamiltonian) -> float:
    """How much the couplings to their neighbours can set two sites apart."""
    fields = np.zeros((2, hamiltonian.lattice.sites_per_cell))
    for bond in hamiltonian.bonds:
        np.add.at(fields[int(bond.coupling > 0)], [bond.site_a, bond.site_b], abs(bond.coupling))
    return float(fields.max(axis=1).sum()) * (hamiltonian.states - 1) * (1 + hamiltonian.spread)


def _up_and_down(steps: Reals) -> tuple[Reals, Reals]:
    """From a value for each step between states: by state, that of the step up and that of the step down."""
    return np.r_[steps, 0], np.r_[0, steps]


def pair_table(site_types: SiteTypes, kind: BondKind, weights: Weights, fields: float | None) -> Records:
    """By the states of ends a and b. `fields` is the lattice's `field_range`, or None if no pair counts."""
    table = np.zeros(weights.energy.shape, PAIR)
    table["energy"] = weights.energy
    table["coupling"] = weights.coupling
    if fields is None or not weights.hopping:
        return table
    a, b = (site_types.types[site_type] for site_type in kind.site_types)
    up_a, down_a = _up_and_down(a.raising**2)
    up_b, down_b = _up_and_down(b.raising**2)
    to_a, to_b = np.outer(up_a, down_b), np.outer(down_a, up_b)
    table["weight"] = weights.hopping**2 * (to_a + to_b)

    gain_a, loss_a = _up_and_down(np.diff(a.onsite))
    gain_b, loss_b = _up_and_down(np.diff(b.onsite))
    cost_to_a = np.where(to_a > 0, np.subtract.outer(gain_a, loss_b), 0.0)
    cost_to_b = np.where(to_b > 0, -np.subtract.outer(loss_a, gain_b), 0.0)
    dearest = np.maximum(cost_to_a, cost_to_b) + fields - abs(weights.coupling)
    cutoff = np.maximum(dearest / LONGEST_ACTION, np.sqrt(table["weight"]) / LONGEST_IN_HOPS)
    table["cutoff"] = np.maximum(cutoff, LEAST_CUTOFF)
    return table
