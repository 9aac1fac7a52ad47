"""A tile's view of the lattice, as the tables of sites and slots that the kernels read.

The view is the tile's own cells and REACH more beyond each wall in space. Its cells are numbered in C
order, and each has a slot for each of its sites and then one for each bond that it anchors.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._domain.layout import TIME, Index
from pmwa_dask._domain.system import System
from pmwa_dask._kernels.alias import alias_table
from pmwa_dask._kernels.events import NEIGHBOUR, SLOT, Geometry
from pmwa_dask._physics import vertices as vx
from pmwa_dask._physics.lattice import AXES, REACH
from pmwa_dask._physics.tables import bond_class, vertex_type

Integers = NDArray[np.int64]
Seams = tuple[tuple[int, ...], ...]


def halo_of(system: System) -> Index:
    return tuple(REACH * divided for divided in system.layout.divided[:AXES])


class View:
    """`seams` lists, for each axis, the cells of the view that lie just past an open edge of the lattice."""

    def __init__(self, system: System, widths: Index, seams: Seams) -> None:
        self.system, self.widths, self.seams = system, widths, seams
        self.halo = halo_of(system)
        self.shape = tuple(width + 2 * halo for width, halo in zip(widths, self.halo, strict=True))
        self.sites = math.prod(self.shape) * system.lattice.sites_per_cell
        self.geometry = self._geometry()

    def _cells(self) -> Integers:
        """Each cell's coordinates, counted from the tile's own first cell."""
        return np.asarray(np.indices(self.shape).reshape(AXES, -1).T - self.halo)

    def ends(self) -> tuple[Integers, Integers]:
        """For ends a and b of each slot: the coordinates of its cell, and its site.

        An end beyond the view wraps round to the view's lowest layer, whose states nothing uses.
        """
        lattice = self.system.lattice
        per_cell = lattice.sites_per_cell
        offsets = [[(0,) * AXES] * 2] * per_cell + [[bond.cell_a, bond.cell_b] for bond in lattice.bonds]
        within = [(site, site) for site in range(per_cell)] + [(bond.site_a, bond.site_b) for bond in lattice.bonds]
        cells = (self._cells()[:, None, None, :] + np.array(offsets) + self.halo) % self.shape
        sites = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), self.shape) * per_cell + np.array(within)
        return (cells - self.halo).reshape(-1, 2, AXES), sites.reshape(-1, 2)

    def _inside(self, cells: Integers, margin: Index = (0,) * AXES) -> NDArray[np.bool_]:
        return np.asarray(((cells >= margin) & (cells < self.widths)).all(axis=-1))

    def _kinds(self) -> Integers:
        lattice, cells = self.system.lattice, self._cells() + self.halo
        kinds = np.full((len(cells), lattice.sites_per_cell + len(lattice.bonds)), vx.PRESENT)
        for column, bond in enumerate(lattice.bonds, lattice.sites_per_cell):
            for axis, seams in enumerate(self.seams):
                if bond.cell_a[axis] != bond.cell_b[axis]:
                    kinds[np.isin(cells[:, axis] + 1, seams), column] = vx.ABSENT
        return kinds.ravel()

    def _geometry(self) -> Geometry:
        system, d = self.system, self.system.tables.states
        per_cell, cells = system.lattice.sites_per_cell, self._cells()
        ends, sites = self.ends()
        is_site = sites[:, 0] == sites[:, 1]
        if system.update == "strings":
            # The first layer of each tile is frozen, so the tiles on both sides may lean on it.
            owned = np.repeat(self._inside(cells), len(sites) // len(cells))
            frozen = ~self._inside(ends, self.halo) @ np.array([vx.A_FROZEN, vx.B_FROZEN])
            sampled = owned & ~(is_site & (frozen == vx.PINNED))
        else:
            inside = self._inside(ends)
            owned = inside[:, 0]
            frozen = np.where(inside.all(axis=1), vx.FREE, vx.PINNED)
            sampled = (frozen == vx.FREE) & ~is_site
        classes = np.where(
            is_site & (frozen == vx.FREE),
            vx.CUT,
            bond_class(0, 0) + self._kinds() * vx.CLASSES_PER_KIND + frozen,
        )
        base = classes * vertex_type(d, 1, 0, 0, 0, 0)
        rates = np.where(sampled, largest_weights(system)[classes], 0.0)
        site_slots = np.flatnonzero(is_site)
        measured = sampled & ~is_site
        slots = np.zeros(len(sites), SLOT)
        slots["a"], slots["b"], slots["base"], slots["owned"] = *sites.T, base, owned
        return Geometry(
            slots=slots,
            picks=alias_table(rates),
            rate=float(rates.sum()),
            neighbours=self._neighbours(sites[measured], base[measured]),
            own_sites=np.flatnonzero(np.repeat(self._inside(cells), per_cell)).astype(np.uint32),
            site_slot=site_slots.astype(np.uint32),
            end_type=vertex_type(d, vx.WALL if system.layout.divided[TIME] else vx.SEAM, 0, 0, 0, 0),
        )

    def _neighbours(self, sites: Integers, base: Integers) -> NDArray[np.void]:
        """Sites with fewer bonds are padded with type 0, a cut, which has no energy."""
        own, other = sites.T.ravel(), sites[:, ::-1].T.ravel()
        types = np.concatenate([base, self.system.tables.mirror[base]])
        order = np.argsort(own, kind="stable")
        counts = np.bincount(own, minlength=self.sites)
        column = np.arange(len(own)) - (np.cumsum(counts) - counts)[own[order]]
        table = np.zeros((self.sites, counts.max()), NEIGHBOUR)
        table["site"][own[order], column], table["base"][own[order], column] = other[order], types[order]
        return table

    @cached_property
    def own_cells(self) -> Integers:
        """The coordinates of the cell of each of `geometry.own_sites`."""
        return self._cells()[self.geometry.own_sites // self.system.lattice.sites_per_cell]


def largest_weights(system: System) -> NDArray[np.float64]:
    """The largest weight of a diagonal vertex of each class."""
    tables = system.tables
    return np.asarray(tables.weight.reshape(-1, 2 * tables.states**2, vx.MOVES)[:, :, vx.STAY].max(axis=1))


_view = lru_cache(maxsize=64)(View)


def view_at(system: System, corner: Index, widths: Index) -> View:
    """The view of a tile with that lowest cell. Tiles share it unless an open edge runs through them."""
    lattice = system.lattice
    seams = tuple(
        () if periodic else tuple(range((halo - low) % size, width + 2 * halo + 1, size))
        for periodic, size, low, width, halo in zip(
            lattice.periodic, lattice.size, corner, widths, halo_of(system), strict=True
        )
    )
    return _view(system, widths, seams)
