"""The loop algorithm, and with a source or a strong coupling the cluster algorithm, for models with no field along z.

It inherits the heads of `strings`, and their tuning, for the few measurements that clusters cannot make.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pmwa_dask._domain.layout import Layout
from pmwa_dask._later import Domain, Job
from pmwa_dask._observables import is_off_diagonal
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.links import is_frustrated, obstacle_to_links
from pmwa_dask._physics.mean_field import Densities
from pmwa_dask._updates.strings import Loops, Strings


@dataclass(frozen=True)
class Clusters(Strings):
    word = "clusters"
    flips_clusters = True
    example_model: ClassVar[Mapping[str, Any]] = {"kind": "bosons", "t": 1}
    seconds_per_vertex, bytes_per_vertex = (100e-9, 50e-9), 70

    strings_per_cut: tuple[float, float] = 0.0, 0.0
    looks: tuple[int, int] = 6, 1  # each after a pass that draws new clusters and flips them
    looks_per_reading: tuple[int, int] = 3, 3
    cover: tuple[float, float] = 2.0, 2.0

    def domain_type(self) -> type[Domain]:
        from pmwa_dask._updates.clusters.domain import ClustersDomain

        return ClustersDomain

    def suits(self, job: Job) -> bool:
        """Frustration binds nearly everything into one cluster. At eta = 0, only heads measure b and b+."""
        if obstacle_to_links(job) or is_frustrated(Lattice.of(job)):
            return False
        return bool(job.run.eta) or not is_off_diagonal(job.measure)

    def check(self, job: Job) -> None:
        if obstacle := obstacle_to_links(job):
            raise job._error("run.update", f'"clusters" cannot run this job: {obstacle}. Leave the key out')
        super().check(job)

    def sweeps_briefly(self, layout: Layout) -> bool:
        return any(layout.divided)

    def pays_on_legs(self, job: Job) -> bool:
        return False

    def tile_vertices(self, densities: Densities) -> float:
        """A cluster that touches a wall cannot flip, and the passes read memory in sequence."""
        return math.inf


@dataclass(frozen=True)
class ClosedClusters(Clusters, Loops):
    """With no source."""

    whole_vertices = 3e7  # clusters span an ordered lattice, so walls cost much, and only save memory
    fewest_loops: int = Loops.fewest_loops
