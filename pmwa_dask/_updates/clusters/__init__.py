"""The loop algorithm, and with a source or a strong coupling the cluster algorithm, for models with no field along z.

It inherits the heads of `strings`, and their tuning, for the few measurements that clusters cannot make.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pmwa_dask._errors import Refused
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._updates.clusters.graph_rates import is_frustrated, obstacle_to_flips
from pmwa_dask._updates.strings import Loops, Strings
from pmwa_dask._worldlines.densities import Densities

if TYPE_CHECKING:
    from pmwa_dask._sweep.domain import Domain


@dataclass(frozen=True)
class Clusters(Strings):
    word = "clusters"
    flips_clusters = True
    seconds_per_vertex = (100e-9, 50e-9)
    bytes_per_vertex = 70

    strings_per_cut: tuple[float, float] = 0.0, 0.0
    measurements: tuple[int, int] = 6, 1  # each after a pass that draws new clusters and flips them
    energy_every: tuple[int, int] = 3, 3
    cover: tuple[float, float] = 2.0, 2.0

    def domain_type(self) -> type[Domain]:
        from pmwa_dask._updates.clusters.domain import ClustersDomain

        return ClustersDomain

    def suits(self, ensemble: Ensemble, measure: Measurements) -> bool:
        """Frustration joins nearly everything into one cluster. At eta = 0, only heads measure b and b+."""
        if obstacle_to_flips(ensemble) or is_frustrated(ensemble.hamiltonian):
            return False
        return bool(ensemble.eta) or not measure.is_off_diagonal

    def check(self, simulation: Simulation) -> None:
        if obstacle := obstacle_to_flips(simulation.ensemble):
            raise Refused("run.update", f'"clusters" cannot run this job: {obstacle}. Leave the key out')
        super().check(simulation)

    def sweeps_briefly(self, layout: Layout) -> bool:
        return layout.has_walls

    def weighs_on_the_fly(self, hamiltonian: Hamiltonian, measure: Measurements) -> bool:
        return False

    def tile_vertices(self, densities: Densities) -> float:
        """A cluster that touches a wall cannot flip, and the passes read memory in sequence."""
        return math.inf


@dataclass(frozen=True)
class ClosedClusters(Clusters, Loops):
    """With no source."""

    whole_vertices = 3e7  # clusters span an ordered lattice, so walls cost much, and only save memory
    fewest_loops: int = Loops.fewest_loops
