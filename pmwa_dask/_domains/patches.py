"""Which domain measures which cells for `[measure]`, and how the tiles' probes get there.

Tiles move with the walls, but stay near where they began. A domain's patch is the box in which its tiles began. Of
domains above one another in time, the lowest has it.
"""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._domains.walls import home_of, slack
from pmwa_dask._lattice.patch import Patch
from pmwa_dask._ndarrays import Integers
from pmwa_dask._simulation.layout import TIME, Index, Walls


def homes_of(system: System, walls: Walls) -> Index:
    return tuple(home_of(system.layout, walls, axis) for axis in range(TIME))


@lru_cache(maxsize=256)
def patch_at(system: System, homes: Index, position: Index) -> Patch:
    """Of the domains at that position in space."""
    layout = system.layout
    corner = []
    widths = []
    for axis, (home, index) in enumerate(zip(homes, position, strict=True)):
        low, high = (layout.walls[axis][step * layout.tiles_per_domain[axis]] for step in (index, index + 1))
        corner.append(low + home if layout.domains[axis] > 1 else low)
        widths.append(high - low)
    return Patch(system.lattice, tuple(corner), tuple(widths), (system.probes.margin,) * TIME)


def _steps_along(system: System, axis: int) -> set[int]:
    layout = system.layout
    count = system.layout.domains[axis]
    narrowest = layout.extent[axis] // count
    cells_down = cells_up = system.probes.margin + slack(layout, axis)
    if not system.update.wall_vertices:  # walls that move no more may have moved before a checkpoint
        cells_up += layout.widest(axis) - 1 + layout.reach[axis]
    steps_down = min(math.ceil(cells_down / narrowest), count)
    steps_up = min(math.ceil(cells_up / narrowest), count)
    return {step % count for step in range(-steps_down, steps_up + 1)}


@lru_cache(maxsize=8)
def steps_to_patches(system: System) -> list[Index]:
    """In space, from a domain to each whose patch may hold sites of its tiles."""
    return list(itertools.product(*(sorted(_steps_along(system, axis)) for axis in range(TIME))))


def shares(
    system: System, walls: Walls, tile: Index, along: list[Integers]
) -> Iterator[tuple[int, Patch, list[Integers]]]:
    """For a box of a tile's cells: each domain whose patch holds some, that patch, and their positions in it."""
    layout = system.layout
    homes = homes_of(system, walls)
    own = np.floor_divide(tile, layout.tiles_per_domain)[:TIME]
    for position in ((own + steps_to_patches(system)) % layout.domains[:TIME]).tolist():
        patch = patch_at(system, homes, tuple(position))
        positions = [patch.positions(axis, coordinates) for axis, coordinates in enumerate(along)]
        if all(found.max() >= 0 for found in positions):
            yield int(np.ravel_multi_index((*position, 0), layout.domains)), patch, positions
