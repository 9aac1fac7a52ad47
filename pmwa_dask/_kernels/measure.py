"""Step 6: a tile's parts of the sums over space-time."""

from __future__ import annotations

from typing import Final

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._kernels.events import OWNED, SITE_A, SITE_B, Events, Geometry, States, change_of, slot_of, tick_of
from pmwa_dask._kernels.jit import inner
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
def _energy_gain(site: int, change: int, state: NDArray[np.int64], geometry: Geometry, tables: Tables) -> float:
    d, gain = tables.states, 0.0
    old, new = state[site, 0], min(max(state[site, 0] + change, 0), d - 1)
    for n in range(geometry.neighbours.shape[1]):
        base = geometry.neighbours[site, n, 1] + state[geometry.neighbours[site, n, 0], 0] * MOVES
        gain += tables.energy[np.uint32(base + new * d * MOVES)] - tables.energy[np.uint32(base + old * d * MOVES)]
    state[site, 0] = new
    return gain


@inner
def measure(
    sums: Sums,
    bottom: States,
    events: Events,
    geometry: Geometry,
    tables: Tables,
    ticks: int,
    tick_length: float,
    work: NDArray[np.int64],
) -> int:
    """Add the tile's parts to `sums`, all but MEAN_WORMS and VERTICES, and return its number of worms."""
    d, slots = tables.states, geometry.slots
    energy = particles = 0.0
    for site in range(len(bottom)):
        work[site, 0], work[site, 3] = bottom[site], 0
        for n in range(geometry.neighbours.shape[1]):
            other, base = geometry.neighbours[site, n, 0], geometry.neighbours[site, n, 1]
            energy += 0.5 * ticks * tables.energy[base + (bottom[site] * d + bottom[other]) * MOVES]
    for site in geometry.own_sites:
        work[site, 3] = 1
        particles += float(ticks) * bottom[site]
    kinks = worms = 0
    for event in events:
        slot, change, rest = slot_of(event), change_of(event), float(ticks - tick_of(event))
        a, b = slots[slot, SITE_A], slots[slot, SITE_B]
        energy += rest * _energy_gain(a, change, work, geometry, tables)
        if a == b:
            particles += rest * change * work[a, 3]
            worms += slots[slot, OWNED] == 1
        else:
            energy += rest * _energy_gain(b, -change, work, geometry, tables)
            particles += rest * change * (work[a, 3] - work[b, 3])
            kinks += (slots[slot, OWNED] == 1) & (change != 0)
    sums[DIAGONAL_ENERGY] += energy * tick_length
    sums[PARTICLES] += particles * tick_length
    sums[KINKS] += kinks
    sums[WORMS] += worms
    return worms
