"""Control variates from the flips of clusters: a square as the flips have made it, less its mean over all flips.

Improved estimators average over the flips of a pass, but the next pass starts from those that were really tossed. If
they happen to align the large clusters, the responses are high for some passes. These series follow that noise.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._observables.family import Family, Recorded, Totals
from pmwa_dask._observables.within_sweep import MOST_MEASUREMENTS, over_flips
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System

_SHAPES = {"particles": (), "staggered": (), "hops": (AXES,)}
OF_FLIPS = {f"control_{name}_square": name for name in _SHAPES}


def _excess(name: str, system: System, sums: Totals) -> Series:
    passes = system.measurements.total
    squares = (sums[f"{name}_flipped"][:, :, :passes] ** 2).reshape(*sums.shape, -1).sum(axis=-1) / passes
    return np.asarray((squares - over_flips(system, sums, name)) / system.volume)


FAMILY = Family(
    series={series: Recorded(functools.partial(_excess, name), refines=True) for series, name in OF_FLIPS.items()},
    sums={f"{name}_flipped": (MOST_MEASUREMENTS, *shape) for name, shape in _SHAPES.items()},
    only=lambda simulation: "" if simulation.update.flips_clusters else "by an update that flips clusters",
)
