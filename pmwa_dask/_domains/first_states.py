"""The straight worldlines that the tiles of a new chain draw from its start."""

import functools
from collections.abc import Iterable

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._lattice.patch import cells_of
from pmwa_dask._model.filling import MOST_FIXED, FixedNumber, highest_states
from pmwa_dask._ndarrays import Bytes, Integers, Reals


def first_chances(system: System, cells: Integers) -> tuple[Reals, Bytes]:
    """Those of its start, among the states that each site has; and the highest of those."""
    tops = highest_states(system.hamiltonian, cells)
    exists = np.arange(system.site_types.states) <= tops[..., None]
    chances = np.where(exists, system.start(cells), 0.0)
    chances[~chances.any(axis=-1), 0] = 1.0
    return chances, tops


@functools.lru_cache(maxsize=MOST_FIXED)
def quotas_of(system: System, number: FixedNumber) -> Integers:
    """The part of a fixed number that each tile starts with: near the mean of its start, by position."""
    walls = system.layout.walls[:AXES]
    states = np.arange(system.site_types.states)
    means, most = np.zeros((2, *system.layout.tiles[:AXES]))
    for index in np.ndindex(*means.shape):
        cells = cells_of([np.arange(axis[i], axis[i + 1]) for axis, i in zip(walls, index, strict=True)])
        chances, tops = (each.take(number.sites, axis=1) for each in first_chances(system, cells))
        means[index] = (chances @ states / chances.sum(axis=-1)).sum()
        most[index] = tops.sum()
    lacking = number.particles - means.sum()
    room = most - means if lacking > 0 else means
    totals = np.rint((means + lacking * room / (room.sum() or 1.0)).cumsum() + 1e-6).astype(np.int64)
    return np.reshape(np.diff(totals, prepend=0), means.shape)


def drawn_states(chances: Reals, tops: Bytes, seed: np.random.SeedSequence, quotas: Iterable[FixedNumber]) -> Integers:
    """A state for each site, in the order of the cells.

    To make up a quota, particles come or go where that is likeliest; where it is nowhere likely, at the first sites.
    """
    chances = chances.reshape(-1, chances.shape[-1])
    sums = chances.cumsum(axis=1)
    random = np.random.SFC64(seed)
    sites = np.arange(len(chances))

    def uniform() -> Reals:
        return np.asarray((random.random_raw(len(sums)) >> np.uint64(11)) * 2.0**-53)

    states = (sums[:, :-1] <= (uniform() * sums[:, -1])[:, None]).sum(axis=1)
    for quota in quotas:
        counts = np.isin(sites % tops.shape[1], quota.sites)
        while lacking := quota.particles - int(states[counts].sum()):
            step = 1 if lacking > 0 else -1
            padded = np.pad(chances * uniform()[:, None], ((0, 0), (1, 1)), constant_values=-1)
            liking = np.where(counts & (states + step <= tops.ravel()), padded[sites, states + step + 1], -1)
            chosen = np.argsort(-liking, kind="stable")[: min(abs(lacking), np.count_nonzero(liking >= 0))]
            assert len(chosen), "the tile has no room for its particles"
            states[chosen] += step
    return np.asarray(states)
