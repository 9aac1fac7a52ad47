"""Fill tiles from another run's configuration.

Ticks are fractions of beta, so a configuration stretches to another beta as it is. Events belong to the
cell that anchors them, so copies of a periodic lattice laid side by side join up without a seam.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from pmwa_dask._domain.layout import TIME, Index
from pmwa_dask._domain.system import System
from pmwa_dask._domain.tile import Tile, Walls
from pmwa_dask._domain.view import halo_of
from pmwa_dask._kernels.events import SLOT_BITS
from pmwa_dask._kernels.strips import cut_strips, join_strips
from pmwa_dask._physics.vertices import MOVE_BITS, MOVE_MASK, STAY


def _sources(walls: Index, halo: int, low: int, high: int) -> Iterator[tuple[int, Index]]:
    """The old tiles that cover the positions from `low` to `high`, each with its row of a box."""
    period, position = walls[-1] - walls[0], low
    while position < high:
        there = (position - walls[0]) % period + walls[0]
        tile = bisect.bisect_right(walls, there) - 1
        length = min(walls[tile + 1] - there, high - position)
        width = walls[tile + 1] - walls[tile] + 2 * halo
        yield tile, (there - walls[tile] + halo, length, position - low, width, high - low)
        position += length


def refill(tile: Tile, old: System, old_walls: Walls, old_tile: Callable[[Index], Tile]) -> None:
    """Replace the worldlines of a tile that has not been swept yet."""
    system = tile.view.system
    along = [
        list(_sources(theirs, old_halo, ours[index] - halo, ours[index + 1] + halo))
        for theirs, old_halo, ours, halo, index in zip(
            old_walls, (*halo_of(old), 0), system.layout.walls, (*tile.view.halo, 0), tile.index, strict=True
        )
    ]
    strips = []
    for combination in itertools.product(*along):
        index, rows = zip(*combination, strict=True)
        source, box = old_tile(index), np.array(rows, np.int64)
        strips += cut_strips(source.bottom, source.events, source.view.geometry, box[None, :TIME], box[TIME:])
    tile.bottom, events = join_strips(np.concatenate(strips), tile.view.sites)
    # Diagonal vertices are redrawn anyway, and what happens in the halo alone is not this tile's to keep.
    geometry = tile.view.geometry
    slots = geometry.slots[(events >> MOVE_BITS) & (2**SLOT_BITS - 1)]
    own = np.isin(slots["a"], geometry.own_sites) | np.isin(slots["b"], geometry.own_sites) | slots["owned"]
    tile.events = events[own & (events & MOVE_MASK != STAY)]
