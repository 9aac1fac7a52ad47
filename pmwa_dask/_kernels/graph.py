"""Step 3: the vertex graph of a tile. It is scratch, built from the events and read back into them.

Each site has a run of *entries*: its bottom, its end of each of its vertices in order of time, and its
top. The leg above entry e is the leg below entry e + 1, so a head that stays on a site reads memory in
sequence, however large the tile is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._kernels import rng
from pmwa_dask._kernels.events import (
    BASE_TYPE,
    OWNED,
    SITE_A,
    SITE_B,
    Events,
    Geometry,
    States,
    change_of,
    pack,
    slot_of,
    tick_of,
)
from pmwa_dask._kernels.jit import inner, kernel
from pmwa_dask._physics.tables import Tables
from pmwa_dask._physics.vertices import CUT, MOVE_MASK, MOVES, STAY


class Graph(NamedTuple):
    # By vertex, in order of time.
    vertices: Events
    first_type: NDArray[np.uint16]  # as placed, seen from end a
    entry: NDArray[np.uint32]  # of end a
    # By entry.
    types: NDArray[np.uint16]
    partner: NDArray[np.uint32]  # the entry of the vertex's other end, or the same if it has only one
    # By site.
    first_entry: NDArray[np.uint32]  # of the bottom, and one more for the end of the last run
    work: NDArray[np.int64]  # [site]: state, tick of the last vertex, count of vertices, unused
    cuts: NDArray[np.uint32]  # the entries that strings may start from
    log: NDArray[np.int64]  # what the current string has overwritten


@inner
def first_type_of(klass: int, tables: Tables) -> int:
    return klass * 2 * tables.states**2 * MOVES


@inner
def is_cut(vertex_type: int, tables: Tables) -> bool:
    return vertex_type < first_type_of(CUT + 1, tables)


@inner
def state_above(vertex_type: int, tables: Tables) -> int:
    return int(tables.below[vertex_type]) + change_of(vertex_type)


@inner
def set_end(graph: Graph, entry: int, state: int, geometry: Geometry, tables: Tables) -> None:
    """Give a site's top or bottom its state."""
    graph.types[entry] = geometry.end_type + state * (tables.states + 1) * MOVES


@inner
def place_vertices(
    graph: Graph,
    bottom: States,
    events: Events,
    geometry: Geometry,
    tables: Tables,
    ticks: int,
    rate: float,
    stream: rng.Stream,
    keep_worms: bool,
) -> int:
    """List the events, with new diagonal vertices between them, and return how many there are.

    Candidates come as one Poisson process, `rate` per tick over all slots. Each stays with the ratio of its
    weight to the largest that its slot can have. A candidate that shares its tick with anything else on one
    of its sites is dropped, which changes rates by the chance of a vertex on a site at a tick, near 1e-9.
    """
    d, work, slots, picks = tables.states, graph.work, geometry.slots, geometry.picks
    for site in range(len(bottom)):
        work[site, 0], work[site, 1], work[site, 2] = bottom[site], -1, 0
    mean_gap = 1.0 / max(rate, 1e-200)
    room = len(graph.vertices) - len(events) - 1
    random = rng.load(stream)
    gap, random = rng.exponential(random)
    time = gap * mean_gap if rate > 0 else np.inf
    count = 0
    for index in range(len(events) + 1):
        until = float(tick_of(events[index]) if index < len(events) else ticks)
        while time < until:
            tick = int(time)
            gap, random = rng.exponential(random)
            time += gap * mean_gap
            column, random = rng.below(random, len(picks))
            word, random = rng.bits(random)
            pick = np.uint32(column)
            slot = picks[pick, 1 + ((word & 0xFFFFFFFF) >= picks[pick, 0])]
            a, b = slots[slot, SITE_A], slots[slot, SITE_B]
            vertex_type = np.uint32(slots[slot, BASE_TYPE] + (work[a, 0] * d + work[b, 0]) * MOVES)
            stays = ((word >> 32) & 0xFFFFFFFF) < tables.accept[vertex_type]
            stays &= (work[a, 1] != tick) & (work[b, 1] != tick)
            count_a, count_b = work[a, 2], work[b, 2]
            work[a, 1], work[a, 2] = tick, count_a + stays
            work[b, 1], work[b, 2] = tick, count_b + stays
            graph.vertices[np.uint32(count)] = pack(tick, slot, STAY)
            graph.first_type[np.uint32(count)] = vertex_type
            count += stays
            if count - index >= room:
                raise MemoryError("the scratch graph is too small")
        if index < len(events):
            event = events[index]
            slot = slot_of(event)
            a, b = slots[slot, SITE_A], slots[slot, SITE_B]
            state_a, state_b, count_a, count_b = work[a, 0], work[b, 0], work[a, 2], work[b, 2]
            listed = keep_worms or not is_cut(slots[slot, BASE_TYPE], tables)
            graph.vertices[count] = event
            graph.first_type[count] = slots[slot, BASE_TYPE] + (state_a * d + state_b) * MOVES + (event & MOVE_MASK)
            count += listed
            # The outermost sites of the view miss some of their events. Nothing uses their states, but
            # they must stay in range.
            work[b, 0] = min(max(state_b - change_of(event), 0), d - 1)
            work[a, 0] = min(max(state_a + change_of(event), 0), d - 1)
            work[a, 1], work[a, 2] = tick_of(event), count_a + listed
            work[b, 1], work[b, 2] = tick_of(event), count_b + listed
    rng.save(stream, random)
    return count


@inner
def link(graph: Graph, count: int, bottom: States, geometry: Geometry, tables: Tables) -> int:
    """Lay the listed vertices out by site, and return the number of cuts."""
    work, slots = graph.work, geometry.slots
    low = 0
    for site in range(len(bottom)):
        high = low + work[site, 2] + 1
        graph.first_entry[site] = low
        set_end(graph, low, int(bottom[site]), geometry, tables)
        set_end(graph, high, work[site, 0], geometry, tables)
        graph.partner[low], graph.partner[high] = (low, high) if tables.on_wall[geometry.end_type] else (high, low)
        work[site, 2] = low + 1
        low = high + 1
    graph.first_entry[len(bottom)] = low
    cuts = 0
    for vertex in range(count):
        slot, vertex_type = slot_of(graph.vertices[vertex]), graph.first_type[vertex]
        a, b = slots[slot, SITE_A], slots[slot, SITE_B]
        at_a, at_b = np.uint32(work[a, 2]), np.uint32(work[b, 2])
        work[a, 2], work[b, 2] = at_a + 1, at_b + 1
        graph.types[at_b] = tables.mirror[vertex_type]
        graph.types[at_a] = vertex_type
        graph.partner[at_a], graph.partner[at_b] = at_b, at_a
        graph.entry[vertex] = at_a
        graph.cuts[np.uint32(cuts)] = at_a
        cuts += is_cut(vertex_type, tables)
    return cuts


@inner
def _bounds_leg_at_wall(graph: Graph, entry: int, tables: Tables) -> bool:
    for end in (entry, graph.partner[entry]):
        for near in range(np.int64(end) - 1, np.int64(end) + 2):
            if tables.on_wall[graph.types[near]]:
                return True
    return False


@inner
def read_back(
    graph: Graph, count: int, bottom: States, geometry: Geometry, tables: Tables, keep_at_walls: bool
) -> tuple[int, int]:
    """Update `bottom` and move the off-diagonal vertices to the front of `graph.vertices`.

    With `keep_at_walls`, the diagonal vertices on and next to walls stay too. Returns the number kept, and
    the number of bond vertices that the tile owns.
    """
    for site in geometry.own_sites:
        bottom[site] = tables.below[graph.types[graph.first_entry[site]]]
    slots = geometry.slots
    kept = owned = 0
    for vertex in range(count):
        event, entry = graph.vertices[vertex], graph.entry[vertex]
        move = graph.types[entry] & MOVE_MASK
        graph.vertices[np.uint32(kept)] = event & ~MOVE_MASK | move
        if keep_at_walls and move == STAY:
            kept += _bounds_leg_at_wall(graph, entry, tables)
        kept += move != STAY
        slot = slot_of(event)
        owned += (slots[slot, OWNED] == 1) & (slots[slot, SITE_A] != slots[slot, SITE_B])
    return kept, owned


@kernel
def entry_ticks(graph: Graph, count: int, sites: int, ticks: int) -> NDArray[np.int64]:
    """The tick of each entry. Bottoms and tops lie just outside the tile."""
    when = np.empty(graph.first_entry[sites], np.int64)
    for site in range(sites):
        when[graph.first_entry[site]], when[np.int64(graph.first_entry[site + 1]) - 1] = -1, ticks
    for vertex in range(count):
        entry = graph.entry[vertex]
        when[entry] = when[graph.partner[entry]] = tick_of(graph.vertices[vertex])
    return when
