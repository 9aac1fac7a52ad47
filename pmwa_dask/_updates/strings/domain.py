"""Steps 3 to 6 of `strings`, between moving walls."""

import math

from pmwa_dask._domain.moving import MovingDomain
from pmwa_dask._domain.tile import Tile
from pmwa_dask._domain.view import View
from pmwa_dask._kernels.graph import Graph
from pmwa_dask._kernels.measure import Row, Sight
from pmwa_dask._updates.strings import Strings
from pmwa_dask._updates.strings.kernels import Heads, sweep_strings


class StringsDomain(MovingDomain):
    def _update(self, tile: Tile) -> None:
        view, sight = tile.working_view(self.walls), tile.sight(self.walls)
        graph = self._run_heads(tile, view, sight, self.meter.row)
        self.meter.read(tile, view, graph, sight)
        self.meter.probe(tile, graph, self.walls)

    def _run_heads(self, tile: Tile, view: View, sight: Sight, row: Row) -> Graph:
        system, update, meter = self.system, self.system.update, self.meter
        assert isinstance(update, Strings)
        graph, geometry, walled = tile.graph(view), view.geometry, any(system.layout.divided)
        loops = math.ceil((self.setting or 0.0) * len(geometry.free_sites) * tile.ticks * system.tick_length)
        heads = Heads(update.strings_per_cut[walled], max(loops, update.fewest_loops), system.looks, meter.needs_ticks)
        tile.events = sweep_strings(
            row, tile.lines, tile.stream, graph, geometry, system.tables, system.moves, heads, meter.paths, sight
        )
        return graph
