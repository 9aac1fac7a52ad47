"""The loop algorithm, and with a source or a strong coupling the cluster algorithm, for models with no field along z.

It inherits the heads of `strings`, and their tuning, for the few measurements that clusters cannot make.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pmwa_dask._errors import Refused
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._updates.clusters.graph_rates import has_frozen_graphs, is_frustrated, obstacle_to_flips
from pmwa_dask._updates.strings import Loops, Strings
from pmwa_dask._worldlines.densities import Densities

if TYPE_CHECKING:
    from pmwa_dask._sweep.domain import Domain


def _obstacle(ensemble: Ensemble, measure: Measurements) -> str:
    if obstacle := obstacle_to_flips(ensemble):
        return obstacle
    if ensemble.hamiltonian.is_general and (measure.is_off_diagonal or measure.bulk):
        return "measure.bulk, S+ and S- are measured by heads, which know no tails, pairings or products of projectors"
    return ""


@dataclass(frozen=True)
class Clusters(Strings):
    word = "clusters"
    moving_walls = False
    flips_clusters = True
    seconds_per_vertex = (100e-9, 100e-9)
    seconds_of_exchange = 15e-3
    bytes_per_vertex = 70
    waiting_bytes = 16
    rounds = 15
    tile_sites = 4096  # a pass jumps from site to site, so their tables should fit a core's own cache

    crosses_walls: bool = True
    has_twin: tuple[bool, bool] = False, False
    strings_per_cut: tuple[float, float] = 0.0, 0.0
    measurements: tuple[int, int] = 6, 6  # each after a pass that draws new clusters and flips them
    energy_every: tuple[int, int] = 3, 3
    cover: tuple[float, float] = 2.0, 2.0

    def domain_type(self, layout: Layout) -> type[Domain]:
        from pmwa_dask._updates.clusters.divided import DividedDomain
        from pmwa_dask._updates.clusters.domain import ClustersDomain

        return DividedDomain if layout.has_walls else ClustersDomain

    def suits(self, ensemble: Ensemble, measure: Measurements) -> bool:
        """Frustration joins nearly everything into one cluster. At eta = 0, only heads measure b and b+."""
        if _obstacle(ensemble, measure) or is_frustrated(ensemble.hamiltonian):
            return False
        return bool(ensemble.eta) or not measure.is_off_diagonal

    def check(self, simulation: Simulation) -> None:
        if obstacle := _obstacle(simulation.ensemble, simulation.measure):
            raise Refused("run.update", f'"clusters" cannot run this job: {obstacle}. Leave the key out')
        super().check(simulation)

    def sweeps_briefly(self, layout: Layout) -> bool:
        return False

    def measures_by_paths(self, hamiltonian: Hamiltonian) -> bool:
        """Or else by the lengths of its loops."""
        return has_frozen_graphs(hamiltonian) and not hamiltonian.pairings

    def weighs_on_the_fly(self, hamiltonian: Hamiltonian, measure: Measurements) -> bool:
        return False

    def tile_vertices(self, densities: Densities) -> float:
        return 1e6


@dataclass(frozen=True)
class ClosedClusters(Clusters, Loops):
    """With no source."""

    whole_vertices = 3e7
    fewest_loops: int = Loops.fewest_loops
