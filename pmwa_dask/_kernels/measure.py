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
WALL_VERTICES: Final = 6  # the diagonal vertices that `scatter` counts into the energy
PATH: Final = 7  # at eta = 0, the mean imaginary time that a head covers, counting those that cannot start
UNDONE: Final = 8  # loops that passed their length limit
# The work done, from which the number of loops is tuned.
LEGS: Final = 9
STRING_STEPS: Final = 10
LOOPS: Final = 11
LOOP_STEPS: Final = 12
STAGGERED: Final = 13  # integrated over time
HOPS: Final = 14  # for each of three axes, the hops forward less the hops back
FULL: Final = 17  # the time that sites spend in their highest state, and then that in the one below
SLICE: Final = 19  # the staggered order at each of SLICES times
SLICES: Final = 8
GAIN: Final = SLICE + SLICES  # the particles times ticks that the heads gained in each of STAGES parts of a sweep
STAGES: Final = 16
CONTROL_KINKS: Final = GAIN + STAGES  # the average over the heads, less the final value
CONTROL_CUTS: Final = CONTROL_KINKS + 1  # the diagonal cuts, averaged over the strings, less their known mean
CONTROL_CANDIDATES: Final = CONTROL_CUTS + 1  # those for diagonal vertices, less their known mean
CONTROL_DIAGONAL: Final = CONTROL_CUTS + 2  # the diagonal energy, averaged over the looks, less the final value
CONTROL_HOPS: Final = CONTROL_CUTS + 3  # the same for the kinks
CONTROL_LONG_PAIRS: Final = CONTROL_CUTS + 4  # averaged over the looks
CONTROL_SHORT_PAIRS: Final = CONTROL_CUTS + 5
SUMS: Final = CONTROL_CUTS + 6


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
            worms += slot["owned"] & (change != 0)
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


@loop
def measure_staggered(
    sums: Sums,
    bottom: States,
    events: Events,
    slots: NDArray[np.void],
    signs: NDArray[np.int8],
    sign: int,
    window: tuple[int, int, int],
    tick_length: float,
) -> None:
    """A site's sublattice sign is `sign` times its entry in `signs`, which is 0 unless the tile owns it.

    `window` is the tile's first tick, its number of ticks, and the ticks in beta.
    """
    first, ticks, period = window
    order = 0
    for site in range(len(bottom)):
        order += signs[site] * bottom[site]
    integral, spacing, done = float(order) * ticks, period // SLICES, 0
    for index in range(-(-first // spacing), -(-(first + ticks) // spacing) + 1):
        until = index * spacing - first
        while done < len(events) and tick_of(events[done]) <= until:
            slot = slots[slot_of(events[done])]
            change = change_of(events[done]) * (signs[slot["a"]] - signs[slot["b"]] * (slot["a"] != slot["b"]))
            order += change
            integral += float(ticks - tick_of(events[done])) * change
            done += 1
        if until < ticks:
            sums[SLICE + index % SLICES] += sign * order
    sums[STAGGERED] += sign * integral * tick_length


@loop
def measure_hops(sums: Sums, events: Events, steps: NDArray[np.int64]) -> None:
    """For an undivided lattice. `steps` has a row for each slot of a cell."""
    for event in events:
        row = u32(slot_of(event)) % u32(len(steps))
        for axis in range(steps.shape[1]):
            sums[HOPS + axis] -= change_of(event) * steps[row, axis]


@loop
def measure_sites(
    sums: Sums,
    bottom: States,
    events: Events,
    geometry: Geometry,
    potential: NDArray[np.float64],
    sites: NDArray[np.void],
    d: int,
    lowest: float,
    ticks: int,
    tick_length: float,
) -> None:
    """The energy of the particles in `potential`, which is by site, and the time in the highest states.

    `lowest` is the number of particles, or Sz, in state 0.
    """
    for site in range(len(bottom)):
        sites[site]["state"] = -1
    energy = full = nearly = 0.0
    for site in geometry.own_sites:
        sites[site]["state"] = bottom[site]
        energy += potential[site] * (lowest + bottom[site]) * ticks
        full, nearly = full + ticks * (bottom[site] == d - 1), nearly + ticks * (bottom[site] == d - 2)
    for event in events:
        slot, change, rest = geometry.slots[slot_of(event)], change_of(event), float(ticks - tick_of(event))
        for end in range(1 + (slot["a"] != slot["b"])):
            place = u32(slot["b"] if end else slot["a"])
            old, step = sites[place]["state"], (1 - 2 * end) * change
            if old >= 0:
                sites[place]["state"] = new = old + step
                energy += potential[place] * step * rest
                full += rest * (int(new == d - 1) - int(old == d - 1))
                nearly += rest * (int(new == d - 2) - int(old == d - 2))
    sums[DIAGONAL_ENERGY] += energy * tick_length
    sums[FULL] += full * tick_length
    sums[FULL + 1] += nearly * tick_length
