"""Moving walls: where they go each sweep, and which part of each old tile a new tile needs."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Integers
from pmwa_dask._simulation.layout import TIME, Index, Layout, Walls
from pmwa_dask._worldlines.kernels.rng import Stream, draw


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


def _displacement(layout: Layout, walls: Walls, axis: int) -> int:
    """Along an axis that is not thin, wall i lies at (i length + displacement) // count."""
    return sum(walls[axis][:-1]) - sum(layout.walls[axis][:-1])


def home_of(layout: Layout, walls: Walls, axis: int) -> int:
    """The first wall stays within a tile above this. It is 0, unless a checkpoint brought walls from elsewhere."""
    if layout.is_thin(axis):
        return walls[axis][0] - walls[axis][0] % layout.widest(axis)
    return _displacement(layout, walls, axis) // layout.extent[axis] * layout.extent[axis] // layout.tiles[axis]


@lru_cache(maxsize=32)
def _displaced(layout: Layout, axis: int, displacement: int) -> Index:
    """The domains of a process share it, or their work would grow with the square of their number."""
    length = layout.extent[axis]
    count = layout.tiles[axis]
    return tuple((index * length + displacement) // count for index in range(count + 1))


def is_even(layout: Layout) -> bool:
    """Whether each wall in space is as likely to stand at one cell as at any other."""
    return not any(layout.divided[axis] and layout.is_thin(axis) for axis in range(TIME))


def move_walls(layout: Layout, walls: Walls, stream: Stream) -> Walls:
    """The next walls. Every domain has its own copy of `stream`, and so finds the same ones.

    Walls that have gone up by a whole tile step back by one, so each domain keeps to its own part of the lattice.
    Along a thin axis each wall also lies at random on either side of its cell, so that every tile is sometimes wide
    enough for hopping; the first wall carries the origin.
    """
    moved = []
    for axis, old in enumerate(walls):
        if not layout.divided[axis]:
            moved.append(old)
            continue
        shifts = _shifts(layout, axis)
        length = layout.extent[axis]
        count = layout.tiles[axis]
        shift = shifts[int(draw(stream) * len(shifts))]
        if layout.is_thin(axis):
            origin = home_of(layout, walls, axis) + (old[0] + shift) % layout.widest(axis)
            even = _displaced(layout, axis, origin * count + int(draw(stream) * count))
            nudges = [int(draw(stream) < 0.5) for _ in range(count)]
            new = tuple(wall + nudge - nudges[0] for wall, nudge in zip(even, nudges + nudges[:1], strict=True))
        else:
            laps, displacement = divmod(_displacement(layout, walls, axis), length)
            new = _displaced(layout, axis, laps * length + (displacement + shift * count) % length)
        moved.append(new)
    return tuple(moved)


def _halo(layout: Layout, axis: int) -> int:
    return 0 if axis == TIME else layout.reach[axis]


def slack(layout: Layout, axis: int) -> int:
    """How much further than the first wall another can move."""
    by_rounding = 1 if layout.extent[axis] % layout.tiles[axis] else 0
    by_nudges = 2 if layout.is_thin(axis) else 0
    return by_rounding + by_nudges


@lru_cache(maxsize=32)
def offsets_reached(layout: Layout, axis: int) -> range:
    """The values that `Overlap.offset` can take along an axis."""
    if not layout.divided[axis]:
        return range(1)
    shifts = _shifts(layout, axis)
    narrowest = layout.extent[axis] // layout.tiles[axis]
    beyond = slack(layout, axis) + _halo(layout, axis)
    up, down = shifts[-1] + beyond, layout.widest(axis) - max(shifts[0], 1) + beyond
    return range(-up // narrowest, -(-down // narrowest) + 1)


def overlaps(layout: Layout, axis: int, old: Index, new: Index, tile: int) -> tuple[Overlap, ...]:
    """Where the cells or ticks of an old tile go, in ascending order."""
    count = layout.tiles[axis]
    period = layout.extent[axis]
    if not layout.divided[axis]:
        return (Overlap(0, (0, period, 0, period, period)),)
    halo = _halo(layout, axis)
    low, high = old[tile], old[tile + 1]
    found = []
    for offset in offsets_reached(layout, axis):
        laps, other = divmod(tile + offset, count)
        view_low = new[other] + laps * period - halo
        view_high = new[other + 1] + laps * period + halo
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
