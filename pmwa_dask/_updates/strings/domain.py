"""Steps 3 to 6 of `strings`, between moving walls."""

import math

from pmwa_dask._domain.moving import MovingDomain
from pmwa_dask._domain.tile import Tile
from pmwa_dask._updates.strings import Strings
from pmwa_dask._updates.strings.kernels import Heads, sweep_strings


class StringsDomain(MovingDomain):
    def _update(self, tile: Tile) -> None:
        system, update, meter, view = self.system, self.system.update, self.meter, tile.working_view(self.walls)
        assert isinstance(update, Strings)
        graph, geometry, walled = tile.graph(view), view.geometry, any(system.layout.divided)
        loops = math.ceil((self.setting or 0.0) * len(geometry.free_sites) * tile.ticks * system.tick_length)
        heads = Heads(
            update.strings_per_cut[walled], max(loops, update.fewest_loops), update.looks[walled], meter.needs_ticks
        )
        tile.events = sweep_strings(
            meter.row, tile.lines, tile.stream, graph, geometry, system.tables, system.moves, heads, meter.paths
        )
        meter.read(tile, view, graph, self.walls)
