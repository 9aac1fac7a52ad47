"""Which parts of a tile's worldlines lie in the views of other tiles."""

import itertools
from collections.abc import Iterator

import numpy as np

from pmwa_dask._domains.view import View, kept_with_view
from pmwa_dask._domains.walls import Overlap, boxes
from pmwa_dask._ndarrays import Integers, Truths
from pmwa_dask._simulation.layout import TIME, Index, Layout, Walls
from pmwa_dask._updates.clusters.faces import MOST_TILES_APART


def _offsets_along(layout: Layout, axis: int) -> range:
    most = (MOST_TILES_APART if layout.is_thin(axis) else 1) if layout.divided[axis] else 0
    return range(-most, most + 1)


def offsets_to_halos(layout: Layout) -> Iterator[Index]:
    """From a tile to all that it may send to, wherever the walls stand."""
    return itertools.product(*(_offsets_along(layout, axis) for axis in range(TIME)), [0])


def _overlaps(layout: Layout, axis: int, walls: Index, tile: int, halo: int) -> Iterator[Overlap]:
    """Of the cells that anchor a bond with an end in the tile."""
    low, high = walls[tile] - halo, walls[tile + 1]
    for offset in _offsets_along(layout, axis):
        laps, other = divmod(tile + offset, layout.tiles[axis])
        view_low = walls[other] + laps * layout.extent[axis] - halo
        view_high = walls[other + 1] + laps * layout.extent[axis] + halo
        first, end = max(low, view_low), min(high, view_high)
        if first < end:
            yield Overlap(offset, (first - low, end - first, first - view_low, high + halo - low, view_high - view_low))


def boxes_of_halos(view: View, walls: Walls, tile: Index) -> tuple[list[Index], Integers]:
    """The offset of each other tile, and the box that goes there."""
    layout = view.system.layout
    along = (tuple(_overlaps(layout, axis, walls[axis], tile[axis], view.halo[axis])) for axis in range(TIME))
    offsets, found = boxes(tuple(along))
    others = [number for number, offset in enumerate(offsets) if any(offset)]
    return [(*offsets[number], 0) for number in others], found[others]


@kept_with_view
def counted_and_sent(view: View) -> tuple[Truths, Truths]:
    """By slot: whether its end a is the tile's own; and whether other tiles may then see it too."""
    geometry = view.geometry
    is_counted = geometry.is_own[geometry.slots["a"]]
    cells = view.cells()
    is_inner = view.inside(cells, view.halo) & view.inside(cells + view.halo)
    return is_counted, is_counted & ~np.repeat(is_inner, geometry.slots_per_cell)
