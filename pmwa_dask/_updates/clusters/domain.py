"""Steps 3 to 6 of `clusters`, between moving walls."""

from functools import cached_property, lru_cache

import numpy as np

from pmwa_dask._domains.scratch import check_slots, graph_for
from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._domains.view import View, kept_with_view
from pmwa_dask._updates.clusters.kernels.linking import PLACE
from pmwa_dask._updates.clusters.kernels.sweep import Linkage, sweep_clusters
from pmwa_dask._updates.clusters.links import Links, binds, build_links, only_turns
from pmwa_dask._updates.strings.domain import StringsDomain
from pmwa_dask._worldlines.kernels.controls import WithinSweep
from pmwa_dask._worldlines.kernels.events import Geometry
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.measure import Sight
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import MOVES, vertex_type


@lru_cache(maxsize=8)
def _links(system: System) -> Links:
    return build_links(system.hamiltonian)


@kept_with_view
def _linked(view: View) -> tuple[Geometry, Tables, Linkage]:
    system, geometry, links = view.system, view.geometry, _links(view.system)
    check_slots(view.sites * (system.tables.states - 1))  # which also keeps the shares within 63 bits
    tables, slots, places = system.tables, geometry.slots, np.zeros(len(geometry.slots), PLACE)
    classes = slots["base"] // vertex_type(tables.states, 1, 0, 0, 0, 0)
    a, b = places["a"], places["b"] = slots["a"], slots["b"]
    places["spins_a"], places["spins_b"] = geometry.site_traits["top"][a], geometry.site_traits["top"][b]
    places["rule"] = classes * vertex_type(2, 1, 0, 0, 0, 0)
    for name, weights in ("particles", geometry.is_own.astype(np.int8)), ("staggered", view.signs):
        places[name] = weights[a] - weights[b] * (a != b)
    x, y, z = -np.tile(system.bond_operators.steps.T, len(slots) // len(system.bond_operators.steps)) * slots["owned"]
    places["hops"], places["last_hops"], places["pinned"] = x + (y << 32), z, tables.on_wall[slots["base"]]
    loops = not (system.eta or binds(system.hamiltonian) or any(system.layout.divided))
    accept = links.accept[slots["base"][:, None] + MOVES * np.arange(4)]
    certain, places["stays"] = tables.states == 2 and not (accept % 2**32).any(), (accept >> 32) @ (1 << np.arange(4))
    return (
        view.with_largest(links.largest),
        tables._replace(accept=links.accept),
        Linkage(places, links.rules, loops, certain, loops and tables.states == 2 and only_turns(system.hamiltonian)),
    )


class ClustersDomain(StringsDomain):
    @cached_property
    def _needs_loops(self) -> bool:
        """On every sweep, so that they are tuned before they are measured."""
        system = self.system
        wanted = system.probes.by_paths or (binds(system.hamiltonian) and not any(system.layout.divided))
        return self._measures_windows or (wanted and not system.eta)

    def _update(self, tile: Tile) -> None:
        system, meter, view = self.system, self.meter, tile.working_view(self.walls)
        (geometry, tables, linkage), sight, measurements = _linked(view), tile.sight(self.walls), system.measurements
        # Later passes may start with more events. On average, there are never more than two for each candidate.
        candidates = min(measurements.total, 3) * geometry.rate * tile.ticks * system.tick_length
        graph = graph_for(view.sites, len(tile.events), candidates)
        tile.events = sweep_clusters(
            meter.row, tile.lines, tile.stream, graph, geometry, tables, linkage, sight, measurements
        )
        meter.read(tile, view, graph, sight, self.walls)
        if self._needs_loops or meter.needs_ticks:
            tile = Tile(tile.index, view, tile.ticks, tile.bottom.copy(), tile.events.copy(), tile.stream.copy())
            graph = self._measure_with_heads(tile, sight, paths=not linkage.loops)
        meter.probe(tile, view, graph, self.walls)

    def _measure_with_heads(self, copy: Tile, sight: Sight, paths: bool) -> Graph:
        """Off-diagonal operators need the vertices or the heads of `strings`. They work on a copy of the tile."""
        row = np.zeros_like(self.meter.row)
        graph = self._run_heads(copy, copy.view, sight, row, WithinSweep(1, 1))
        for name in (*self.system.update.sums, *["path"] * paths):
            self.meter.row[name] += row[name]
        return graph
