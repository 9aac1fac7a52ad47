"""The patterns that a new chain can start from."""

import functools
from collections.abc import Callable

import numpy as np

from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._lattice.signs import Signs
from pmwa_dask._mean_field.product_states import product_states
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.filling import highest_states
from pmwa_dask._ndarrays import Integers, Reals

Start = Callable[[Integers], Reals]
"""From the coordinates of some cells to the chances of the states, by cell, site of the cell and state."""


def _chances(ensemble: Ensemble, initial: str, cells: Integers) -> Reals:
    if initial == "auto":
        return product_states(ensemble)[0](cells)
    hamiltonian = ensemble.hamiltonian
    per_cell = ensemble.lattice.sites_per_cell
    if initial == "random":
        return np.ones((len(cells), per_cell, hamiltonian.states))
    is_full = np.full((len(cells), per_cell), initial == "full")
    if initial == "checkerboard":
        is_full = (hamiltonian.sublattices or Signs((1,) * AXES, (1,) * per_cell)).of(cells) < 0
    return np.asarray(np.eye(hamiltonian.states)[np.where(is_full, highest_states(hamiltonian, cells), 0)])


def start_of(ensemble: Ensemble, initial: str) -> Start:
    """For a value of `run.initial`."""
    return functools.partial(_chances, ensemble, initial)
