"""The sweep of `strings`: heads between moving walls."""

from pmwa_dask._domains.tile import Tile
from pmwa_dask._sweep.moving import MovingDomain
from pmwa_dask._updates.strings.heads import HeadsDomain


class StringsDomain(MovingDomain, HeadsDomain):
    def _update(self, tile: Tile) -> None:
        view = tile.working_view(self.walls)
        sight = tile.sight(self.walls)
        graph, earlier = self._run_heads(tile, view, sight, self.meter.row, self.system.measurements)
        self.meter.read(tile, view, graph, sight, self.walls, earlier)
        self.meter.probe(tile, view, graph, self.walls)
