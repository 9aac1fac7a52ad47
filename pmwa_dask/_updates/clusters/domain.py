"""Steps 3 to 6 of `clusters`, between moving walls."""

from functools import cached_property, lru_cache

import numpy as np

from pmwa_dask._domains.scratch import check_slots, graph_for
from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._domains.view import View, kept_with_view
from pmwa_dask._ndarrays import Records
from pmwa_dask._updates.clusters.graph_rates import (
    GraphTables,
    build_graph_tables,
    has_frozen_graphs,
    has_only_horizontal_graphs,
)
from pmwa_dask._updates.clusters.kernels.linking import PLACE
from pmwa_dask._updates.clusters.kernels.sweep import GraphSet, sweep_clusters
from pmwa_dask._updates.strings.domain import StringsDomain
from pmwa_dask._worldlines.kernels.controls import WithinSweep
from pmwa_dask._worldlines.kernels.events import Geometry
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.measure import Sight
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import MOVES, vertex_type


@lru_cache(maxsize=8)
def _graph_tables(system: System) -> GraphTables:
    return build_graph_tables(system.hamiltonian)


def _places(view: View) -> Records:
    """All but their field `stays`."""
    geometry = view.geometry
    slots = geometry.slots
    a, b = slots["a"], slots["b"]
    places = np.zeros(len(slots), PLACE)
    places["a"], places["b"] = a, b
    places["spins_a"] = geometry.site_traits["top"][a]
    places["spins_b"] = geometry.site_traits["top"][b]
    places["rule"] = view.classes(slots) * vertex_type(2, 1, 0, 0, 0, 0)
    places["pinned"] = view.system.tables.on_wall[slots["base"]]
    for name, weights in ("particles", geometry.is_own.astype(np.int8)), ("staggered", view.signs):
        places[name] = weights[a] - np.where(a != b, weights[b], 0)
    steps = view.system.bond_operators.steps
    x, y, z = np.where(slots["owned"], -np.tile(steps.T, len(slots) // len(steps)), 0)
    places["hops"] = x + (y << 32)
    places["last_hops"] = z
    return places


@kept_with_view
def _for_clusters(view: View) -> tuple[Geometry, Tables, GraphSet]:
    """The geometry and tables that place diagonal vertices at the rates of the graphs, and those graphs."""
    system = view.system
    check_slots(view.sites * (system.tables.states - 1))  # which also keeps the shares within 63 bits
    rules, largest, accept = _graph_tables(system)
    is_spin_half = system.tables.states == 2

    places = _places(view)
    by_spins = accept[view.geometry.slots["base"][:, None] + MOVES * np.arange(4)]
    always, sometimes = np.divmod(by_spins, 2**32)
    places["stays"] = always @ (1 << np.arange(4))

    are_loops = not (system.eta or has_frozen_graphs(system.hamiltonian) or system.layout.has_walls)
    graph_set = GraphSet(
        places=places,
        rules=rules,
        are_loops=are_loops,
        is_certain=is_spin_half and not sometimes.any(),
        are_horizontal=is_spin_half and are_loops and has_only_horizontal_graphs(system.hamiltonian),
    )
    return view.with_largest(largest), system.tables._replace(accept=accept), graph_set


class ClustersDomain(StringsDomain):
    @cached_property
    def _needs_loops(self) -> bool:
        """On every sweep, so that they are tuned before they are measured."""
        system = self.system
        if system.eta:
            return False
        for_susceptibility = has_frozen_graphs(system.hamiltonian) and not system.layout.has_walls
        return self._measures_windows or system.probes.by_paths or for_susceptibility

    def _update(self, tile: Tile) -> None:
        system = self.system
        meter = self.meter
        view = tile.working_view(self.walls)
        sight = tile.sight(self.walls)
        geometry, tables, graph_set = _for_clusters(view)
        # Later passes may start with more events. On average, there are never more than two for each candidate.
        candidates = min(system.measurements.total, 3) * geometry.rate * tile.ticks * system.tick_length
        graph = graph_for(view.sites, len(tile.events), candidates)
        tile.events = sweep_clusters(
            meter.row, tile.lines, tile.stream, graph, geometry, tables, graph_set, sight, system.measurements
        )
        meter.read(tile, view, graph, sight, self.walls)
        if self._needs_loops or meter.needs_ticks:
            tile = Tile(tile.index, view, tile.ticks, tile.bottom.copy(), tile.events.copy(), tile.stream.copy())
            graph = self._measure_with_heads(tile, sight, needs_path=not graph_set.are_loops)
        meter.probe(tile, view, graph, self.walls)

    def _measure_with_heads(self, copy: Tile, sight: Sight, needs_path: bool) -> Graph:
        """Off-diagonal operators need the vertices or the heads of `strings`. They work on a copy of the tile."""
        row = np.zeros_like(self.meter.row)
        graph = self._run_heads(copy, copy.view, sight, row, WithinSweep(1, 1))
        for name in self.system.update.sums:
            self.meter.row[name] += row[name]
        if needs_path:
            self.meter.row["path"] += row["path"]
        return graph
