"""A tile's view of the lattice, as the tables of sites and slots that the kernels read.

The view is the tile's own cells and as many beyond each wall in space as a bond reaches. Its cells are numbered
in C order, and each has a slot for each of its sites and then one for each bond that it anchors. With a
potential that vertices carry, each site then has a slot for a positive one, and then each has one for a negative one.
"""

from __future__ import annotations

import copy
import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._domain.layout import TIME, VIEWS_KEPT, Index
from pmwa_dask._domain.scratch import check_slots
from pmwa_dask._domain.system import System
from pmwa_dask._domain.walls import is_even
from pmwa_dask._kernels.alias import alias_table
from pmwa_dask._kernels.events import NEIGHBOUR, SLOT, Geometry
from pmwa_dask._ndarrays import Indices, Integers, Reals, Records, Truths
from pmwa_dask._physics import vertices as vx
from pmwa_dask._physics.lattice import AXES
from pmwa_dask._physics.patch import cells_of
from pmwa_dask._physics.tables import bond_class, largest_weights, vertex_type
from pmwa_dask._physics.weights import kinds_of

Edges = tuple[tuple[int, ...], ...]


def halo_of(system: System) -> Index:
    return tuple(reach * divided for reach, divided in zip(system.layout.reach, system.layout.divided, strict=False))


class View:
    """`edges` lists, for each axis, the cells of the view that lie just past an open edge of the lattice."""

    def __init__(self, system: System, widths: Index, edges: Edges) -> None:
        self.system, self.widths, self.edges = system, widths, edges
        self.halo = halo_of(system)
        self.shape = tuple(width + 2 * halo for width, halo in zip(widths, self.halo, strict=True))
        self.sites = math.prod(self.shape) * system.lattice.sites_per_cell
        bonds = math.prod(self.shape) * len(system.lattice.bonds)
        self._has_potential_slots = system.potential is not None and not system.pays_on_legs
        check_slots(self.sites * (3 if self._has_potential_slots else 1) + bonds)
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

    def inside(self, cells: Integers, margin: Index = (0,) * AXES) -> Truths:
        along = zip(np.moveaxis(cells, -1, 0), margin, self.widths, strict=True)
        return np.asarray(np.logical_and.reduce([(x >= low) & (x < width) for x, low, width in along]))

    def _kinds(self) -> Integers:
        lattice, cells = self.system.lattice, self._cells() + self.halo
        kinds = np.tile([vx.PRESENT] * lattice.sites_per_cell + kinds_of(lattice), (len(cells), 1))
        for column, bond in enumerate(lattice.bonds, lattice.sites_per_cell):
            for axis, edges in enumerate(self.edges):
                for step in range(1, abs(bond.step[axis]) + 1):
                    kinds[np.isin(cells[:, axis] + step, edges), column] |= vx.ABSENT
        return kinds.ravel()

    def _geometry(self) -> Geometry:
        system, d = self.system, self.system.tables.states
        per_cell, cells = system.lattice.sites_per_cell, self._cells()
        ends, sites = self.ends()
        is_site = sites[:, 0] == sites[:, 1]
        if system.update.moving_walls:
            # The first layer of each tile is frozen, so the tiles on both sides may lean on it.
            owned = np.repeat(self.inside(cells), len(sites) // len(cells))
            frozen = ~self.inside(ends, self.halo) @ np.array([vx.A_FROZEN, vx.B_FROZEN])
            sampled = owned & ~(is_site & (frozen == vx.PINNED))
        else:
            inside = self.inside(ends)
            owned = inside[:, 0]
            frozen = np.where(inside.all(axis=1), vx.FREE, vx.PINNED)
            sampled = (frozen == vx.FREE) & ~is_site
        classes = np.where(
            is_site & (frozen == vx.FREE), vx.CUT, bond_class(0, 0) + self._kinds() * vx.CLASSES_PER_KIND + frozen
        )
        base = classes * vertex_type(d, 1, 0, 0, 0, 0)
        rates = np.where(sampled, largest_weights(system.tables)[classes], 0.0)
        site_slots = np.flatnonzero(is_site)
        measured = sampled & ~is_site
        slots = np.zeros(len(sites), SLOT)
        slots["a"], slots["b"], slots["base"], slots["owned"] = *sites.T, base, owned
        self._rates = rates
        if self._has_potential_slots:
            extra = np.tile(slots[is_site], 2)
            extra["base"] = np.repeat([vx.REPELS, vx.ATTRACTS], self.sites) * vertex_type(d, 1, 0, 0, 0, 0)
            slots = np.concatenate([slots, extra], dtype=SLOT)
        return Geometry(
            slots=slots,
            picks=alias_table(rates),
            rate=float(rates.sum()),
            neighbours=self._neighbours(sites[measured], base[measured]),
            potential=np.zeros(self.sites),
            is_own=(is_own := np.repeat(self.inside(cells), per_cell)),
            own_sites=np.flatnonzero(is_own).astype(np.uint32),
            free_sites=np.flatnonzero(frozen[is_site] == vx.FREE).astype(np.uint32),
            site_slot=site_slots.astype(np.uint32),
            slots_per_cell=len(sites) // len(cells),
            end_type=vertex_type(d, vx.WALL if system.layout.divided[TIME] else vx.SEAM, 0, 0, 0, 0),
        )

    def _neighbours(self, sites: Integers, base: Integers) -> Records:
        """Sites with fewer bonds are padded with type 0, a cut, which has no energy."""
        own, other = sites.T.ravel(), sites[:, ::-1].T.ravel()
        types = np.concatenate([base, self.system.tables.mirror[base]])
        order = np.argsort(own, kind="stable")
        counts = np.bincount(own, minlength=self.sites)
        column = np.arange(len(own)) - (np.cumsum(counts) - counts)[own[order]]
        table = np.zeros((self.sites, counts.max()), NEIGHBOUR)
        table["site"][own[order], column], table["base"][own[order], column] = other[order], types[order]
        return table

    def with_potential(self, corner: Index) -> View:
        """A copy for a tile with that lowest cell. Only the potential and the rates of its slots differ."""
        system, own = self.system, self.geometry.own_sites
        assert system.potential is not None
        box, potential = zip(corner, self.widths, system.lattice.size, strict=True), np.zeros(self.sites)
        along = [(low + np.arange(count)) % cells for low, count, cells in box]
        potential[own] = system.potential(cells_of(along)).ravel()
        signs, view = self.signs, copy.copy(self)
        view.signs, view.geometry = signs, self.geometry._replace(potential=potential)
        if self._has_potential_slots:
            strengths = largest_weights(system.tables)[vx.REPELS] * np.maximum([potential, -potential], 0.0)
            view.geometry = with_rates(view.geometry, np.concatenate([self._rates, strengths.ravel()]))
        return view

    def with_largest(self, largest: Reals) -> Geometry:
        """Its geometry for other largest weights, by class."""
        classes = self.geometry.slots["base"] // vertex_type(self.system.tables.states, 1, 0, 0, 0, 0)
        return with_rates(self.geometry, np.where(self._rates > 0, largest[classes], 0.0))

    @cached_property
    def signs(self) -> NDArray[np.int8]:
        """Each own site's sublattice sign, as if the tile's first cell were the origin; 0 in the halo."""
        cells, lattice = self._cells(), self.system.lattice
        inside = self.inside(cells)
        for axis, edges in enumerate(self.edges):  # past an open edge, coordinates start again from 0
            passed = [edge - self.halo[axis] for edge in edges if edge > self.halo[axis]]
            cells[:, axis] -= lattice.size[axis] * np.searchsorted(passed, cells[:, axis], side="right")
        if lattice.sublattices is None:
            return np.zeros(self.sites, np.int8)
        return np.ravel(lattice.sublattices.of(cells) * inside[:, None]).astype(np.int8)

    @cached_property
    def probed(self) -> Integers:
        """[cell along each axis, site of the cell]: the sites that have vertices of this tile on them.

        They begin at its lowest cell. With moving walls they include the upper halo, the frozen layer of other tiles.
        """
        upper = self.system.update.moving_walls
        box = (slice(halo, None if upper else halo + width) for halo, width in zip(self.halo, self.widths, strict=True))
        return np.arange(self.sites).reshape(*self.shape, -1)[*box].copy()

    @property
    def wall_weights(self) -> Reals:
        """By slot of a cell: 1 if a wall freezes it, less the chance of that; 0 if the tile does not own it."""
        return _wall_weights(self.system, self.widths)

    def inner_sites(self, margin: int) -> Indices:
        """The free sites with that many free cells between them and each wall. Both sublattices get as many."""
        low = np.array([halo and halo + margin for halo in self.halo])
        counts = self.widths - low - margin * (low > 0)
        cells, counts = self.own_cells, counts - counts % 2 * (low > 0) * (counts > 1)
        return np.compress(((cells >= low) & (cells < low + counts)).all(axis=1), self.geometry.own_sites)

    @cached_property
    def own_cells(self) -> Integers:
        """The coordinates of the cell of each of `geometry.own_sites`."""
        return self._cells()[self.geometry.own_sites // self.system.lattice.sites_per_cell]


def with_rates(geometry: Geometry, rates: Reals) -> Geometry:
    """With these rates of candidates, by slot."""
    return geometry._replace(picks=alias_table(rates), rate=float(rates.sum()))


_view = lru_cache(maxsize=VIEWS_KEPT)(View)
with_potential = lru_cache(maxsize=VIEWS_KEPT)(View.with_potential)


@lru_cache(maxsize=VIEWS_KEPT)
def _wall_weights(system: System, widths: Index) -> Reals:
    """Neither an open edge nor a potential changes them, so all tiles of one shape share them."""
    layout = system.layout
    if not (any(halo_of(system)) and is_even(layout)):
        return np.empty(0)
    view = _view(system, widths, ((),) * AXES)
    ends, frozen = view.ends()[0], (view.halo + np.abs(system.lattice.steps)) * layout.divided[:TIME]
    free = (1 - frozen * np.divide(layout.tiles, layout.extent)[:TIME]).prod(axis=1)
    is_free = view.inside(ends, view.halo).all(axis=1)
    return np.asarray((np.tile(free, len(ends) // len(free)) - is_free) * view.geometry.slots["owned"][: len(ends)])


def view_at(system: System, corner: Index, widths: Index) -> View:
    """The view of a tile with that lowest cell. Tiles share it unless an open edge tells them apart."""
    lattice = system.lattice
    edges = tuple(
        () if periodic else tuple(range((halo - low) % size, width + 2 * halo + reach, size))
        for reach, periodic, size, low, width, halo in zip(
            lattice.reach, lattice.periodic, lattice.size, corner, widths, halo_of(system), strict=True
        )
    )
    return _view(system, widths, edges)
