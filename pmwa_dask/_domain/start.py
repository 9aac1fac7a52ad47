"""The straight worldlines that a new chain starts from."""

import functools
from collections.abc import Callable

import numpy as np

from pmwa_dask._later import Job, System
from pmwa_dask._models.kind import states_of
from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._physics.lattice import AXES, Lattice, Signs
from pmwa_dask._physics.patch import cells_of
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


@functools.lru_cache(maxsize=4)
def quotas_of(system: System) -> Integers:
    """In the canonical ensemble, the particles that each tile starts with: near the mean of its start, by position."""
    assert system.particles is not None
    walls, top = system.layout.walls[:AXES], system.model.states - 1
    means, most = np.zeros((2, *system.layout.tiles[:AXES]))
    for index in np.ndindex(*means.shape):
        chances = system.start(cells_of([np.arange(*axis[i : i + 2]) for axis, i in zip(walls, index, strict=True)]))
        means[index], most[index] = (
            (chances @ np.arange(top + 1) / chances.sum(axis=-1)).sum(),
            top * chances[..., 0].size,
        )
    lacking = system.particles - means.sum()
    room = most - means if lacking > 0 else means
    totals = np.rint((means + lacking * room / (room.sum() or 1.0)).cumsum() + 1e-6).astype(np.int64)
    return np.reshape(np.diff(totals, prepend=0), means.shape)


def drawn_states(chances: Reals, seed: np.random.SeedSequence, total: int | None = None) -> Integers:
    """A state for each site, in the order of the cells.

    To make up a `total`, particles come or go where that is likeliest; where it is nowhere likely, at the first sites.
    """
    chances = chances.reshape(-1, chances.shape[-1])
    sums, random, sites = chances.cumsum(axis=1), np.random.SFC64(seed), np.arange(len(chances))

    def uniform() -> Reals:
        return np.asarray((random.random_raw(len(sums)) >> np.uint64(11)) * 2.0**-53)

    states = (sums[:, :-1] <= (uniform() * sums[:, -1])[:, None]).sum(axis=1)
    while total is not None and (lacking := total - int(states.sum())):
        step = 1 if lacking > 0 else -1
        liking = np.pad(chances * uniform()[:, None], ((0, 0), (1, 1)), constant_values=-1)[sites, states + step + 1]
        chosen = np.argsort(-liking, kind="stable")[: min(abs(lacking), np.count_nonzero(liking >= 0))]
        assert len(chosen), "the tile has no room for its particles"
        states[chosen] += step
    return np.asarray(states)
