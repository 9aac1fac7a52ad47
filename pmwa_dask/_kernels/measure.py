"""Step 6: a tile's parts of the sums over space-time."""

from __future__ import annotations

from typing import Final

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._kernels.events import Events, Geometry, States, change_of, changed, slot_of, tick_of
from pmwa_dask._kernels.jit import inner, loop, u32
from pmwa_dask._physics.tables import Tables
from pmwa_dask._physics.vertices import MOVES

Sums = NDArray[np.float64]

DIAGONAL_ENERGY: Final = 0  # integrated over time
PARTICLES: Final = 1  # integrated over time
KINKS: Final = 2
WORMS: Final = 3
MEAN_WORMS: Final = 4  # averaged over the configurations that the sweep went through
VERTICES: Final = 5
SUMS: Final = 6


@inner
def _change_site(site: int, change: int, sites: NDArray[np.void], geometry: Geometry, tables: Tables) -> float:
    """Change a site's state, and return the gain in the energy of its bonds."""
    d, gain = tables.states, 0.0
    old = sites[site]["state"]
    new = sites[site]["state"] = changed(old, change, d)
    for other in geometry.neighbours[site]:
        base = other["base"] + sites[other["site"]]["state"] * MOVES
        gain += tables.energy[u32(base + new * d * MOVES)] - tables.energy[u32(base + old * d * MOVES)]
    return gain


@loop
def measure(
    sums: Sums,
    bottom: States,
    events: Events,
    listed: int,
    sites: NDArray[np.void],
    geometry: Geometry,
    tables: Tables,
    ticks: int,
    tick_length: float,
) -> None:
    """Add the tile's parts to `sums`. `listed` counts the graph's vertices, less the cuts that are not events."""
    energy = particles = 0.0
    for site in range(len(bottom)):
        sites[site]["state"], sites[site]["count"] = bottom[site], 0
        for other in geometry.neighbours[site]:
            states = bottom[site] * tables.states + bottom[other["site"]]
            energy += 0.5 * ticks * tables.energy[u32(other["base"] + states * MOVES)]
    for site in geometry.own_sites:
        sites[site]["count"] = 1  # how often its particles count
        particles += float(ticks) * bottom[site]
    kinks = worms = foreign = 0
    for event in events:
        slot, change, rest = geometry.slots[slot_of(event)], change_of(event), float(ticks - tick_of(event))
        a, b = slot["a"], slot["b"]
        energy += rest * _change_site(a, change, sites, geometry, tables)
        particles += rest * change * sites[a]["count"]
        foreign += not slot["owned"]
        if a == b:
            worms += slot["owned"]
        else:
            energy += rest * _change_site(b, -change, sites, geometry, tables)
            particles -= rest * change * sites[b]["count"]
            kinks += slot["owned"] & (change != 0)
    sums[DIAGONAL_ENERGY] += energy * tick_length
    sums[PARTICLES] += particles * tick_length
    sums[KINKS] += kinks
    sums[WORMS] += worms
    sums[MEAN_WORMS] += worms
    sums[VERTICES] += listed - foreign - worms
