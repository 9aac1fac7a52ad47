"""The sweep of `clusters` on an undivided lattice, and what it measures on any."""

from functools import cached_property

import numpy as np

from pmwa_dask._domains.scratch import graph_for
from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._domains.view import View
from pmwa_dask._observables.sums import kernel_sums
from pmwa_dask._sweep.domain import Inbox, Outbox, SweepPhase
from pmwa_dask._updates.clusters.graph_sets import are_loops, graphs_of
from pmwa_dask._updates.clusters.kernels.sweep import sweep_clusters
from pmwa_dask._updates.clusters.tails import candidates_of_tails, tails_of, with_spare_slots
from pmwa_dask._updates.strings.heads import HeadsDomain
from pmwa_dask._worldlines.kernels.controls import WithinSweep
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.measure import Sight

VERTICES_AT_ONCE = 100_000  # the states between those sweeps stay in the core's own cache
ROW_IN_VERTICES = 500


def _most_events(system: System) -> int:
    """For each candidate, on average. A later pass may start with that many, as may the vertices of a product."""
    factors = max((len(product.factors) for product in system.hamiltonian.singlet_products), default=1)
    return factors << factors


class ClustersDomain(HeadsDomain):
    @staticmethod
    def phases(system: System) -> tuple[SweepPhase, ...]:
        return (SweepPhase("link_flip_measure", ClustersDomain.update_whole),)

    def update_whole(self, inbox: Inbox) -> Outbox:
        self.sweep_alone(1)
        return {}

    def sweep_alone(self, sweeps: int) -> None:
        """A small lattice does several in one call of the kernel, and is then measured as it was after each."""
        system = self.system
        (tile,) = self.tiles
        view = tile.working_view(self.walls)
        sight = tile.sight(self.walls)
        graphs = graphs_of(view)
        candidates = graphs.geometry.rate * tile.ticks * system.tick_length + candidates_of_tails(tile)
        at_once = max(1, int(VERTICES_AT_ONCE / (candidates + view.sites + ROW_IN_VERTICES)))
        for done in range(0, sweeps, at_once):
            count = min(at_once, sweeps - done)
            rows = np.zeros(count, kernel_sums(system.update))
            bottoms, streams = np.tile(tile.bottom, (count, 1)), np.tile(tile.stream, (count, 1))
            graph = graph_for(view.sites, len(tile.events), (1 + _most_events(system)) * candidates)
            own, tails = with_spare_slots(graphs, tile), tails_of(system)
            events = sweep_clusters(
                rows, bottoms, streams, tile.lines, tile.stream, graph, own, tails, sight, system.measurements
            )
            for sweep, row in enumerate(rows.view(np.float64).reshape(count, -1)):
                tile.bottom, tile.events, tile.stream = bottoms[sweep], events[sweep], streams[sweep]
                self.meter.begin_sweep(row)
                self._measure(tile, view, sight)

    @cached_property
    def _needs_loops(self) -> bool:
        """On every sweep, so that they are tuned before they are measured."""
        system = self.system
        if system.eta or system.hamiltonian.tails or system.hamiltonian.pairings:  # heads know neither
            return False
        for_susceptibility = not (are_loops(system) or system.layout.has_walls)
        return self._measures_windows or system.probes.by_paths or for_susceptibility

    def _measure(self, tile: Tile, view: View, sight: Sight) -> None:
        """At the end of a sweep."""
        graph = graph_for(view.sites, 0, 0.0)
        self.meter.read(tile, view, graph, sight, self.walls)
        if self._needs_loops or self.meter.needs_ticks:
            tile = Tile(tile.index, view, tile.ticks, tile.bottom.copy(), tile.events.copy(), tile.stream.copy())
            graph = self._measure_with_heads(tile, sight)
        self.meter.probe(tile, view, graph, self.walls)

    def _measure_with_heads(self, copy: Tile, sight: Sight) -> Graph:
        """Off-diagonal operators need the vertices or the heads of `strings`. They work on a copy of the tile."""
        row = np.zeros_like(self.meter.row)
        graph, _ = self._run_heads(copy, copy.view, sight, row, WithinSweep(1, 1, 1))
        for name in self.system.update.sums:
            self.meter.row[name] += row[name]
        if not are_loops(self.system):
            self.meter.row["path"] += row["path"]
        return graph
