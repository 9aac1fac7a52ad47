"""How space-time is divided into domains, and each domain into tiles.

Axes 0 to 2 are space, measured in cells; axis 3 is imaginary time, measured in ticks. The tiles of all
domains form one grid, and a domain is a box in it.
"""

from __future__ import annotations

import itertools
import math
import operator
from dataclasses import dataclass
from functools import cached_property

from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._model.ensemble import Ensemble

TIME = AXES
TICKS = 2**36
"""Ticks in beta."""
VIEWS_KEPT = 64  # by a process
WHOLE_VIEWS_KEPT = 2  # those of a whole lattice: they are large, and each point, field and extra chain has its own
ROOMY = 20  # a tile's width, in the reach of a bond

Index = tuple[int, ...]
Walls = tuple[Index, ...]
"""For each axis, the position of each tile's lower wall, and then that of the first again, one period on."""


def padded(counts: Index) -> Index:
    """From one for each axis that is used and then time, to one for each of the four axes."""
    return counts[:-1] + (1,) * (AXES + 1 - len(counts)) + counts[-1:]


@dataclass(frozen=True)
class Layout:
    extent: Index
    domains: Index
    tiles_per_domain: Index
    reach: Index  # of the bonds, along each axis of space
    tiles: Index  # along each axis, over all domains
    divided: tuple[bool, ...]  # whether each axis has walls

    @classmethod
    def of(cls, ensemble: Ensemble, domains: Index, tiles_per_domain: Index) -> Layout:
        """Each has a count for each axis that is used, and then for time.

        An axis that holds the winding at zero has a wall even with one tile.
        """
        domains, per_domain = padded(domains), padded(tiles_per_domain)
        tiles = tuple(map(operator.mul, domains, per_domain))
        divided = tuple(n > 1 or unwound for n, unwound in zip(tiles, (*ensemble.unwound_axes, False), strict=True))
        return cls((*ensemble.lattice.size, TICKS), domains, per_domain, ensemble.hamiltonian.reach, tiles, divided)

    @property
    def has_walls(self) -> bool:
        return any(self.divided)

    @cached_property
    def walls(self) -> Walls:
        """For each axis, the lower wall of each tile and then the end of the axis, before any shift."""
        return tuple(
            tuple(index * length // count for index in range(count + 1))
            for length, count in zip(self.extent, self.tiles, strict=True)
        )

    @cached_property
    def is_roomy(self) -> bool:
        """Whether its tiles span beta and are so wide that most of each is far from a wall."""
        widths = zip(self.extent, self.tiles, self.reach, self.divided, strict=False)
        return not self.divided[TIME] and all(n // count >= ROOMY * reach for n, count, reach, cut in widths if cut)

    def is_thin(self, axis: int) -> bool:
        """Whether no tile has room for its frozen layer and a free bond along this axis."""
        return axis != TIME and self.extent[axis] <= 2 * self.reach[axis] * self.tiles[axis]

    def widest(self, axis: int) -> int:
        """The most that a tile spans along this axis, wherever the walls are."""
        return -(-self.extent[axis] // self.tiles[axis]) + self.is_thin(axis)

    @property
    def free_widths(self) -> Index:
        """For each axis of space, the most cells in a row that no wall freezes."""
        return tuple(self.widest(axis) - self.reach[axis] * self.divided[axis] for axis in range(TIME))

    @property
    def domain_count(self) -> int:
        return math.prod(self.domains)

    def domain_index(self, number: int) -> Index:
        """Domains are numbered in C order, so that runs of numbers are neighbours."""
        index = []
        for count in reversed(self.domains):
            number, rest = divmod(number, count)
            index.append(rest)
        return tuple(reversed(index))

    def domain_of(self, tile: Index) -> int:
        number = 0
        for position, per_domain, count in zip(tile, self.tiles_per_domain, self.domains, strict=True):
            number = number * count + position // per_domain
        return number

    def tile_ranges(self, domain: int) -> list[range]:
        return [
            range(position * count, (position + 1) * count)
            for position, count in zip(self.domain_index(domain), self.tiles_per_domain, strict=True)
        ]

    def tiles_of(self, domain: int) -> list[Index]:
        return list(itertools.product(*self.tile_ranges(domain)))

    def step(self, tile: Index, offset: Index) -> Index:
        return tuple((a + b) % count for a, b, count in zip(tile, offset, self.tiles, strict=True))
