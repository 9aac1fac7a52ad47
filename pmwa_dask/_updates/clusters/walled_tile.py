"""One tile of a divided lattice, through the steps of a pass."""

import mmap
from collections.abc import Iterator

import numpy as np

from pmwa_dask._domains.placing import placed_at
from pmwa_dask._domains.scratch import graph_for, most_vertices
from pmwa_dask._domains.tile import NO_EVENTS, Tile
from pmwa_dask._ndarrays import Indices, Records
from pmwa_dask._simulation.layout import TIME, Index, Walls
from pmwa_dask._updates.clusters.faces import faces_of
from pmwa_dask._updates.clusters.graph_sets import graphs_of
from pmwa_dask._updates.clusters.halos import boxes_of_halos, counted_and_sent
from pmwa_dask._updates.clusters.kernels.halos import strips_for_halos, with_halo
from pmwa_dask._updates.clusters.kernels.linking import VERTEX
from pmwa_dask._updates.clusters.kernels.merging import Surface
from pmwa_dask._updates.clusters.kernels.passes import measure_energy
from pmwa_dask._updates.clusters.kernels.walls import Waiting, flip_as_labelled, link_to_surface
from pmwa_dask._worldlines.kernels.events import Events
from pmwa_dask._worldlines.kernels.measure import Row
from pmwa_dask._worldlines.kernels.rng import Stream


class WalledTile:
    """Its walls stay where they are, so all that depends on its place is found once."""

    def __init__(self, tile: Tile, walls: Walls) -> None:
        self.tile = tile
        self.view = tile.working_view(walls)
        self.sight = tile.sight(walls)
        self._measurements = self.view.system.measurements
        unfrozen = placed_at(tile.view.unfrozen, tile.corner(walls)[:TIME])
        self._graphs = graphs_of(unfrozen)
        self._faces = faces_of(unfrozen, walls, tile.index)
        rate = self._graphs.geometry.rate + self._faces.rates.sum()
        self._candidates = float(rate * tile.ticks * self.view.system.tick_length)  # on average
        self._offsets, self._boxes = boxes_of_halos(tile.view, walls, tile.index)
        self._is_counted, self._is_sent = counted_and_sent(tile.view)
        self._waiting: Waiting | None = None
        self._room: Records = np.empty(0, VERTEX)

    def _room_for(self, vertices: int) -> Records:
        """For its vertices while it waits, and its events at other times.

        They are most of a run's memory. Pages of their own cost nothing until they are used, and leave no gaps.
        """
        if len(self._room) < vertices:
            self._room = np.frombuffer(mmap.mmap(-1, 3 * vertices // 2 * VERTEX.itemsize, mmap.MAP_PRIVATE), VERTEX)
        return self._room

    def keep(self, events: Events) -> None:
        self.tile.events = self._room_for(len(events) // 2 + 1).view(np.int64)[: len(events)]
        self.tile.events[:] = events

    def link(self, row: Row, seed: Stream) -> Surface:
        tile = self.tile
        scratch = graph_for(self.view.sites, len(tile.events), self._candidates)
        room = self._room_for(most_vertices(len(tile.events), self._candidates))
        measurements = self._measurements.total
        surface, self._waiting = link_to_surface(
            room, row, measurements, tile.lines, tile.stream, seed, scratch, self._graphs, self._faces, self.sight
        )
        tile.events = NO_EVENTS
        return surface

    def flip(self, row: Row, measurement: int, labels: Indices) -> Records:
        """Returns the shares of the clusters that reach its surface."""
        tile, graph_set = self.tile, self._graphs.graph_set
        waiting, self._waiting = self._waiting, None
        assert waiting is not None
        out, measurements = self._room.view(np.int64), self._measurements.total
        tile.events, shares = flip_as_labelled(
            out, row, measurement, measurements, waiting, labels, tile.lines, tile.stream, graph_set, self.sight
        )
        return shares

    def strips(self) -> Iterator[tuple[Index, Events]]:
        """For the halos of other tiles, each with the offset of its tile."""
        if self._offsets:
            geometry = self.view.geometry
            strips = strips_for_halos(
                self.tile.lines, geometry.is_own, self._is_sent, geometry.slots, geometry.slots_per_cell, self._boxes
            )
            yield from zip(self._offsets, strips, strict=True)

    def measure_energy(self, row: Row, measurement: int, strips: list[Events]) -> None:
        """The tile keeps the halo that these strips give it until the next pass."""
        tile, geometry = self.tile, self.view.geometry
        if strips:
            tile.bottom, events = with_halo(tile.lines, geometry.is_own, self._is_counted, np.concatenate(strips))
            self.keep(events)
        tracks = graph_for(self.view.sites, 0, 0.0).tracks
        measure_energy(row, measurement, self._measurements, tile.lines, tracks, geometry, self.view.system.tables)
