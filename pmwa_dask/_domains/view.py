"""A tile's view of the lattice, as the tables of sites and slots that the kernels read.

The view is the tile's own cells and as many beyond each wall in space as a bond reaches. Its cells are numbered
in C order, and each has a slot for each of its sites and then one for each bond operator that it anchors. If
vertices carry a potential, each site then has a slot for a positive one, and then each has one for a negative one.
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
from pmwa_dask._lattice.lattice import AXES, ORIGIN
from pmwa_dask._ndarrays import Indices, Integers, Reals, Records, Truths
from pmwa_dask._simulation.layout import TIME, VIEWS_KEPT, WHOLE_VIEWS_KEPT, Index
from pmwa_dask._worldlines.kernels import vertices as vx
from pmwa_dask._worldlines.kernels.alias import PICK, alias_table
from pmwa_dask._worldlines.kernels.events import NEIGHBOUR, SITE_TRAITS, SLOT, Geometry
from pmwa_dask._worldlines.kernels.vertices import vertex_type
from pmwa_dask._worldlines.scattering import largest_weights

Edges = tuple[tuple[int, ...], ...]
Kept = TypeVar("Kept")


def halo_of(system: System) -> Index:
    layout = system.layout
    return tuple(layout.reach[axis] if layout.divided[axis] else 0 for axis in range(AXES))


class View:
    """`edges` lists, for each axis, the cells of the view that lie just past an open edge of the lattice."""

    def __init__(self, system: System, widths: Index, edges: Edges, *, freezes: bool = True) -> None:
        self.system, self.widths, self.edges, self._freezes = system, widths, edges, freezes
        self.halo = halo_of(system)
        self.shape = tuple(width + 2 * halo for width, halo in zip(widths, self.halo, strict=True))
        self.sites = math.prod(self.shape) * system.lattice.sites_per_cell
        bonds = math.prod(self.shape) * len(system.bond_operators.each)
        self.has_potential_slots = system.potential is not None and not system.weighs_on_the_fly
        check_slots(self.sites * (3 if self.has_potential_slots else 1) + bonds)
        self.kept: dict[object, Any] = {}
        # By slot of a cell.
        self.strengths: Reals  # 0 where the tile places no vertices
        self.may_vanish: Truths  # whether it is a bond that a vacancy would make absent
        self.can_change: Truths | bool = True  # whether an end is not vacant
        self._neighbours: Integers  # [site, n], as `_ends_by_site` gives them: the near ones, then the far ones
        self.geometry = self.completed(self._geometry())

    @cached_property
    def unfrozen(self) -> View:
        """The same cells and slots, as an update sees them that crosses walls."""
        return View(self.system, self.widths, self.edges, freezes=False) if any(self.halo) else self

    def cells(self) -> Integers:
        """Each cell's coordinates, counted from the tile's own first cell."""
        return np.asarray(np.indices(self.shape).reshape(AXES, -1).T - self.halo)

    def ends(self) -> tuple[Integers, Integers]:
        """For ends a and b of each slot: the coordinates of its cell, and its site.

        An end beyond the view wraps round to the view's lowest layer, whose states nothing uses.
        """
        per_cell = self.system.lattice.sites_per_cell
        bonds = [operator.bond for operator in self.system.bond_operators.each]
        offsets = [(ORIGIN, ORIGIN)] * per_cell + [(bond.cell_a, bond.cell_b) for bond in bonds]
        within = [(site, site) for site in range(per_cell)] + [bond.sites for bond in bonds]
        cells = (self.cells()[:, None, None, :] + np.array(offsets) + self.halo) % self.shape
        sites = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), self.shape) * per_cell + np.array(within)
        return (cells - self.halo).reshape(-1, 2, AXES), sites.reshape(-1, 2)

    def inside(self, cells: Integers, margin: Index = ORIGIN) -> Truths:
        """Whether they are the tile's own, and lie at least `margin` above its lower walls."""
        along = zip(np.moveaxis(cells, -1, 0), margin, self.widths, strict=True)
        return np.asarray(np.logical_and.reduce([(x >= low) & (x < width) for x, low, width in along]))

    def _kinds(self) -> Integers:
        """By slot: the number of its kind of bond, which is absent if it crosses an open edge."""
        operators = self.system.bond_operators
        cells = self.cells() + self.halo
        kinds = np.tile([vx.PRESENT] * self.system.lattice.sites_per_cell + operators.numbers, (len(cells), 1))
        for axis, edges in enumerate(self.edges):
            if not edges:
                continue
            spans = np.abs(operators.steps[:, axis])
            for step in range(1, spans.max() + 1):
                kinds[np.ix_(np.isin(cells[:, axis] + step, edges), spans >= step)] |= vx.ABSENT
        return kinds.ravel()

    def _site_traits(self, bonded: Integers) -> Records:
        types = self.system.site_types.types
        of_sites = self.system.site_types.of_sites
        numbers = np.tile(of_sites, self.sites // len(of_sites))
        first_classes = np.array([self.system.bond_operators.first_class(number) for number in range(len(types))])
        traits = np.zeros(self.sites, SITE_TRAITS)
        traits["site_type"] = numbers
        traits["first"] = first_classes[numbers] * self._class_types
        traits["top"] = np.array([site.states - 1 for site in types])[numbers]
        traits["is_bonded"][bonded] = True
        traits["group"] = np.tile(self.system.groups, self.sites // len(self.system.groups))
        return traits

    def _at_walls(self, ends: Integers, is_site: Truths) -> tuple[Truths, Integers, Truths]:
        """By slot: whether the tile counts its events, its frozen ends, and whether the tile places vertices on it."""
        if not self._freezes:
            inside = self.inside(ends)
            return inside[:, 0], np.full(len(ends), vx.FREE), inside[:, 0] | inside[:, 1]
        if self.system.update.wall_vertices:
            inside = self.inside(ends)
            frozen = np.where(inside.all(axis=1), vx.FREE, vx.PINNED)
            return inside[:, 0], frozen, (frozen == vx.FREE) & ~is_site
        # The first layer of each tile is frozen, so the tiles on both sides may lean on it.
        owned = np.repeat(self.inside(self.cells()), len(self.system.bond_operators.steps))
        frozen = ~self.inside(ends, self.halo) @ np.array([vx.A_FROZEN, vx.B_FROZEN])
        return owned, frozen, owned & ~(is_site & (frozen == vx.PINNED))

    def _potential_slots(self, site_slots: Records, site_traits: Records) -> Records:
        slots = np.tile(site_slots, 2)
        bases = np.array([vx.REPELS, vx.ATTRACTS]) * self._class_types
        slots["base"] = np.add.outer(bases, site_traits["first"]).ravel()
        return slots

    def _geometry(self) -> Geometry:
        """All that `completed` does not add. It also sets the view's own arrays by slot."""
        per_cell = self.system.lattice.sites_per_cell
        operators = self.system.bond_operators
        slots_per_cell = len(operators.steps)
        cells = self.cells()
        ends, sites = self.ends()
        kinds = self._kinds()
        is_site = np.tile(np.arange(slots_per_cell) < per_cell, len(cells))
        owned, frozen, is_sampled = self._at_walls(ends, is_site)
        strengths = np.tile(np.r_[np.ones(per_cell), operators.mean_strengths], len(cells))
        is_sampled_bond = is_sampled & ~is_site & (strengths > 0)
        site_traits = self._site_traits(sites[is_sampled_bond])

        slots = np.zeros(len(sites), SLOT)
        slots["a"], slots["b"] = sites.T
        slots["owned"] = owned
        of_bond = (vx.FIRST_BOND + kinds * vx.CLASSES_PER_KIND + frozen) * self._class_types
        slots["base"] = np.where(is_site & (frozen == vx.FREE), site_traits["first"][sites[:, 0]], of_bond)
        if self.has_potential_slots:
            slots = np.concatenate([slots, self._potential_slots(slots[is_site], site_traits)], dtype=SLOT)

        self.strengths = np.where(is_sampled, strengths, 0.0)
        self.may_vanish = ~is_site & (kinds % vx.PRESENCES == vx.PRESENT)
        is_near = np.array([not kind.is_far for kind in operators.kinds.values()])
        is_counted = np.array([kind.is_counted for kind in operators.kinds.values()])
        near = self._ends_by_site(sites, is_sampled_bond & is_near[kinds // vx.PRESENCES])
        far = self._ends_by_site(sites, is_sampled_bond & is_counted[kinds // vx.PRESENCES])
        self._neighbours = np.hstack([near, far])

        is_own = np.repeat(self.inside(cells), per_cell)
        return Geometry(
            slots=slots,
            picks=np.empty(0, PICK),
            rate=0.0,
            neighbours=np.empty((0, 0), NEIGHBOUR),
            near=near.shape[1],
            offset=0.0,
            site_traits=site_traits,
            potential=np.zeros(self.sites),
            is_own=is_own,
            own_sites=np.flatnonzero(is_own).astype(np.uint32),
            free_sites=np.flatnonzero(frozen[is_site] == vx.FREE).astype(np.uint32),
            site_slot=np.flatnonzero(is_site).astype(np.uint32),
            slots_per_cell=slots_per_cell,
            end_type=(vx.WALL if self.system.layout.divided[TIME] else vx.SEAM) * self._class_types,
        )

    @property
    def _class_types(self) -> int:
        return vertex_type(self.system.tables.states, 1, 0, 0, 0, 0)

    def classes(self, slots: Records) -> Integers:
        return np.asarray(slots["base"] // self._class_types)

    def _ends_by_site(self, sites: Integers, chosen: Truths) -> Integers:
        """[site, n]: its ends of those slots, as places in `sites.ravel()`. Sites with fewer are padded with -1."""
        ends = np.add.outer([0, 1], 2 * np.flatnonzero(chosen)).ravel()
        own = sites.ravel()[ends]
        counts = np.bincount(own, minlength=self.sites)
        order = np.argsort(own, kind="stable")
        rows = own[order]
        columns = np.arange(len(own)) - (np.cumsum(counts) - counts)[rows]
        table = np.full((self.sites, counts.max()), -1, np.int32)
        table[rows, columns] = ends[order]
        return np.asarray(table)

    def _cell_slots(self, geometry: Geometry) -> Records:
        """Without those of a potential."""
        return geometry.slots[: len(self.strengths)]

    def _neighbour_table(self, slots: Records) -> Records:
        ends = np.zeros(2 * len(slots) + 1, NEIGHBOUR)  # the last pads, with a type that has no energy
        from_a, from_b = ends[:-1:2], ends[1::2]
        from_a["site"], from_b["site"] = slots["b"], slots["a"]
        from_a["base"], from_b["base"] = slots["base"], self.system.tables.mirror[slots["base"]]
        from_a["strength"] = from_b["strength"] = self.strengths
        return ends.take(self._neighbours)

    def _energy_offset(self, geometry: Geometry) -> float:
        system = self.system
        traits = geometry.site_traits
        vacancies = traits["site_type"][geometry.is_own & (traits["top"] == 0)]
        when_empty = np.array([site.onsite[0] for site in system.site_types.types]) - system.shift * system.lowest
        offset = -float(when_empty[vacancies].sum())
        if system.bond_operators.counts_energy:
            tables = system.tables
            ceilings = np.where(tables.role == vx.COUNTED, tables.weight + tables.energy, 0.0)
            offset += float(ceilings[self._cell_slots(geometry)["base"]] @ self.strengths)
        return offset

    def completed(self, geometry: Geometry) -> Geometry:
        """With all that follows from its slots, the traits of its sites and the view's strengths."""
        neighbours = self._neighbour_table(self._cell_slots(geometry))
        geometry = geometry._replace(neighbours=neighbours, offset=self._energy_offset(geometry))
        return with_rates(geometry, self.rates(largest_weights(self.system.tables), geometry))

    def rates(self, largest: Reals, geometry: Geometry) -> Reals:
        """Of candidates on the slots of the cells, from the largest weights by class."""
        rates = largest[self.classes(self._cell_slots(geometry))] * self.strengths
        return np.where(self.can_change, rates, 0.0)

    def with_largest(self, largest: Reals) -> Geometry:
        return with_rates(self.geometry, self.rates(largest, self.geometry))

    @cached_property
    def signs(self) -> NDArray[np.int8]:
        """Each own site's sublattice sign, as if the tile's first cell were the origin; 0 in the halo."""
        sublattices = self.system.hamiltonian.sublattices
        if sublattices is None:
            return np.zeros(self.sites, np.int8)
        cells = self.cells()
        inside = self.inside(cells)
        for axis, edges in enumerate(self.edges):  # past an open edge, coordinates start again from 0
            passed = [edge - self.halo[axis] for edge in edges if edge > self.halo[axis]]
            cells[:, axis] -= self.system.lattice.size[axis] * np.searchsorted(passed, cells[:, axis], side="right")
        return np.ravel(np.where(inside[:, None], sublattices.of(cells), 0)).astype(np.int8)

    @cached_property
    def probed(self) -> Integers:
        """[cell along each axis, site of the cell]: the sites that have vertices of this tile on them.

        They begin at its lowest cell. With frozen layers they include the upper halo, the frozen layer of other tiles.
        """
        upper = not self.system.update.wall_vertices
        box = (slice(halo, None if upper else halo + width) for halo, width in zip(self.halo, self.widths, strict=True))
        return np.arange(self.sites).reshape(*self.shape, -1)[*box].copy()

    @property
    def wall_weights(self) -> Reals:
        """By slot of a cell: 1 if a wall freezes it, less the chance of that; 0 if the tile does not own it."""
        return _wall_weights(self.system, self.widths)

    def inner_sites(self, margin: int) -> Indices:
        """The free sites with that many free cells between them and each wall. Both sublattices get as many."""
        is_inner = np.ones(len(self.own_cells), bool)
        for along, halo, width in zip(self.own_cells.T, self.halo, self.widths, strict=True):
            if halo:
                low = halo + margin
                count = width - low - margin
                if count > 1:
                    count -= count % 2
                is_inner &= (along >= low) & (along < low + count)
        return self.geometry.own_sites[is_inner]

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
    if not (system.update.moving_walls and any(halo_of(system)) and is_even(layout)):
        return np.empty(0)
    view = _view(system, widths, ((),) * AXES)
    ends, _ = view.ends()
    is_free = view.inside(ends, view.halo).all(axis=1)
    # By slot of one cell, and axis: the positions of a wall that would freeze it.
    freezing = np.where(layout.divided[:TIME], view.halo + np.abs(system.bond_operators.steps), 0)
    walls_per_cell = np.divide(layout.tiles, layout.extent)[:TIME]
    chance_free = (1 - freezing * walls_per_cell).prod(axis=1)
    weights = np.tile(chance_free, len(ends) // len(chance_free)) - is_free
    return np.where(view.geometry.slots["owned"][: len(ends)], weights, 0.0)


def view_at(system: System, corner: Index, widths: Index) -> View:
    """The view of a tile with that lowest cell. Tiles share it unless an open edge tells them apart."""
    lattice = system.lattice
    edges: list[tuple[int, ...]] = []
    for axis, halo in enumerate(halo_of(system)):
        if lattice.periodic[axis]:
            edges.append(())
        else:
            first = (halo - corner[axis]) % lattice.size[axis]
            end = widths[axis] + 2 * halo + system.hamiltonian.reach[axis]
            edges.append(tuple(range(first, end, lattice.size[axis])))
    cached = _view if system.layout.has_walls else _whole_view
    return cached(system, widths, tuple(edges))
