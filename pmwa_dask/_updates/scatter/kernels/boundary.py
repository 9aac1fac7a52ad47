"""Steps 1 and 2 of the published update, and step 3 on the bonds that cross a wall.

A *joint* is a vertex across a wall in space, or the end of a site at a wall in time. Where two joints bound
one interval, a marker at its middle holds the state and gives each its own leg. No two updates then share a
leg, at corners or anywhere else, and all of them can run at once.

Both sides of a wall evaluate the same heat bath from the same weights and the primary's random number, so
no reply is needed. That takes only sums and products, which every machine rounds alike.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Integers, Reals, Records, Truths
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Events, Geometry, Worldlines
from pmwa_dask._worldlines.kernels.graph import Graph, entry_ticks, is_cut, link, place_vertices, state_above
from pmwa_dask._worldlines.kernels.intervals import Interval, add_worms, has_no_worm, interval_weight
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel
from pmwa_dask._worldlines.kernels.source import Source
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import LOWER, MOVE_MASK, MOVES, STAY


class Crossings(NamedTuple):
    """The places where joints stand, in an order that both sides of each wall agree on.

    The bonds across walls come first; then, if time is divided, each own site's bottom, and each top.
    """

    slot: Integers  # -1 for a bottom or a top
    site: Integers  # the own one
    primary: Truths  # this tile holds end a of the bond, or lies above the wall
    rate: Reals  # of candidates per unit time, where this tile is the one to draw them
    of_slot: Integers
    of_bottom: Integers  # by site
    of_top: Integers


class Legs(NamedTuple):
    joints: Integers
    own: Reals
    theirs: Reals


# The columns of a joint. Its legs run from LOW up to TICK, and from after TICK up to HIGH.
CROSSING: Final = 0
TICK: Final = 1
LOW: Final = 2
STATE_LOW: Final = 3
HIGH: Final = 4
STATE_HIGH: Final = 5

# A joint's weights have a row for each state at a root, with f of each leg. The first also has a random number.
F_BELOW: Final = 0
F_ABOVE: Final = 1
RANDOM: Final = 2

WORD: Final = 2  # a candidate has the columns CROSSING, TICK and these 32 random bits
TAKEN: Final = -1  # in place of a state: the site has something else at the candidate's tick


@kernel
def find_joints(
    lines: Worldlines, stream: rng.Stream, graph: Graph, geometry: Geometry, crossings: Crossings, tables: Tables
) -> tuple[Integers, Events]:
    """The joints in order of crossing and time, and the kinks and worms that their update leaves alone."""
    bottom, events, ticks, _ = lines
    count, _ = place_vertices(graph, lines, geometry, tables, 0.0, stream, True)
    link(graph, count, bottom, geometry, tables)
    when = entry_ticks(graph, count, len(bottom), ticks)
    types = graph.types
    crossing = np.full(len(when), -1, np.int64)
    total = 0
    for vertex in range(count):
        entry = graph.entry[vertex]
        place = crossings.of_slot[ev.slot_of(events[vertex])]
        crossing[entry] = crossing[graph.partner[entry]] = place
        total += place >= 0
    for site in geometry.own_sites:
        crossing[graph.first_entry[site]] = crossings.of_bottom[site]
        crossing[i64(graph.first_entry[site + 1]) - 1] = crossings.of_top[site]
        total += 2 * (crossings.of_top[site] >= 0)

    joints = np.empty((total, 6), np.int64)
    redrawn = crossing >= 0
    made = 0
    for site in geometry.own_sites:
        previous = i64(graph.first_entry[site])
        if crossing[previous] >= 0:
            joints[made, CROSSING], joints[made, TICK], joints[made, LOW] = crossing[previous], -1, -1
            made += 1
        for entry in range(previous + 1, i64(graph.first_entry[site + 1])):
            if is_cut(types[entry], tables):
                continue
            from_below = crossing[previous] >= 0
            from_above = crossing[entry] >= 0
            if from_below or from_above:
                low, high = when[previous] + 1, when[entry]
                marker = low if not from_below else high if not from_above else (low + high) // 2
                state = state_above(types[previous], tables)
                for worm in range(previous + 1, entry):
                    redrawn[worm] = True
                    state += ev.change_of(types[worm]) * (when[worm] < marker)
                if from_below:
                    joints[made - 1, HIGH], joints[made - 1, STATE_HIGH] = marker, state
                if from_above:
                    joints[made, CROSSING], joints[made, TICK] = crossing[entry], high
                    joints[made, LOW], joints[made, STATE_LOW], joints[made, HIGH] = marker, state, high + 1
                    made += 1
            previous = entry

    kept = 0
    for vertex in range(count):
        graph.vertices[kept] = events[vertex]
        kept += events[vertex] & MOVE_MASK != STAY and not redrawn[graph.entry[vertex]]
    return joints, graph.vertices[:kept].copy()


@kernel
def weigh_legs(joints: Integers, source: Source, ticks: int, rate: float, stream: rng.Stream) -> Reals:
    """What the other side needs to know of each joint. The missing leg at a wall in time weighs 1."""
    weights = np.ones((len(joints), len(source.levels), 3))
    for index, joint in enumerate(joints):
        tick = joint[TICK]
        legs = weights[index]
        legs[0, RANDOM] = rng.draw(stream)
        for root in range(len(source.levels)):
            if tick >= 0:
                legs[root, F_BELOW] = interval_weight(source, joint[LOW], tick, rate, joint[STATE_LOW], root)
            if tick < ticks:
                legs[root, F_ABOVE] = interval_weight(source, tick + 1, joint[HIGH], rate, root, joint[STATE_HIGH])
    return weights


@inner
def _temporal_root(upper: Reals, lower: Reals) -> int:
    """Step 1: the state at the wall, by the paper's equation (3)."""
    total = 0.0
    for root in range(len(upper)):
        total += lower[root, F_BELOW] * upper[root, F_ABOVE]
    rest, chosen = upper[0, RANDOM] * total, 0
    for root in range(len(upper)):
        weight = lower[root, F_BELOW] * upper[root, F_ABOVE]
        if weight > 0.0 and rest >= 0.0:
            rest, chosen = rest - weight, root
    return chosen


@inner
def _spatial_weight(vertex_type: int, a: Reals, b: Reals, tables: Tables) -> float:
    if tables.weight[vertex_type] == 0.0:
        return 0.0
    below_a, below_b = int(tables.below[vertex_type]), int(tables.below[tables.mirror[vertex_type]])
    change = ev.change_of(vertex_type)
    legs_a = a[below_a, F_BELOW] * a[below_a + change, F_ABOVE]
    legs_b = b[below_b, F_BELOW] * b[below_b - change, F_ABOVE]
    return float(tables.weight[vertex_type] * legs_a * legs_b)


@inner
def spatial_roots(base: int, a: Reals, b: Reals, tables: Tables) -> int:
    """Step 2: the vertex's type seen from end a, by the paper's equation (4)."""
    types = range(base, base + (tables.states**2 - 1) * MOVES + LOWER + 1)
    total = 0.0
    for vertex_type in types:
        total += _spatial_weight(vertex_type, a, b, tables)
    rest, chosen = a[0, RANDOM] * total, base
    for vertex_type in types:
        weight = _spatial_weight(vertex_type, a, b, tables)
        if weight > 0.0 and rest >= 0.0:
            rest, chosen = rest - weight, vertex_type
    return chosen


@kernel
def update_joints(
    lines: Worldlines,
    stream: rng.Stream,
    legs: Legs,
    geometry: Geometry,
    crossings: Crossings,
    tables: Tables,
    source: Source,
) -> Events:
    """Steps 1 and 2: draw the states at the roots of every joint's legs, then the worms on those legs."""
    bottom, events, ticks, tick_length = lines
    joints, own, theirs = legs
    new = ev.empty_list()
    rate = tables.eta * tick_length
    for index, joint in enumerate(joints):
        place = joint[CROSSING]
        tick = joint[TICK]
        slot = crossings.slot[place]
        site = crossings.site[place]
        primary = crossings.primary[place]
        first, second = (own[index], theirs[index]) if primary else (theirs[index], own[index])
        if slot < 0:
            below = above = _temporal_root(first, second)
            if primary:
                bottom[site] = above
        else:
            vertex_type = spatial_roots(i64(geometry.slots[slot]["base"]), first, second, tables)
            if vertex_type & MOVE_MASK != STAY:
                new.append(ev.pack(tick, slot, vertex_type & MOVE_MASK))
            seen = vertex_type if primary else i64(tables.mirror[vertex_type])
            below, above = i64(tables.below[seen]), state_above(seen, tables)
        site_slot = i64(geometry.site_slot[site])
        sides = (joint[LOW], tick, joint[STATE_LOW], below), (tick + 1, joint[HIGH], above, joint[STATE_HIGH])
        for side, (low, high, state, end) in enumerate(sides):
            has_leg = tick < ticks if side else tick >= 0
            if has_leg:
                u = rng.draw(stream)
                if not has_no_worm(source, (high - low) * rate, state, end, u):
                    add_worms(new, source, rate, Interval(site_slot, low, high, state, end), u, stream)
    return ev.with_events(events, new)


@kernel
def draw_candidates(crossings: Crossings, ticks: int, tick_length: float, stream: rng.Stream) -> Integers:
    """Step 3, first part: candidates for diagonal vertices on the bonds whose end a is here."""
    found = []
    for place, rate in enumerate(crossings.rate):
        time = 0.0
        while rate > 0.0:
            time -= math.log1p(-rng.draw(stream)) / (rate * tick_length)
            if time >= ticks:
                break
            found.append((place, int(time), int(rng.draw(stream) * 2**32)))
    candidates = np.empty((len(found), 3), np.int64)
    for index, row in enumerate(found):
        candidates[index, CROSSING], candidates[index, TICK], candidates[index, WORD] = row
    return candidates


@kernel
def own_states(candidates: Integers, order: Integers, lines: Worldlines, slots: Records, sites: Integers) -> Integers:
    """Step 3, second part: the state of each candidate's own site, or TAKEN. `order` sorts them by time."""
    state = lines.bottom.copy()
    last = np.full(len(lines.bottom), -1, np.int64)
    states = np.empty(len(candidates), np.int64)
    done = 0
    for index in order:
        tick = candidates[index, TICK]
        site = sites[candidates[index, CROSSING]]
        before = ev.replay(state, lines.events, slots, done, tick - 1)
        done = ev.replay(state, lines.events, slots, before, tick)
        for event in lines.events[before:done]:
            last[slots[ev.slot_of(event)]["a"]] = last[slots[ev.slot_of(event)]["b"]] = tick
        states[index] = TAKEN if last[site] == tick else i64(state[site])
        last[site] = tick
    return states


@kernel
def place_crossing_vertices(
    events: Events,
    candidates: Integers,
    own: Integers,
    theirs: Integers,
    geometry: Geometry,
    crossings: Crossings,
    tables: Tables,
) -> Events:
    """Step 3, last part: with both states known, each side keeps the same candidates."""
    new = []
    for index, candidate in enumerate(candidates):
        slot = crossings.slot[candidate[CROSSING]]
        primary = crossings.primary[candidate[CROSSING]]
        a, b = (own[index], theirs[index]) if primary else (theirs[index], own[index])
        if a != TAKEN and b != TAKEN:
            vertex_type = geometry.slots[slot]["base"] + (a * tables.states + b) * MOVES
            if candidate[WORD] < tables.accept[vertex_type]:
                new.append(ev.pack(candidate[TICK], slot, STAY))
    return ev.with_events(events, new)
