"""Steps 3 to 6 of `strings`, between moving walls."""

import math
from functools import cached_property, lru_cache

from pmwa_dask._domain.moving import MovingDomain
from pmwa_dask._domain.scratch import graph_for
from pmwa_dask._domain.system import System
from pmwa_dask._domain.tile import Tile
from pmwa_dask._domain.view import View
from pmwa_dask._kernels.controls import Looks
from pmwa_dask._kernels.events import Geometry
from pmwa_dask._kernels.graph import Graph, highest_state
from pmwa_dask._kernels.measure import Row, Sight
from pmwa_dask._kernels.whole import move_globally
from pmwa_dask._physics.tables import Tables, accepting_up_to, largest_weights
from pmwa_dask._updates.strings import Strings
from pmwa_dask._updates.strings.kernels import Heads, sweep_strings


@lru_cache(maxsize=32)
def _tables_up_to(system: System, highest: int) -> Tables:
    return accepting_up_to(system.tables, highest)


@lru_cache(maxsize=256)
def _up_to(view: View, highest: int) -> tuple[Geometry, Tables]:
    return view.with_largest(largest_weights(view.system.tables, highest)), _tables_up_to(view.system, highest)


class StringsDomain(MovingDomain):
    @cached_property
    def _rare_states_weigh_most(self) -> bool:
        """With a split, a cut-off and a coupling. Candidates then come at the rate that the states in the tile need."""
        system, has_cut_off = self.system, self.system.model.past_cut_off is not None
        return system.pays_on_legs and has_cut_off and any(bond.coupling for bond in system.lattice.bonds)

    def _update(self, tile: Tile) -> None:
        view, sight = tile.working_view(self.walls), tile.sight(self.walls)
        graph = self._run_heads(tile, view, sight, self.meter.row, self.system.looks)
        self.meter.read(tile, view, graph, sight)
        self.meter.probe(tile, graph, self.walls)

    def _run_heads(self, tile: Tile, view: View, sight: Sight, row: Row, looks: Looks) -> Graph:
        system, update, meter = self.system, self.system.update, self.meter
        assert isinstance(update, Strings)
        geometry, tables, moves, walled = view.geometry, system.tables, system.moves, any(system.layout.divided)
        if self._rare_states_weigh_most:
            sites = graph_for(view.sites, 0, 0.0).sites
            move_globally(moves, tile.lines, tile.stream, sites, geometry, tables)
            geometry, tables = _up_to(tile.view, min(highest_state(tile.lines, sites, geometry), tables.states - 1))
            geometry, moves = geometry._replace(potential=view.geometry.potential), moves._replace(straight=False)
        graph = tile.graph(geometry)
        loops = math.ceil(self.setting * len(geometry.free_sites) * tile.ticks * system.tick_length)
        heads = Heads(update.strings_per_cut[walled], max(loops, update.fewest_loops), looks, meter.needs_ticks)
        tile.events = sweep_strings(
            row, tile.lines, tile.stream, graph, geometry, tables, moves, heads, meter.paths, sight
        )
        return graph
