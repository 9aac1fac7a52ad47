"""A tile's view of the lattice, as the tables of sites and slots that the kernels read.

The view is the tile's own cells and as many beyond each wall in space as a bond reaches. Its cells are numbered
in C order, and each has a slot for each of its sites and then one for each channel that it anchors. With a
potential that vertices carry, each site then has a slot for a positive one, and then each has one for a negative one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._domains.scratch import check_slots
from pmwa_dask._domains.system import System
from pmwa_dask._domains.walls import is_even
from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._ndarrays import Indices, Integers, Reals, Records, Truths
from pmwa_dask._simulation.layout import TIME, VIEWS_KEPT, WHOLE_VIEWS_KEPT, Index
from pmwa_dask._worldlines.kernels import vertices as vx
from pmwa_dask._worldlines.kernels.alias import PICK, alias_table
from pmwa_dask._worldlines.kernels.events import NEIGHBOUR, SITE_TRAITS, SLOT, Geometry
from pmwa_dask._worldlines.kernels.vertices import bond_class, vertex_type
from pmwa_dask._worldlines.scattering import largest_weights

Edges = tuple[tuple[int, ...], ...]
Kept = TypeVar("Kept")


def halo_of(system: System) -> Index:
    return tuple(reach * divided for reach, divided in zip(system.layout.reach, system.layout.divided, strict=False))


class View:
    """`edges` lists, for each axis, the cells of the view that lie just past an open edge of the lattice."""

    def __init__(self, system: System, widths: Index, edges: Edges) -> None:
        self.system, self.widths, self.edges = system, widths, edges
        self.halo = halo_of(system)
        self.shape = tuple(width + 2 * halo for width, halo in zip(widths, self.halo, strict=True))
        self.sites = math.prod(self.shape) * system.lattice.sites_per_cell
        bonds = math.prod(self.shape) * len(system.bond_operators.each)
        self.has_potential_slots = system.potential is not None and not system.weighs_on_the_fly
        check_slots(self.sites * (3 if self.has_potential_slots else 1) + bonds)
        self.can_change: Truths | bool = True  # by slot: whether an end is not vacant
        self.kept: dict[object, Any] = {}
        self.geometry = self._geometry()

    def cells(self) -> Integers:
        """Each cell's coordinates, counted from the tile's own first cell."""
        return np.asarray(np.indices(self.shape).reshape(AXES, -1).T - self.halo)

    def ends(self) -> tuple[Integers, Integers]:
        """For ends a and b of each slot: the coordinates of its cell, and its site.

        An end beyond the view wraps round to the view's lowest layer, whose states nothing uses.
        """
        per_cell, bonds = (
            self.system.lattice.sites_per_cell,
            [bond_operator.bond for bond_operator in self.system.bond_operators.each],
        )
        offsets = [[(0,) * AXES] * 2] * per_cell + [[bond.cell_a, bond.cell_b] for bond in bonds]
        within = [(site, site) for site in range(per_cell)] + [(bond.site_a, bond.site_b) for bond in bonds]
        cells = (self.cells()[:, None, None, :] + np.array(offsets) + self.halo) % self.shape
        sites = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), self.shape) * per_cell + np.array(within)
        return (cells - self.halo).reshape(-1, 2, AXES), sites.reshape(-1, 2)

    def inside(self, cells: Integers, margin: Index = (0,) * AXES) -> Truths:
        along = zip(np.moveaxis(cells, -1, 0), margin, self.widths, strict=True)
        return np.asarray(np.logical_and.reduce([(x >= low) & (x < width) for x, low, width in along]))

    def _kinds(self) -> Integers:
        per_cell, bond_operators, cells = (
            self.system.lattice.sites_per_cell,
            self.system.bond_operators,
            self.cells() + self.halo,
        )
        kinds = np.tile([vx.PRESENT] * per_cell + bond_operators.numbers, (len(cells), 1))
        for axis, edges in enumerate(self.edges):
            spans = np.abs(bond_operators.steps[:, axis])
            for step in range(1, spans.max() + 1) if edges else ():
                kinds[np.ix_(np.isin(cells[:, axis] + step, edges), spans >= step)] |= vx.ABSENT
        return kinds.ravel()

    def _site_traits(self, bonded: Integers) -> Records:
        system, site_traits = self.system, np.zeros(self.sites, SITE_TRAITS)
        of_sites = system.site_types.of_sites
        site_traits["site_type"] = site_types = np.tile(of_sites, self.sites // len(of_sites))
        firsts = np.array(
            [system.bond_operators.first_class(site_type) for site_type in range(len(system.site_types.types))]
        )
        site_traits["first"] = firsts[site_types] * self._class_types
        site_traits["top"] = np.array([site.states - 1 for site in system.site_types.types])[site_types]
        site_traits["is_bonded"][bonded] = True
        return site_traits

    def _geometry(self) -> Geometry:
        system, per_cell, cells = self.system, self.system.lattice.sites_per_cell, self.cells()
        ends, sites = self.ends()
        is_site = np.tile(np.arange(len(sites) // len(cells)) < per_cell, len(cells))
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
        kinds, site_traits = self._kinds(), self._site_traits(sites[sampled & ~is_site])
        base = (bond_class(0, 0) + kinds * vx.CLASSES_PER_KIND + frozen) * self._class_types
        base = np.where(is_site & (frozen == vx.FREE), site_traits["first"][sites[:, 0]], base)
        slots = np.zeros(len(sites), SLOT)
        slots["a"], slots["b"], slots["base"], slots["owned"] = *sites.T, base, owned
        strengths = np.tile(np.r_[np.ones(per_cell), system.bond_operators.mean_strengths], len(cells))
        self.strengths: Reals = sampled * strengths
        """By slot of a cell; 0 where the tile places no vertices."""
        self.may_vanish: Truths = ~is_site & (kinds % vx.PRESENCES == vx.PRESENT)
        near, far = (self._ends_by_site(sites, sampled & ~is_site & each) for each in self._near_and_far(kinds))
        self._neighbours: Integers = np.hstack([near, far])
        if self.has_potential_slots:
            extra = np.tile(slots[is_site], 2)
            extra["base"] = np.add.outer(
                np.array([vx.REPELS, vx.ATTRACTS]) * self._class_types, site_traits["first"]
            ).ravel()
            slots = np.concatenate([slots, extra], dtype=SLOT)
        geometry = Geometry(
            slots=slots,
            picks=np.empty(0, PICK),
            rate=0.0,
            neighbours=np.empty((0, 0), NEIGHBOUR),
            near=near.shape[1],
            offset=0.0,
            site_traits=site_traits,
            potential=np.zeros(self.sites),
            is_own=(is_own := np.repeat(self.inside(cells), per_cell)),
            own_sites=np.flatnonzero(is_own).astype(np.uint32),
            free_sites=np.flatnonzero(frozen[is_site] == vx.FREE).astype(np.uint32),
            site_slot=np.flatnonzero(is_site).astype(np.uint32),
            slots_per_cell=len(sites) // len(cells),
            end_type=(vx.WALL if system.layout.divided[TIME] else vx.SEAM) * self._class_types,
        )
        return self.completed(geometry)

    @property
    def _class_types(self) -> int:
        return vertex_type(self.system.tables.states, 1, 0, 0, 0, 0)

    def classes(self, slots: Records) -> Integers:
        return np.asarray(slots["base"] // self._class_types)

    def _near_and_far(self, kinds: Integers) -> tuple[Truths, Truths]:
        """Of the slots. A far one with no coupling is neither."""
        flags = np.array(
            [
                (not kind.is_far, kind.is_far and kind.coupling != 0)
                for kind in self.system.bond_operators.kinds.values()
            ]
        )
        return flags[kinds // vx.PRESENCES, 0], flags[kinds // vx.PRESENCES, 1]

    def _ends_by_site(self, sites: Integers, chosen: Truths) -> Integers:
        """[site, n]: its ends of those slots, as places in `sites.ravel()`. Sites with fewer are padded with -1."""
        ends = np.add.outer([0, 1], 2 * np.flatnonzero(chosen)).ravel()
        own = sites.ravel()[ends]
        order, counts = np.argsort(own, kind="stable"), np.bincount(own, minlength=self.sites)
        table = np.full((self.sites, counts.max()), -1, np.int32)
        table[own[order], np.arange(len(own)) - (np.cumsum(counts) - counts)[own[order]]] = ends[order]
        return np.asarray(table)

    def completed(self, geometry: Geometry) -> Geometry:
        """With all that follows from its slots, its site_traits and the view's strengths."""
        system, tables, slots = self.system, self.system.tables, geometry.slots[: len(self.strengths)]
        ends = np.zeros(2 * len(slots) + 1, NEIGHBOUR)  # the last pads, with a type that has no energy
        ends["site"][:-1:2], ends["base"][:-1:2], ends["strength"][:-1:2] = slots["b"], slots["base"], self.strengths
        ends["site"][1::2], ends["base"][1::2], ends["strength"][1::2] = (
            slots["a"],
            tables.mirror[slots["base"]],
            self.strengths,
        )
        vacant = geometry.site_traits["site_type"][geometry.is_own & (geometry.site_traits["top"] == 0)]
        empty = np.array([site.onsite[0] for site in system.site_types.types]) - system.shift * system.lowest
        offset = -float(empty[vacant].sum())
        if system.bond_operators.counts_energy:
            offset += float(
                ((tables.weight + tables.energy) * (tables.role == vx.COUNTED))[slots["base"]] @ self.strengths
            )
        geometry = geometry._replace(neighbours=ends.take(self._neighbours), offset=offset)
        return with_rates(geometry, self.rates(largest_weights(tables), geometry))

    def rates(self, largest: Reals, geometry: Geometry) -> Reals:
        """Of candidates on the slots of the cells, from the largest weights by class."""
        return np.asarray(
            largest[self.classes(geometry.slots[: len(self.strengths)])] * self.strengths * self.can_change
        )

    def with_largest(self, largest: Reals) -> Geometry:
        return with_rates(self.geometry, self.rates(largest, self.geometry))

    @cached_property
    def signs(self) -> NDArray[np.int8]:
        """Each own site's sublattice sign, as if the tile's first cell were the origin; 0 in the halo."""
        cells, lattice, sublattices = self.cells(), self.system.lattice, self.system.hamiltonian.sublattices
        inside = self.inside(cells)
        for axis, edges in enumerate(self.edges):  # past an open edge, coordinates start again from 0
            passed = [edge - self.halo[axis] for edge in edges if edge > self.halo[axis]]
            cells[:, axis] -= lattice.size[axis] * np.searchsorted(passed, cells[:, axis], side="right")
        if sublattices is None:
            return np.zeros(self.sites, np.int8)
        return np.ravel(sublattices.of(cells) * inside[:, None]).astype(np.int8)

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
        return self.cells()[self.geometry.own_sites // self.system.lattice.sites_per_cell]


def with_rates(geometry: Geometry, rates: Reals) -> Geometry:
    """With these rates of candidates, by slot."""
    return geometry._replace(picks=alias_table(rates), rate=float(rates.sum()))


def kept_with_view(make: Callable[..., Kept]) -> Callable[..., Kept]:
    """Cache a function of a view for as long as that lives."""

    @wraps(make)
    def kept(view: View, *arguments: object) -> Kept:
        if (key := (make, *arguments)) not in view.kept:
            view.kept[key] = make(view, *arguments)
        found: Kept = view.kept[key]
        return found

    return kept


_view = lru_cache(maxsize=VIEWS_KEPT)(View)
_whole_view = lru_cache(maxsize=WHOLE_VIEWS_KEPT)(View)


@lru_cache(maxsize=VIEWS_KEPT)
def _wall_weights(system: System, widths: Index) -> Reals:
    """Neither an open edge nor a potential changes them, so all tiles of one shape share them."""
    layout = system.layout
    if not (any(halo_of(system)) and is_even(layout)):
        return np.empty(0)
    view = _view(system, widths, ((),) * AXES)
    ends, frozen = view.ends()[0], (view.halo + np.abs(system.bond_operators.steps)) * layout.divided[:TIME]
    free = (1 - frozen * np.divide(layout.tiles, layout.extent)[:TIME]).prod(axis=1)
    is_free = view.inside(ends, view.halo).all(axis=1)
    return np.asarray((np.tile(free, len(ends) // len(free)) - is_free) * view.geometry.slots["owned"][: len(ends)])


def view_at(system: System, corner: Index, widths: Index) -> View:
    """The view of a tile with that lowest cell. Tiles share it unless an open edge tells them apart."""
    lattice = system.lattice
    edges = tuple(
        () if periodic else tuple(range((halo - low) % size, width + 2 * halo + reach, size))
        for reach, periodic, size, low, width, halo in zip(
            system.hamiltonian.reach, lattice.periodic, lattice.size, corner, widths, halo_of(system), strict=True
        )
    )
    return (_view if any(system.layout.divided) else _whole_view)(system, widths, edges)
