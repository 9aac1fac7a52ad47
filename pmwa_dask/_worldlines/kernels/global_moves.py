"""Global moves: they change worldlines for all of beta at once, and so cross barriers that heads cannot.

They act on the events alone, before step 3 redraws the diagonal vertices. So the weight of a configuration is the
product of its kinks' and worms' matrix elements and exp(-action), where the action is the diagonal energy integrated
over time. A bond's energy is linear in the state of its far end, apart from terms that these moves leave alone. So
the change in the action needs only each site's mean state.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Reals, Records
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import (
    Geometry,
    Worldlines,
    change_of,
    changed,
    move_of_change,
    slot_of,
    tick_of,
)
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, MOVES

HOPELESS: Final = 40.0  # a rise in the action whose chance is below the resolution of a random number


class GlobalMoves(NamedTuple):
    straight: bool  # whether sites without events or a fixed number are redrawn; the tile must span all of beta
    flips: bool  # whether particles and holes are swapped; the tile must be the whole lattice
    beta: float
    flip_gain: Reals  # [site type, lower state of an event]: the logarithm of what a swap does to its element


@inner
def _energy(tables: Tables, bond: np.void, own: int, other: int) -> float:
    return float(bond["strength"] * tables.energy[i64(bond["base"]) + (own * tables.states + other) * MOVES])


@no_alloc
def _survey(means: Reals, sites: Records, lines: Worldlines, geometry: Geometry, flip_gain: Reals) -> float:
    """Find each site's mean state and number of events. Returns the sum of `flip_gain` over the events."""
    bottom, events, ticks, _ = lines
    for site in range(len(bottom)):
        means[site], sites[site]["state"], sites[site]["count"] = bottom[site], bottom[site], 0
    gain = 0.0
    d = flip_gain.shape[1] + 1
    per_tick = 1.0 / ticks
    for event in events:
        slot = geometry.slots[slot_of(event)]
        rest = (ticks - tick_of(event)) * per_tick
        for end in range(1 + (slot["a"] != slot["b"])):
            place = slot["b"] if end else slot["a"]
            change = (1 - 2 * end) * change_of(event)
            site = sites[place]
            site["count"] += 1
            means[place] += change * rest
            if d > 2:
                old, site["state"] = site["state"], changed(site["state"], change, d)
                gain += flip_gain[geometry.site_traits[place]["site_type"], min(old, site["state"], d - 2)]
    return gain


@no_alloc
def _energy_of_flip(means: Reals, geometry: Geometry, tables: Tables) -> float:
    """What changing every state n to top - n adds to the mean diagonal energy."""
    rise = 0.0
    for site in range(len(means)):
        top = i64(geometry.site_traits[site]["top"])
        rise += geometry.potential[site] * (top - 2 * means[site])
        for bond in geometry.neighbours[site]:  # each bond comes twice, once for the slope at each end
            theirs = i64(geometry.site_traits[bond["site"]]["top"])
            when_empty = _energy(tables, bond, top, theirs) - _energy(tables, bond, 0, 0)
            slope = _energy(tables, bond, max(top - 1, 0), theirs) - _energy(tables, bond, 1, 0) - when_empty
            rise += 0.5 * when_empty + slope * means[site]
    return rise


@no_alloc
def _redraw_straight(
    site: int, means: Reals, weights: Reals, geometry: Geometry, tables: Tables, beta: float, u: float
) -> int:
    """A heat bath over the states of a site without events. `weights` is scratch."""
    least = math.inf
    states = i64(geometry.site_traits[site]["top"]) + 1
    for state in range(states):
        energy = geometry.potential[site] * state
        for bond in geometry.neighbours[site]:
            alone = _energy(tables, bond, state, 0)
            energy += alone + means[bond["site"]] * (_energy(tables, bond, state, 1) - alone)
        weights[state], least = energy, min(least, energy)
    total = 0.0
    for state in range(states):
        total += math.exp(beta * (least - weights[state]))
        weights[state] = total
    for state in range(states - 1):
        if u * total < weights[state]:
            return state
    return states - 1


@kernel
def move_globally(
    moves: GlobalMoves, lines: Worldlines, stream: rng.Stream, sites: Records, geometry: Geometry, tables: Tables
) -> None:
    """Change the bottom and the events in place. Both moves are heat baths, and neither changes where it applies."""
    if not moves.straight:
        return
    bottom, events, _, _ = lines
    means = np.empty(len(bottom))
    weights = np.empty(tables.states)
    gain = _survey(means, sites, lines, geometry, moves.flip_gain)
    if moves.flips:
        action = moves.beta * _energy_of_flip(means, geometry, tables) - gain
        if action < HOPELESS and rng.draw(stream) * (1.0 + math.exp(action)) < 1.0:
            for site in range(len(bottom)):
                top = i64(geometry.site_traits[site]["top"])
                bottom[site], means[site] = top - bottom[site], top - means[site]
            for index in range(len(events)):
                events[index] = events[index] & ~MOVE_MASK | move_of_change(-change_of(events[index]))
    for site in geometry.free_sites:
        if sites[site]["count"] == 0 and geometry.site_traits[site]["group"] < 0:
            u = rng.draw(stream)
            bottom[site] = _redraw_straight(site, means, weights, geometry, tables, moves.beta, u)
            means[site] = bottom[site]
