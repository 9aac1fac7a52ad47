"""Controls from pairs: a hop along a bond and the hop back, with nothing else on its two sites between them.

Putting a pair of length L and action A into a worldline multiplies its weight by w^2 exp(-A), where w is the weight
of the hop. So for any function k, the sum of exp(A) k(L) over the pairs that are there has the same mean as the
integral of w^2 k(L) over all places where one could be put. Their difference follows most of the noise in the
number of kinks. Here k = (1 - cutoff L)^6 up to its zero, which keeps exp(A) k of order 1 or less.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Reals, Records
from pmwa_dask._worldlines.kernels.events import TICK_SHIFT, Geometry, Worldlines, change_of, changed, slot_of, tick_of
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc, u64
from pmwa_dask._worldlines.kernels.sums import folded_sum
from pmwa_dask._worldlines.kernels.tables import LONGEST_ACTION, Tables
from pmwa_dask._worldlines.kernels.vertices import LOWER, MOVES, RAISE

SHORTER: Final = 3.0  # the cutoff of the second control, over that of the first
BATCH: Final = 256


class Gaps(NamedTuple):
    """Intervals in which nothing happens on the two sites of a bond. They wait to be added up in vector registers."""

    weight: Reals
    cutoff: Reals
    length: Reals


@kernel
def empty_gaps(geometry: Geometry) -> Gaps:
    size = BATCH + 2 * geometry.near
    return Gaps(np.empty(size), np.empty(size), np.empty(size))


@inner
def _room(x: float) -> float:
    """56 times the integral of k over both ends of a pair in an interval of x, at a cutoff of 1."""
    square = max(1.0 - x, 0.0) ** 2
    return 8.0 * x - 1.0 + (square * square) ** 2


@no_alloc
def _less_room(gaps: Gaps, count: int, steep: float, long: float, short: float) -> tuple[float, float]:
    """Take the integrals over the first `count` gaps off both controls. That spoils the gaps."""
    weights, cutoffs, lengths = gaps
    for gap in range(count):
        cutoff = cutoffs[gap] + steep
        x = cutoff * lengths[gap]
        scale = weights[gap] / (56 * cutoff * cutoff)
        weights[gap], lengths[gap] = scale * _room(x), scale * _room(SHORTER * x) * SHORTER**-2
    return long - folded_sum(weights[:count]), short - folded_sum(lengths[:count])


@inner
def change_site(
    site: int,
    change: int,
    now: float,
    gaps: Gaps | None,
    count: int,
    tracks: Records,
    geometry: Geometry,
    tables: Tables,
) -> tuple[float, int]:
    """Returns the gain in the energy of the site's bonds, and the new count of `gaps`, with those that end here."""
    d = tables.states
    own = tracks[u64(site)]
    old = own["state"]
    lasted = now - own["time"]
    own["state"], own["time"] = changed(old, change, d), now
    gain = 0.0
    step = (own["state"] - old) * d * MOVES
    for number in range(geometry.near):
        bond = geometry.neighbours[u64(site), number]
        other = tracks[bond["site"]]
        index = i64(bond["base"]) + (old * d + other["state"]) * MOVES
        pair = tables.pairs[u64(index)]
        delay = now - other["time"]
        strength = bond["strength"]
        gain += strength * (tables.pairs[u64(index + step)]["energy"] - pair["energy"])
        if gaps is not None:
            other["drift"] += strength * pair["coupling"] * change * delay
            weight = strength * strength * pair["weight"]
            gap = u64(count)
            gaps.weight[gap], gaps.cutoff[gap], gaps.length[gap] = weight, pair["cutoff"], min(delay, lasted)
            count += weight > 0
    return gain, count


@no_alloc
def measure_pairs(
    lines: Worldlines, tracks: Records, gaps: Gaps, geometry: Geometry, tables: Tables
) -> tuple[float, float, float, int]:
    """The two controls, the diagonal energy integrated over time, and the number of kinks."""
    bottom, events, ticks, tick_length = lines
    potential = geometry.potential
    d = tables.states
    span = ticks * tick_length
    steepest = 0.0
    energy = span * geometry.offset
    for site in range(len(bottom)):
        track = tracks[site]
        track["event"], track["time"], track["drift"], track["state"] = 0, 0.0, 0.0, bottom[site]
        energy += span * potential[site] * bottom[site]
        for bond in geometry.neighbours[site, : geometry.near]:
            pair = tables.pairs[u64(i64(bond["base"]) + (i64(bottom[site]) * d + bottom[bond["site"]]) * MOVES)]
            energy += 0.5 * span * bond["strength"] * pair["energy"]
            if pair["cutoff"]:
                steepest = max(steepest, abs(potential[site] - potential[bond["site"]]))
    steep = steepest / LONGEST_ACTION
    long = 0.0
    short = 0.0
    kinks = 0
    count = 0
    for event in events:
        slot = geometry.slots[slot_of(event)]
        change = change_of(event)
        now = tick_of(event) * tick_length
        a, b = tracks[slot["a"]], tracks[slot["b"]]
        back = (a["event"] == b["event"]) & ((a["event"] ^ event) & (2**TICK_SHIFT - 1) == RAISE | LOWER)
        length = now - a["time"]
        drift = a["drift"] - b["drift"]
        gain, count = change_site(slot["a"], change, now, gaps, count, tracks, geometry, tables)
        gain += potential[slot["a"]] * change
        if slot["a"] != slot["b"]:
            more, count = change_site(slot["b"], -change, now, gaps, count, tracks, geometry, tables)
            gain = gain + more - potential[slot["b"]] * change
            kinks += 1
        a["event"], b["event"], a["drift"], b["drift"] = event, event, 0.0, 0.0
        energy += (span - now) * gain
        if back:
            pair = tables.pairs[u64(i64(slot["base"]) + (a["state"] * d + b["state"]) * MOVES)]
            x = (pair["cutoff"] + steep) * length
            if x < 1 and pair["cutoff"]:
                inverse = math.exp(change * drift - gain * length)
                long, short = long + inverse * (1 - x) ** 6, short + inverse * max(1 - SHORTER * x, 0.0) ** 6
        if count >= BATCH:
            long, short = _less_room(gaps, count, steep, long, short)
            count = 0
    for site in range(len(bottom)):
        count = change_site(site, 0, span, gaps, count, tracks, geometry, tables)[1]
        if count >= BATCH or site == len(bottom) - 1:
            long, short = _less_room(gaps, count, steep, long, short)
            count = 0
    return long, short, energy, kinks
