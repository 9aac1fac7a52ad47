"""Steps 3 to 6 of `strings`, on one tile."""

import math
from functools import cached_property, lru_cache

import numpy as np

from pmwa_dask._domains.scratch import graph_for, with_twin
from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._domains.view import View, kept_with_view
from pmwa_dask._sweep.domain import Domain
from pmwa_dask._updates.strings import Strings
from pmwa_dask._updates.strings.kernels.branches import Attempts
from pmwa_dask._updates.strings.kernels.heads import run_traced_loops
from pmwa_dask._updates.strings.kernels.loops import Tails
from pmwa_dask._updates.strings.kernels.sweep import Heads, sweep_strings
from pmwa_dask._updates.strings.levels import LEVELS, levels_of
from pmwa_dask._worldlines.kernels.alias import PICK, alias_table
from pmwa_dask._worldlines.kernels.controls import WithinSweep
from pmwa_dask._worldlines.kernels.events import Geometry, Worldlines
from pmwa_dask._worldlines.kernels.global_moves import move_globally
from pmwa_dask._worldlines.kernels.graph import Graph, highest_state
from pmwa_dask._worldlines.kernels.measure import Row, Sight
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.scattering import accepting_up_to, largest_weights

ANYWHERE = Tails(np.empty(0, PICK), np.empty(0, np.uint8), np.empty((0, 2)))
LEAST_RATE = 1e-12  # before any tuning
WINDOW_SHARE = 8  # of the update's loops, for each that measures windows


@lru_cache(maxsize=32)
def _tables_up_to(system: System, highest: int) -> Tables:
    return accepting_up_to(system.tables, highest)


@kept_with_view
def _up_to(view: View, highest: int) -> tuple[Geometry, Tables]:
    return view.with_largest(largest_weights(view.system.tables, highest)), _tables_up_to(view.system, highest)


class HeadsDomain(Domain):
    @property
    def _rare_states_weigh_most(self) -> bool:
        """With a split, a cut-off and a coupling. Candidates then come at the rate that the states in the tile need."""
        system = self.system
        if not system.weighs_on_the_fly or system.site_types.past_cut_off is None:
            return False
        return any(kind.coupling for kind in system.bond_operators.kinds.values())

    def _run_heads(
        self, tile: Tile, view: View, sight: Sight, row: Row, measurements: WithinSweep
    ) -> tuple[Graph, list[Worldlines]]:
        """Returns the graph, and those of the states that observables read which came before the last."""
        system = self.system
        update = self.system.update
        meter = self.meter
        assert isinstance(update, Strings)
        geometry = view.geometry
        tables = system.tables
        moves = system.moves
        if self._rare_states_weigh_most:
            # The global moves come first, and not in the kernel, because they can raise the highest state.
            sites = graph_for(view.sites, 0, 0.0).sites
            move_globally(moves, tile.lines, tile.stream, sites, geometry, tables)
            highest = min(highest_state(tile.lines, sites, geometry), tables.states - 1)
            geometry, tables = _up_to(view if system.hamiltonian.has_random_lattice else tile.view, highest)
            geometry = geometry._replace(potential=view.geometry.potential)
            moves = moves._replace(straight=False)
        graph = tile.graph(geometry)
        rate, tails = self._tails(geometry)
        loops = max(math.ceil(rate * tile.ticks * system.tick_length), update.fewest_loops)
        timed = meter.needs_ticks or self._measures_windows
        canonical = bool(system.fixed)
        heads = Heads(update.strings_per_cut[system.is_brief], loops, tails, measurements, timed, canonical)
        bottoms = np.empty((min(system.states_read, measurements.of_energy) - 1, view.sites), np.uint8)
        *events, tile.events = sweep_strings(
            row, tile.lines, tile.stream, with_twin(graph), geometry, tables, moves, heads, meter.paths, sight, bottoms
        )
        if self._measures_windows:
            self._measure_windows(tile, graph, geometry, tables, 1 + loops // WINDOW_SHARE)
        return graph, [
            Worldlines(*state, tile.ticks, system.tick_length) for state in zip(bottoms, events, strict=True)
        ]

    def _tails(self, geometry: Geometry) -> tuple[float, Tails]:
        """The loops per unit time, and where they start."""
        system = self.system
        if system.eta or system.potential is None or not system.layout.has_walls:
            return self.setting[0] * len(geometry.free_sites), ANYWHERE
        levels = levels_of(system, geometry.potential)
        rates = np.zeros(len(geometry.potential))
        rates[geometry.free_sites] = np.resize(self.setting, LEVELS)[levels[geometry.free_sites]] + LEAST_RATE
        return float(rates.sum()), Tails(alias_table(rates), levels, np.zeros((LEVELS, 2)))

    @cached_property
    def _measures_windows(self) -> bool:
        return self.system.measure.bulk and self.system.eta == 0 and not self.system.fixed

    def _measure_windows(self, tile: Tile, graph: Graph, geometry: Geometry, tables: Tables, loops: int) -> None:
        """More loops on the spent graph, from tails so far from the walls that the widest window is free."""
        covered = self.meter.extra["bulk_covered"][0]
        system = self.system
        if len(sites := tile.view.inner_sites(len(covered) - 1)):
            paths = self.meter.no_paths._replace(size=np.array(tile.view.shape), by_distance=covered)
            attempts = Attempts(
                loops=loops,
                strings=0,
                branches=1,
                are_traced=True,
                is_canonical=False,
                entries=int(graph.first_entry[tile.view.sites]),
                cuts=0,
                ticks=tile.ticks,
                tick_length=system.tick_length,
            )
            row = np.zeros_like(self.meter.row)
            inner = geometry._replace(free_sites=sites)
            run_traced_loops(row, graph, inner, tables, attempts, ANYWHERE, paths, tile.stream.copy())
            self.meter.extra["bulk_loops"] += loops
