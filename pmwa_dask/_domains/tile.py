"""The persistent state of one tile."""

import operator
from dataclasses import dataclass

import numpy as np

from pmwa_dask._domains.first_states import drawn_states, first_chances, quotas_of
from pmwa_dask._domains.placing import placed_at
from pmwa_dask._domains.scratch import graph_for
from pmwa_dask._domains.system import START_STREAM, TILE_STREAM, System
from pmwa_dask._domains.view import View, view_at
from pmwa_dask._model.filling import FixedNumber
from pmwa_dask._ndarrays import Integers
from pmwa_dask._simulation.layout import TIME, Index, Walls
from pmwa_dask._worldlines.kernels.events import Events, Geometry, States, Worldlines
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.measure import Sight
from pmwa_dask._worldlines.kernels.packing import packed, unpacked, without_halo
from pmwa_dask._worldlines.kernels.rng import Stream, new_stream

NO_EVENTS: Events = np.empty(0, np.int64)


@dataclass(slots=True)
class Tile:
    index: Index
    view: View
    ticks: int
    bottom: States
    _events: Events
    stream: Stream
    _is_packed: bool = False

    @property
    def events(self) -> Events:
        return unpacked(self._events) if self._is_packed else self._events

    @events.setter
    def events(self, events: Events) -> None:
        self._events = events
        self._is_packed = False

    @property
    def words(self) -> Integers:
        """Its events, packed."""
        return self._events if self._is_packed else packed(self._events)

    def rest(self) -> None:
        """Take little memory until the walls next move."""
        self._events = packed(without_halo(self.events, self.view.geometry))
        self._is_packed = True

    @property
    def lines(self) -> Worldlines:
        return Worldlines(self.bottom, self.events, self.ticks, self.view.system.tick_length)

    def corner(self, walls: Walls) -> Index:
        """Its lowest cell and tick."""
        extent = self.view.system.layout.extent
        return tuple([axis[i] % length for axis, i, length in zip(walls, self.index, extent, strict=True)])

    def sight(self, walls: Walls) -> Sight:
        system = self.view.system
        corner = self.corner(walls)
        sign = 0
        if sublattices := system.hamiltonian.sublattices:
            sign = -1 if sum(map(operator.mul, corner, sublattices.alternates)) % 2 else 1
        return Sight(self.view.signs, sign, corner[TIME], system.layout.extent[TIME], system.bond_operators.steps)

    def working_view(self, walls: Walls) -> View:
        """With what differs from place to place. That takes tables of its own, which only the tile in work may have."""
        return placed_at(self.view, self.corner(walls)[:TIME])

    def graph(self, geometry: Geometry) -> Graph:
        candidates = geometry.rate * self.ticks * self.view.system.tick_length
        return graph_for(self.view.sites, len(self.events), candidates)


def place(system: System, walls: Walls, index: Index) -> tuple[View, int]:
    """The view and the number of ticks of a tile between these walls."""
    corner = tuple(axis[i] for axis, i in zip(walls, index, strict=True))
    widths = tuple(axis[i + 1] - axis[i] for axis, i in zip(walls, index, strict=True))
    return view_at(system, corner[:TIME], widths[:TIME]), widths[TIME]


def first_tile(system: System, replica: int, index: Index) -> Tile:
    """A tile of straight worldlines."""
    walls = system.layout.walls
    view, ticks = place(system, walls, index)
    corner = np.array([walls[axis][index[axis]] for axis in range(TIME)], np.int64)
    chances, tops = first_chances(system, view.own_cells[:: system.lattice.sites_per_cell] + corner)
    bottom = np.zeros(view.sites, np.uint8)
    # Tiles above one another must agree, so the stream belongs to the place in space.
    seed = system.seed_for(replica, START_STREAM, *index[:TIME])
    quotas = [FixedNumber(each.sites, int(quotas_of(system, each)[index[:TIME]])) for each in system.fixed]
    bottom[view.geometry.own_sites] = drawn_states(chances, tops, seed, quotas)
    return Tile(index, view, ticks, bottom, NO_EVENTS, new_stream(system.seed_for(replica, TILE_STREAM, *index)))
