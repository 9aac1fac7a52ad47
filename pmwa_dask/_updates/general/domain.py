"""The sweep of the general sampler: heads between moving walls."""

import math

from pmwa_dask._domains.scratch import graph_for, most_vertices
from pmwa_dask._domains.tile import Tile
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._sweep.moving import MovingDomain
from pmwa_dask._updates.general import General
from pmwa_dask._updates.general.kernels.sweep import Work, sweep_general
from pmwa_dask._updates.general.places import pairs_of, places_of
from pmwa_dask._updates.general.scattering import classes_of


class GeneralDomain(MovingDomain):
    def _update(self, tile: Tile) -> None:
        system, update = self.system, self.system.update
        assert isinstance(update, General)
        hamiltonian, layout = system.hamiltonian, system.layout
        view = tile.working_view(self.walls)
        places = places_of(view, tile.corner(self.walls)[:TIME] if hamiltonian.spread else None)
        span = tile.ticks * system.tick_length
        loops = self.setting[0] * len(view.geometry.free_sites) * span / system.measurements.total
        work = Work(
            most_candidates=most_vertices(0, places.rate * span),
            loops=max(math.ceil(loops), update.fewest_loops),
            strings_per_cut=update.strings_per_cut[system.is_brief],
            measurements=system.measurements,
            spans_beta=not layout.divided[TIME],
            flips=not (layout.has_walls or system.fixed),
        )
        tables, sight = classes_of(hamiltonian).tables, tile.sight(self.walls)
        tile.events = sweep_general(
            self.meter.row, tile.lines, tile.stream, view.geometry, places, pairs_of(hamiltonian), tables, work, sight
        )
        graph = graph_for(view.sites, 0, 0.0)
        self.meter.read(tile, view, graph, sight, self.walls)
        self.meter.probe(tile, view, graph, self.walls)
