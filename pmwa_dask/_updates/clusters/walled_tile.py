"""One tile of a divided lattice, through the steps of a pass."""

import mmap
from collections.abc import Iterator

import numpy as np

from pmwa_dask._domains.placing import placed_at
from pmwa_dask._domains.scratch import graph_for, most_vertices
from pmwa_dask._domains.tile import NO_EVENTS, Tile
from pmwa_dask._domains.view import View, kept_with_view
from pmwa_dask._ndarrays import Indices, Records, Truths
from pmwa_dask._simulation.layout import TIME, Index, Walls
from pmwa_dask._updates.clusters.faces import faces_of
from pmwa_dask._updates.clusters.graph_sets import graphs_of
from pmwa_dask._updates.clusters.halos import boxes_of_halos, counted_and_sent
from pmwa_dask._updates.clusters.kernels.graphs import BOTH_ENDS, NO_END
from pmwa_dask._updates.clusters.kernels.halos import on_own_sites, strips_for_halos, with_halo
from pmwa_dask._updates.clusters.kernels.linking import VERTEX
from pmwa_dask._updates.clusters.kernels.merging import Surface
from pmwa_dask._updates.clusters.kernels.pairings import count_pairings, pairings_on_bonds, pairings_on_sites
from pmwa_dask._updates.clusters.kernels.passes import measure_energy
from pmwa_dask._updates.clusters.kernels.products import place_products
from pmwa_dask._updates.clusters.kernels.tails import measure_with_tails, on_sites
from pmwa_dask._updates.clusters.kernels.walls import Waiting, flip_as_labelled, link_to_surface
from pmwa_dask._updates.clusters.products import is_anchored, ticks_of
from pmwa_dask._updates.clusters.tails import candidates_of_tails, tails_of, with_spare_slots
from pmwa_dask._worldlines.kernels.events import Events
from pmwa_dask._worldlines.kernels.measure import Row
from pmwa_dask._worldlines.kernels.rng import Stream


@kept_with_view
def _placed_slots(view: View) -> tuple[Truths, Truths, Truths]:
    """By slot: whether it has an end in the tile; and whether the tile places it for itself, and for others."""
    own = graphs_of(view).graph_set.places["own"]
    is_placed = is_anchored(view)
    return own != NO_END, is_placed & (own != NO_END), is_placed & (own != BOTH_ENDS)


class WalledTile:
    """Its walls stay where they are, so all that depends on its place is found once."""

    def __init__(self, tile: Tile, walls: Walls) -> None:
        self.tile = tile
        self.view = tile.working_view(walls)
        self.sight = tile.sight(walls)
        self._measurements = self.view.system.measurements
        self._unfrozen = unfrozen = placed_at(tile.view.unfrozen, tile.corner(walls)[:TIME])
        self._graphs = graphs_of(unfrozen)
        self._faces = faces_of(unfrozen, walls, tile.index)
        rate = self._graphs.geometry.rate + self._faces.rates.sum()
        self._candidates = float(rate * tile.ticks * self.view.system.tick_length)  # on average
        self._candidates += candidates_of_tails(tile)
        self._tails = tails_of(self.view.system)
        self._hops = self._tails is not None and self._tails.each[0].hopping != 0
        self._graph_set = self._graphs.graph_set  # while it waits, with the spare slots that a tail's hops are on
        self._offsets, self._boxes = boxes_of_halos(tile.view, walls, tile.index)
        self._is_counted, self._is_sent = counted_and_sent(tile.view)
        self._ticks = ticks_of(self.view.system.layout, tile.index)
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

    def place(self, row: Row) -> Iterator[tuple[Index, Events]]:
        """The vertices of its products take the place of its events. Returns the strips of those that others need."""
        tile, graphs = self.tile, self._graphs
        scratch = graph_for(self.view.sites, len(tile.events), self._candidates).vertices
        vertices, surplus = place_products(
            scratch, tile.lines, graphs.products, graphs.geometry, self._ticks, tile.stream
        )
        row["control_candidates"] += surplus / self._measurements.total
        self.keep(vertices)
        return self._strips(_placed_slots(self._unfrozen)[2])

    def take_vertices(self, strips: list[Events]) -> None:
        """Those that other tiles have placed."""
        if strips:
            has_own_end, is_ours, _ = _placed_slots(self._unfrozen)
            self.keep(on_own_sites(self.tile.lines, is_ours, has_own_end, np.concatenate(strips)))

    def link(self, row: Row, seed: Stream) -> Surface:
        tile = self.tile
        if self._graph_set.has_pairings:
            tile.events = pairings_on_bonds(tile.lines, self._graph_set.places)
        scratch = graph_for(self.view.sites, len(tile.events), self._candidates)
        room = self._room_for(most_vertices(len(tile.events), self._candidates))
        measurements, graphs = self._measurements.total, with_spare_slots(self._graphs, tile, are_kept=self._hops)
        if self._hops:
            self._graph_set = graphs.graph_set
        surface, self._waiting = link_to_surface(
            room,
            row,
            measurements,
            tile.lines,
            tile.stream,
            seed,
            scratch,
            graphs,
            self._tails,
            self._faces,
            self.sight,
        )
        tile.events = NO_EVENTS
        return surface

    def flip(self, row: Row, measurement: int, labels: Indices) -> Records:
        """Returns the shares of the clusters that reach its surface."""
        tile, graph_set, self._graph_set = self.tile, self._graph_set, self._graphs.graph_set
        waiting, self._waiting = self._waiting, None
        assert waiting is not None
        out, measurements = self._room.view(np.int64), self._measurements.total
        tile.events, shares = flip_as_labelled(
            out, row, measurement, measurements, waiting, labels, tile.lines, tile.stream, graph_set, self.sight
        )
        if self._hops:
            self.keep(on_sites(tile.events, graph_set.places, self.view.geometry))
        if graph_set.has_pairings:
            self.keep(pairings_on_sites(tile.events, graph_set.places, self.view.geometry))
        return shares

    def strips(self) -> Iterator[tuple[Index, Events]]:
        """For the halos of other tiles, each with the offset of its tile."""
        return self._strips(self._is_sent)

    def _strips(self, is_sent: Truths) -> Iterator[tuple[Index, Events]]:
        if self._offsets:
            geometry = self.view.geometry
            strips = strips_for_halos(
                self.tile.lines, geometry.is_own, is_sent, geometry.slots, geometry.slots_per_cell, self._boxes
            )
            yield from zip(self._offsets, strips, strict=True)

    def take_halo(self, strips: list[Events]) -> None:
        """The tile keeps it until the next pass."""
        tile, geometry = self.tile, self.view.geometry
        if strips:
            tile.bottom, events = with_halo(tile.lines, geometry.is_own, self._is_counted, np.concatenate(strips))
            self.keep(events)

    def measure_energy(self, row: Row, measurement: int) -> None:
        """It must have its halo."""
        view, products = self.view, self._graphs.products
        given, lines, tables = (row, measurement, self._measurements), self.tile.lines, view.system.tables
        if self._tails:
            measure_with_tails(*given, self._tails, lines, view.geometry, tables, self.tile.stream)
        else:
            measure_energy(*given, lines, graph_for(view.sites, 0, 0.0).tracks, view.geometry, tables, products)
        if self._graph_set.has_pairings:
            count_pairings(*given, lines, view.geometry)
