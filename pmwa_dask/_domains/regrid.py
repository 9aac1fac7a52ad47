"""Fill tiles from another run's configuration.

Ticks are fractions of beta, so a configuration stretches to another beta as it is. Events belong to the
cell that anchors them, so copies of a periodic lattice laid side by side join up without a seam.
"""

import bisect
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._domains.view import halo_of
from pmwa_dask._ndarrays import Records
from pmwa_dask._simulation.layout import TIME, Index, Walls
from pmwa_dask._worldlines.kernels.events import Events, States, unpack
from pmwa_dask._worldlines.kernels.packing import without_halo
from pmwa_dask._worldlines.kernels.strips import join_strips, split_into_strips
from pmwa_dask._worldlines.kernels.vertices import STAY


def _sources(walls: Index, halo: int, low: int, high: int, margin: int) -> Iterator[tuple[int, Index]]:
    """The old tiles that meet the positions from `low` to `high`, each with its row of a box.

    A tile counts with `margin` cells of its lower halo.
    """
    period = walls[-1] - walls[0]
    position = low
    while position < high + margin:
        there = (position - walls[0]) % period + walls[0]
        tile = bisect.bisect_right(walls, there) - 1
        start = position - there + walls[tile]
        width = walls[tile + 1] - walls[tile]
        first = max(low, start - margin)
        position = start + width
        length = min(position, high) - first
        yield tile, (first - start + halo, length, first - low, width + 2 * halo, high - low)


def _slots(tile: Tile, events: Events) -> Records:
    return tile.view.geometry.slots.take(unpack(events).slot)


def refill(tile: Tile, old: System, old_walls: Walls, old_tile: Callable[[Index], Tile]) -> Tile:
    """Replace the worldlines of a tile that has not been swept yet, and return it."""
    layout = tile.view.system.layout

    def gathered(margins: bool) -> tuple[States, Events]:
        along = [
            _sources(theirs, old_halo, ours[index] - halo, ours[index + 1] + halo, old_halo if margins else 0)
            for theirs, old_halo, ours, halo, index in zip(
                old_walls, (*halo_of(old), 0), layout.walls, (*tile.view.halo, 0), tile.index, strict=True
            )
        ]
        strips = []
        for combination in itertools.product(*along):
            index, rows = zip(*combination, strict=True)
            source = old_tile(index)
            box = np.array(rows, np.int64)
            events = source.events
            if old.update.wall_vertices:
                events = events[unpack(events).move != STAY]  # diagonal vertices are redrawn anyway
            if margins:
                events = events[_slots(source, events)["owned"]]
            slots = source.view.geometry.slots
            per_cell = source.view.geometry.slots_per_cell
            strips += split_into_strips(source.bottom, events, slots, per_cell, box[None, :TIME], box[TIME:])
        return join_strips(np.concatenate(strips), tile.view.sites)

    tile.bottom, events = gathered(margins=False)
    if old.update.wall_vertices:  # at a corner, the tile of a bond's anchor may hold neither end, nor its kinks
        _, events = gathered(margins=True)
    tile.events = without_halo(events, tile.view.geometry)
    return tile
