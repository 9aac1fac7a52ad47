"""The straight worldlines that a new chain starts from."""

import functools
from collections.abc import Callable

import numpy as np

from pmwa_dask._later import Job
from pmwa_dask._models.kind import states_of
from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._physics.lattice import AXES, Lattice, Signs
from pmwa_dask._physics.product_states import product_states

Start = Callable[[Integers], Reals]
"""From the coordinates of some cells to the chances of the states, by cell, site of the cell and state."""


def _chances(job: Job, initial: str, cells: Integers) -> Reals:
    if initial == "auto":
        return product_states(job)[0](cells)
    lattice, states = Lattice.of(job), states_of(job)
    if initial == "random":
        return np.ones((len(cells), lattice.sites_per_cell, states))
    full = np.full((len(cells), lattice.sites_per_cell), initial == "full")
    if initial == "checkerboard":
        full = (lattice.sublattices or Signs((1,) * AXES, (1,) * lattice.sites_per_cell)).of(cells) < 0
    return np.asarray(np.eye(states)[full * (states - 1)])


def start_of(job: Job, initial: str) -> Start:
    """For a value of `run.initial`."""
    return functools.partial(_chances, job, initial)


def drawn_states(chances: Reals, seed: np.random.SeedSequence) -> Integers:
    """A state for each site, in the order of the cells."""
    sums = chances.reshape(-1, chances.shape[-1]).cumsum(axis=1)
    u = (np.random.SFC64(seed).random_raw(len(sums)) >> np.uint64(11)) * 2.0**-53
    return np.asarray((sums[:, :-1] <= (u * sums[:, -1])[:, None]).sum(axis=1))
