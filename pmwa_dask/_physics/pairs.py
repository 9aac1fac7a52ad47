"""What the controls need to know of a *pair*: a hop along a bond and the hop back, with nothing else on its sites."""

from typing import Final

import numpy as np

from pmwa_dask._models.kind import Model
from pmwa_dask._ndarrays import Records
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.weights import Weights

PAIR: Final = np.dtype([(name, np.float64) for name in ("weight", "cutoff", "coupling", "energy")])
"""Of a bond in given states: the weights of its two hops, squared and summed; one over the length of the longest
pair that counts; its coupling and its energy. The first two are 0 where nothing can hop."""

LONGEST_ACTION: Final = 10.0  # of a pair that counts
LONGEST_IN_HOPS: Final = 2.5
LEAST_CUTOFF: Final = 1e-100


def _field_range(model: Model, lattice: Lattice) -> float:
    """How much the couplings to their neighbours can set two sites apart."""
    fields = np.zeros((2, lattice.sites_per_cell))
    for bond in lattice.bonds:
        np.add.at(fields[int(bond.coupling > 0)], [bond.site_a, bond.site_b], abs(bond.coupling))
    return float(fields.max(axis=1).sum()) * (model.states - 1)


def pair_table(model: Model, lattice: Lattice, weights: Weights, free: bool) -> Records:
    """By the states of ends a and b."""
    table, squares = np.zeros(weights.energy.shape, PAIR), model.raising**2
    steps = np.diff(model.onsite)
    to_a = np.outer(np.r_[squares, 0], np.r_[0, squares])
    cost = np.where(to_a > 0, np.subtract.outer(np.r_[steps, 0], np.r_[0, steps]), 0.0)
    table["energy"], table["coupling"] = weights.energy, weights.coupling
    if free and weights.hopping:
        table["weight"] = weights.hopping**2 * (to_a + to_a.T)
        dearest = np.maximum(cost, cost.T) + _field_range(model, lattice) - abs(weights.coupling)
        cutoff = np.maximum(dearest / LONGEST_ACTION, np.sqrt(table["weight"]) / LONGEST_IN_HOPS)
        table["cutoff"] = np.maximum(cutoff, LEAST_CUTOFF)
    return table
