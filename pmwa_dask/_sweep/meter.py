"""A domain's measurements, from when they are made until the runner takes them."""

import functools
from collections.abc import Sequence

import numpy as np

from pmwa_dask._domains.patches import homes_of, patch_at, shares
from pmwa_dask._domains.probes import Frame, Part
from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._domains.view import View
from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._lattice.offsets import Offsets
from pmwa_dask._lattice.patch import Patch
from pmwa_dask._lattice.waves import wave_of
from pmwa_dask._ndarrays import Complexes, Integers, Reals
from pmwa_dask._observables import ARRAYS, FAMILIES
from pmwa_dask._observables.dynamics import waves_of
from pmwa_dask._observables.probed import Correlations, Probed
from pmwa_dask._observables.sums import all_sums, kernel_sums
from pmwa_dask._observables.swept import SweptTile
from pmwa_dask._simulation.layout import TIME, Walls
from pmwa_dask._statistics.bins import Bins, Piece
from pmwa_dask._sweep.arrays import terms_of
from pmwa_dask._worldlines.kernels.events import Worldlines
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.measure import Sight
from pmwa_dask._worldlines.kernels.paths import Paths
from pmwa_dask._worldlines.kernels.probes import ends_at, states_at


@functools.lru_cache(maxsize=2)
def _phases_of_b(system: System) -> Complexes:
    """On the whole lattice, with the signs that the sampled b lacks."""
    lattice = system.lattice
    signs = system.hamiltonian.marshall_signs
    assert signs is not None
    waves = waves_of(lattice, system.measure).times(wave_of(signs))
    return np.ascontiguousarray(waves.on_sites(lattice).T)


class Meter:
    """Measuring takes no random number from the chain, so it leaves that as it is."""

    def __init__(self, system: System, number: int) -> None:
        self._system, self._number = system, number
        self._sums = all_sums(system)
        self._kernel_sums = kernel_sums(system.update)
        self._readers = [family.read for family in FAMILIES if family.read and family.is_read(system)]
        self.no_paths = Paths(
            lags=np.empty(0, np.int64),
            size=np.array(system.lattice.size),
            visits=np.empty((0,) * (3 + AXES)),
            by_distance=np.empty(0),
            phases=np.empty((0, 0), complex),
            in_waves=np.empty((0, 0)),
        )
        self._rows: list[Reals] = []
        self._frames: list[Frame] = []
        self._parts: dict[int, list[Part]] = {}  # by the domain that they go to
        self._patch: Correlations | None = None
        self.maps: Bins | None = None  # of its patch
        self.until_probe: int | None = None

    def begin_sweep(self, of_kernel: Reals | None = None) -> None:
        """Tiles add to `row` and `paths`, in a fixed order. A kernel that has already run gives its sums."""
        system = self._system
        probes = system.probes
        row = np.zeros(self._sums.itemsize // 8)
        if of_kernel is not None:
            row[: len(of_kernel)] = of_kernel
        self._rows.append(row)
        self.row = np.frombuffer(row, self._kernel_sums, 1)
        self.extra = np.frombuffer(row, self._sums)
        self._probing = self.until_probe == 0
        self.needs_ticks = self._probing and probes.by_intervals
        self.paths = self.no_paths
        if self.until_probe is not None:
            self.until_probe = (self.until_probe - 1) % probes.measure.every
        if self._probing:
            self._frames.append(Frame())
            if probes.paths_in_waves:
                phases = _phases_of_b(system)
                in_waves = np.zeros((2 * probes.measure.slices + 1, phases.shape[1]))
                self.paths = self.paths._replace(phases=phases, in_waves=in_waves)
            if len(probes.lags):
                visits = np.zeros((len(probes.lags), *Offsets(system.lattice).shape))
                self.paths = self.paths._replace(lags=np.r_[probes.lags, probes.lags + probes.period], visits=visits)

    def read(
        self, tile: Tile, view: View, graph: Graph, sight: Sight, walls: Walls, earlier: Sequence[Worldlines] = ()
    ) -> None:
        """Measure what the update's kernel has not. `view` and `graph` are those of its sweep."""
        swept = self._swept(tile, view, graph, sight, walls, earlier)
        for read in self._readers:
            read(swept)

    def _swept(
        self, tile: Tile, view: View, graph: Graph, sight: Sight, walls: Walls, earlier: Sequence[Worldlines] = ()
    ) -> SweptTile:
        corner = tile.corner(walls)
        return SweptTile(
            self._system, self.row, self.extra, tile.lines, view, graph, sight, corner, self.paths, earlier
        )

    def probe(self, tile: Tile, view: View, graph: Graph, walls: Walls) -> None:
        """For `[measure]`, if this is a sweep for it."""
        if not self._probing:
            return
        system = self._system
        probes = self._system.probes
        frame = self._frames[-1]
        corner = tile.corner(walls)
        for name in probes.dynamic:
            term = ARRAYS[name].sampled(self._swept(tile, view, graph, tile.sight(walls), walls))
            frame.dynamic[name] = frame.dynamic.get(name, 0.0) + term
        if not probes.at_sites:
            return
        if len(probes.lags):
            frame.paths = self.paths.visits / self.row[0]["loops"]
        ticks = (probes.ticks - corner[TIME]) % probes.period
        rows = ticks.argsort()[: np.count_nonzero(ticks < tile.ticks)]
        if not (len(rows) and len(tile.view.geometry.own_sites)):
            return
        box = tile.view.probed
        states = states_at(tile.lines, tile.view.geometry.slots, ticks[rows])
        along = [low + np.arange(count) for low, count in zip(corner, box.shape[:TIME], strict=False)]

        def part_for(patch: Patch, positions: list[Integers]) -> Part:
            """`positions` has, for each axis, where each cell of the box lies in the patch, or -1."""
            sites = box[np.ix_(*(found >= 0 for found in positions))].ravel()
            in_patch = np.ix_(*(found[found >= 0] for found in positions))
            cells = np.ravel_multi_index(in_patch, tuple(map(len, patch.held)))
            per_cell = system.lattice.sites_per_cell
            ends = ends_at(graph, system.tables, sites, ticks[rows]) if probes.by_intervals else None
            return Part(rows, np.add.outer(cells * per_cell, np.arange(per_cell)).ravel(), states[:, sites], ends)

        if probes.gathers:
            whole = Patch.whole(system.lattice)
            frame.parts.append(part_for(whole, [whole.positions(axis, cells) for axis, cells in enumerate(along)]))
        if probes.in_patches:
            for domain, patch, positions in shares(system, walls, tile.index, along):
                self._parts.setdefault(domain, []).append(part_for(patch, positions))

    def take_parts(self) -> dict[int, list[Part]]:
        parts = self._parts
        self._parts = {}
        return parts

    def patch(self, walls: Walls) -> Correlations | None:
        """If this domain has one. The first call makes it, so the walls must be those of the chain by then."""
        system = self._system
        *position, slab = self._system.layout.domain_index(self._number)
        if self._patch is None and slab == 0 and system.probes.in_patches:
            self._patch = Correlations(system, patch_at(system, homes_of(system, walls), tuple(position)))
            self.maps = Bins({name: self._patch.pixels(name).shape for name in system.measure.maps})
        return self._patch

    def measure_patch(self, parts: list[Part], walls: Walls) -> None:
        """From the probes of all tiles that meet it."""
        if self._probing and (patch := self.patch(walls)) and self.maps:
            frame = self._frames[-1]
            sweep = Probed(patch, parts, frame.paths)
            self.maps.add({name: ARRAYS[name].sampled(sweep) for name in self.maps.sums})
            if not self._system.probes.gathers:
                frame.terms = terms_of(sweep)
                frame.paths = None

    def pieces(self, walls: Walls) -> dict[str, Piece]:
        """The bins of its maps."""
        if not ((patch := self.patch(walls)) and self.maps):
            return {}
        return {name: Piece(patch.pixels(name).corner, sums) for name, sums in self.maps.sums.items()}

    def take_sums(self) -> Reals:
        """The rows of the sweeps since the last call."""
        rows = np.array(self._rows)
        self._rows = []
        return rows

    def take_frames(self) -> list[Frame]:
        frames = self._frames
        self._frames = []
        return frames
