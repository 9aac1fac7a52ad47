"""A tile just after its update, as the observables read it."""

from collections.abc import Sequence
from typing import NamedTuple

from pmwa_dask._domains.system import System
from pmwa_dask._domains.view import View
from pmwa_dask._lattice.waves import Waves
from pmwa_dask._ndarrays import Reals
from pmwa_dask._simulation.layout import Index
from pmwa_dask._worldlines.kernels.events import Worldlines
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.measure import Row, Sight
from pmwa_dask._worldlines.kernels.paths import Paths
from pmwa_dask._worldlines.kernels.waves import Box, add_amplitudes


class SweptTile(NamedTuple):
    system: System
    row: Row
    extra: Row  # the same row, with the families' `sized` sums too
    lines: Worldlines
    view: View
    graph: Graph
    sight: Sight
    corner: Index
    paths: Paths
    earlier: Sequence[Worldlines]  # the others of `System.states_read`

    def add_amplitudes(self, out: Reals, waves: Waves, lowest: Reals) -> None:
        """To [wave, slice, real or imaginary part]: its sites' sum of phase times value, with `lowest` by site type."""
        (x, y, z, first), (dx, dy, dz), geometry = self.corner, self.view.halo, self.view.geometry
        box = Box((x - dx, y - dy, z - dz), self.view.shape, self.system.lattice.size)
        add_amplitudes(out, self.lines, geometry, waves.k, waves.in_cell, box, lowest, first, self.sight.period)
