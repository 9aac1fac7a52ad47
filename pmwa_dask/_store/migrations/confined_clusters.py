"""Up to release 0.5.0, a cluster that touched a wall did not flip. Such a point goes on with clusters that cross."""

import dataclasses
from collections.abc import Collection

from pmwa_dask._simulation.simulation import Simulation

_OF_CONFINED_CHAINS = "control_wall_kinks"  # `clusters` has recorded this series with walls for as long as they held it


def as_begun(simulation: Simulation, series: Collection[str]) -> Simulation:
    """With the limits of the update that began these series, so that they are judged as strictly as they were."""
    if _OF_CONFINED_CHAINS in series and simulation.update.crosses_walls:
        return dataclasses.replace(simulation, update=dataclasses.replace(simulation.update, crosses_walls=False))
    return simulation
