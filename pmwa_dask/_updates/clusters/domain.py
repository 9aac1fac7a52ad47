"""The sweep of `clusters` on an undivided lattice, and what it measures on any."""

from functools import cached_property

import numpy as np

from pmwa_dask._domains.scratch import graph_for
from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._domains.view import View
from pmwa_dask._sweep.domain import Inbox, Outbox, SweepPhase
from pmwa_dask._updates.clusters.graph_sets import are_loops, graphs_of
from pmwa_dask._updates.clusters.kernels.sweep import sweep_clusters
from pmwa_dask._updates.strings.heads import HeadsDomain
from pmwa_dask._worldlines.kernels.controls import WithinSweep
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.measure import Sight


class ClustersDomain(HeadsDomain):
    @staticmethod
    def phases(system: System) -> tuple[SweepPhase, ...]:
        return (SweepPhase("link_flip_measure", ClustersDomain.update_whole),)

    def update_whole(self, inbox: Inbox) -> Outbox:
        system = self.system
        self.meter.begin_sweep()
        (tile,) = self.tiles
        view = tile.working_view(self.walls)
        sight = tile.sight(self.walls)
        graphs = graphs_of(view)
        # Later passes may start with more events. On average, there are never more than two for each candidate.
        candidates = min(system.measurements.total, 3) * graphs.geometry.rate * tile.ticks * system.tick_length
        graph = graph_for(view.sites, len(tile.events), candidates)
        tile.events = sweep_clusters(self.meter.row, tile.lines, tile.stream, graph, graphs, sight, system.measurements)
        self._measure(tile, view, sight)
        return {}

    @cached_property
    def _needs_loops(self) -> bool:
        """On every sweep, so that they are tuned before they are measured."""
        system = self.system
        if system.eta:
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
        graph = self._run_heads(copy, copy.view, sight, row, WithinSweep(1, 1, 1))
        for name in self.system.update.sums:
            self.meter.row[name] += row[name]
        if not are_loops(self.system):
            self.meter.row["path"] += row["path"]
        return graph
