"""Moving walls: where they go each sweep, and which part of each old tile a new tile needs."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pmwa_dask._domain.layout import TIME, Index, Layout
from pmwa_dask._domain.tile import Walls
from pmwa_dask._kernels.rng import Stream, draw
from pmwa_dask._ndarrays import Integers


class Overlap(NamedTuple):
    """Along one axis, a part of an old tile that lies in the view of a new one."""

    offset: int  # from the old tile to the new one, before wrapping round
    row: tuple[int, ...]  # the columns of a box in `strips`


@lru_cache(maxsize=32)
def _shifts(layout: Layout, axis: int) -> range:
    """Far enough to free what the wall has pinned.

    There are always two or more in a row, so that the walls of all axes reach every combination of
    positions. With one shift per axis they would run along a diagonal, and some bonds would never be free.
    """
    narrowest = layout.extent[axis] // layout.tiles[axis]
    return range(narrowest // 4, max(1, narrowest // 2) + 1)


def _is_thin(layout: Layout, axis: int) -> bool:
    """Whether no tile has room for its frozen layer and a free bond along this axis."""
    return axis != TIME and layout.extent[axis] <= 2 * layout.reach[axis] * layout.tiles[axis]


@lru_cache(maxsize=32)
def _shifted(layout: Layout, axis: int, origin: int) -> Index:
    """The domains of a process share it, or their work would grow with the square of their number."""
    return tuple(origin + wall for wall in layout.walls[axis])


def move_walls(layout: Layout, walls: Walls, stream: Stream) -> Walls:
    """The next walls. Every domain has its own copy of `stream`, and so finds the same ones.

    Positions only grow. Along a thin axis each wall also lies at random on either side of its cell, so
    that every tile is sometimes wide enough for hopping; the first wall carries the origin.
    """
    moved = []
    for axis, old in enumerate(walls):
        if not layout.divided[axis]:
            moved.append(old)
            continue
        shifts, base = _shifts(layout, axis), layout.walls[axis]
        origin = old[0] + shifts[int(draw(stream) * len(shifts))]
        if _is_thin(layout, axis):
            nudges = [int(draw(stream) < 0.5) for _ in base[1:]]
            nudged = zip(base, nudges + nudges[:1], strict=True)
            moved.append(tuple(origin + wall + nudge - nudges[0] for wall, nudge in nudged))
        else:
            moved.append(_shifted(layout, axis, origin))
    return tuple(moved)


@lru_cache(maxsize=32)
def offsets_reached(layout: Layout, axis: int) -> range:
    """The values that `Overlap.offset` can take along an axis."""
    if not layout.divided[axis]:
        return range(1)
    if _is_thin(layout, axis):
        return range(-4, 4)
    return range(-1, 2 if _shifts(layout, axis)[0] < (*layout.reach, 1)[axis] else 1)


def overlaps(layout: Layout, axis: int, old: Index, new: Index, tile: int) -> tuple[Overlap, ...]:
    """Where the cells or ticks of an old tile go, in ascending order."""
    count, period = layout.tiles[axis], layout.extent[axis]
    if count == 1:
        return (Overlap(0, (0, period, 0, period, period)),)
    halo = layout.reach[axis] if axis != TIME else 0
    low, high = old[tile], old[tile + 1]
    found = []
    for offset in offsets_reached(layout, axis):
        turns, other = divmod(tile + offset, count)
        view_low, view_high = new[other] + turns * period - halo, new[other + 1] + turns * period + halo
        first, end = max(low, view_low), min(high, view_high)
        if first < end:
            row = (first - low + halo, end - first, first - view_low, high - low + 2 * halo, view_high - view_low)
            found.append(Overlap(offset, row))
    return tuple(found)


@lru_cache(maxsize=4096)
def boxes(along_axes: tuple[tuple[Overlap, ...], ...]) -> tuple[list[Index], Integers]:
    """Every combination of the overlaps along the axes of space: its offsets, and its box."""
    combinations = list(itertools.product(*along_axes))
    offsets = [tuple(overlap.offset for overlap in combination) for combination in combinations]
    return offsets, np.array([[overlap.row for overlap in combination] for combination in combinations], np.int64)
