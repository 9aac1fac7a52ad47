"""Probes: what a tile knows of its sites at given ticks, which is all that correlation functions need.

A probe lies on an *interval*: the stretch of its site between two vertices, or ends of the tile. Each
of the interval's two ends is one word, `distance in ticks << 8 | state`, so the nearer end is the smaller.
"""

from typing import Final

import numpy as np

from pmwa_dask._ndarrays import Integers, Records
from pmwa_dask._worldlines.kernels.events import States, Worldlines, replay
from pmwa_dask._worldlines.kernels.graph import Graph, is_potential, state_above
from pmwa_dask._worldlines.kernels.jit import i64, kernel, no_alloc
from pmwa_dask._worldlines.kernels.tables import Tables

STATE_BITS: Final = 8
BELOW: Final = 0
ABOVE: Final = 1


@kernel
def states_at(lines: Worldlines, slots: Records, ticks: Integers) -> States:
    """By tick, in ascending order, and site."""
    found = np.empty((len(ticks), len(lines.bottom)), np.uint8)
    state = lines.bottom.copy()
    done = 0
    for row, tick in enumerate(ticks):
        done = replay(state, lines.events, slots, done, tick)
        for site in range(len(state)):
            found[row, site] = state[site]
    return found


@kernel
def ends_at(graph: Graph, tables: Tables, sites: Integers, ticks: Integers) -> Integers:
    """By tick, in ascending order, site and side. Of the vertices on one site, worms and cuts end nothing."""
    ends = np.empty((len(ticks), len(sites), 2), np.int64)
    for column, site in enumerate(sites):
        low = high = i64(graph.first_entry[site])
        top = i64(graph.first_entry[site + 1]) - 1
        for row, tick in enumerate(ticks):
            while graph.when[high] <= tick:
                low, high = high, high + 1
                while high < top and graph.partner[high] == high and not is_potential(graph.types[high], tables):
                    high += 1
            ends[row, column, BELOW] = (tick - graph.when[low]) << STATE_BITS | state_above(graph.types[low], tables)
            ends[row, column, ABOVE] = (graph.when[high] - tick) << STATE_BITS | tables.below[graph.types[high]]
    return ends


@no_alloc
def keep_nearest(whole: Integers, rows: Integers, sites: Integers, ends: Integers) -> None:
    """Merge a tile's ends into those of the lattice. The vertices of a frozen site lie in several tiles."""
    for i, row in enumerate(rows):
        for j, site in enumerate(sites):
            for side in range(2):
                whole[row, site, side] = min(whole[row, site, side], ends[i, j, side])
