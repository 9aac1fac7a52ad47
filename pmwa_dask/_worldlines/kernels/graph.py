"""Step 3: the vertex graph of a tile. It is scratch, built from the events and read back into them.

Each site has a run of *entries*: its bottom, its end of each of its vertices in order of time, and its
top. The leg above entry e is the leg below entry e + 1, so a head that stays on a site reads memory in
sequence, however large the tile is.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Bytes, Indices, Integers, Reals, Records, Types
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.candidates import draw_candidates
from pmwa_dask._worldlines.kernels.events import BELOW_TICK, NEVER, Events, Geometry, States, Worldlines
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.references import by_reference
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import COUNTED, CUT, MOVE_MASK, MOVES, REPELS, SITE_OPERATOR, STAY

SITE: Final = np.dtype([("tick", np.int64), ("count", np.uint32), ("state", np.int32)])
"""A site during a pass up the time axis: its latest vertex, its number of vertices, its state."""
TRACK: Final = np.dtype([("event", np.int64), ("time", np.float64), ("drift", np.float64), ("state", np.int64)])
"""A site in the search for pairs: its latest event, the time of that, the changes in its neighbours' field since
then, each times its delay, and its state."""


by_reference(Tables)  # its own file is read without Numba


@by_reference
class Graph(NamedTuple):
    # By vertex, in order of time.
    vertices: Events
    first_type: Types  # as placed, seen from end a
    entry: Indices  # of end a
    # By entry.
    types: Types
    partner: Indices  # the entry of the vertex's other end, or the same if it has only one
    when: Integers  # the tick: of cuts, and of all once `entry_ticks` has been called
    potential: Reals  # of its site, where that is weighed on the fly
    spare: Types  # the types as they were before a long loop
    # By site.
    first_entry: Indices  # of the bottom, and one more for the end of the last run
    next_entry: Indices  # while the vertices are laid out
    sites: Records
    tracks: Records
    cuts: Indices  # the entries that strings may start from
    log: Integers  # what the current head has overwritten
    reach: Integers  # by step: the ticks that the head went into a leg before it bounced and came here, or PASSED
    dice: Bytes  # random bytes for the heads


@inner
def last_not_above(values: Integers | Indices, low: int, high: int, value: int) -> int:
    """The last index in [low, high) whose item is at most `value`, or low - 1."""
    while low < high:
        middle = (low + high) >> 1
        if values[u64(middle)] <= value:
            low = middle + 1
        else:
            high = middle
    return low - 1


@no_alloc
def copy_types(out: Types, types: Types, entries: int) -> None:
    for entry in range(entries):
        out[entry] = types[entry]


@inner
def is_cut(vertex_type: int, tables: Tables) -> bool:
    return bool(tables.role[u32(vertex_type)] == CUT)


@inner
def is_potential(vertex_type: int, tables: Tables) -> bool:
    """Whether it stands for an energy of its one site."""
    return bool(REPELS <= tables.role[u32(vertex_type)] <= SITE_OPERATOR)


@inner
def state_above(vertex_type: int, tables: Tables) -> int:
    return int(tables.below[vertex_type]) + ev.change_of(vertex_type)


@inner
def set_end(graph: Graph, site: int, entry: int, state: int, geometry: Geometry, tables: Tables) -> None:
    """Give a site's top or bottom its state."""
    graph.types[entry] = geometry.end_type + geometry.site_traits[site]["first"] + state * (tables.states + 1) * MOVES


@no_alloc
def place_vertices(
    graph: Graph,
    lines: Worldlines,
    geometry: Geometry,
    tables: Tables,
    rate: float,
    stream: rng.Stream,
    keep_worms: bool,
) -> tuple[int, int]:
    """List the events, with new diagonal vertices between them. Returns how many there are, and how many candidates.

    Each candidate stays with the ratio of its weight to the largest that its slot can have. One that shares
    its tick with anything else on one of its sites is dropped, which changes rates by the chance of a vertex
    on a site at a tick: near 1e-9.
    """
    bottom, events, ticks, _ = lines
    d = tables.states
    sites = graph.sites
    slots = geometry.slots
    vertices = graph.vertices
    first_type = graph.first_type
    words = graph.entry
    for site in range(len(bottom)):
        sites[site]["state"], sites[site]["tick"], sites[site]["count"] = bottom[site], -1, 0
    # The candidates wait further up the arrays that are filled from the start.
    waiting = u32(len(events))
    candidates = draw_candidates(vertices[waiting:], geometry.picks, ticks, rate, stream)
    rng.fill(words[len(events) // 2 * 2 : (len(events) + candidates + 1) // 2 * 2].view(np.int64), stream)
    count = u32(0)
    for index in range(len(events) + 1):
        event = events[index] if index < len(events) else NEVER
        while vertices[waiting] < event & ~BELOW_TICK:
            candidate = vertices[waiting]
            tick = ev.tick_of(candidate)
            slot = slots[ev.slot_of(candidate)]
            a, b = sites[slot["a"]], sites[slot["b"]]
            vertex_type = u32(slot["base"] + (a["state"] * d + b["state"]) * MOVES)
            stays = (words[waiting] < tables.accept[vertex_type]) & (a["tick"] != tick) & (b["tick"] != tick)
            a["count"], b["count"] = a["count"] + stays, b["count"] + stays
            a["tick"] = b["tick"] = tick
            vertices[count], first_type[count] = candidate, vertex_type
            count = u32(count + stays)
            waiting = u32(waiting + 1)
        if index < len(events):
            slot = slots[ev.slot_of(event)]
            change = ev.change_of(event)
            a, b = sites[slot["a"]], sites[slot["b"]]
            listed = keep_worms or not is_cut(slot["base"], tables)
            vertices[count] = event
            first_type[count] = slot["base"] + (a["state"] * d + b["state"]) * MOVES + (event & MOVE_MASK)
            count = u32(count + listed)
            a["count"], b["count"] = a["count"] + listed, b["count"] + listed
            a["tick"] = b["tick"] = ev.tick_of(event)
            b["state"], a["state"] = ev.changed(b["state"], -change, d), ev.changed(a["state"], change, d)
    return i64(count), candidates


@no_alloc
def link(graph: Graph, count: int, bottom: States, geometry: Geometry, tables: Tables) -> int:
    """Lay the listed vertices out by site, and return the number of cuts."""
    sites = graph.sites
    slots = geometry.slots
    types = graph.types
    partner = graph.partner
    low = 0
    next_entry = graph.next_entry
    for site in range(len(bottom)):
        high = low + sites[site]["count"] + 1
        graph.first_entry[site] = low
        set_end(graph, site, low, bottom[site], geometry, tables)
        set_end(graph, site, high, sites[site]["state"], geometry, tables)
        partner[low], partner[high] = (low, high) if tables.on_wall[geometry.end_type] else (high, low)
        next_entry[site] = low + 1
        low = high + 1
    graph.first_entry[len(bottom)] = low
    cuts = 0
    for vertex in range(count):
        slot = slots[ev.slot_of(graph.vertices[vertex])]
        vertex_type = graph.first_type[vertex]
        at_a, at_b = next_entry[slot["a"]], next_entry[slot["b"]]
        next_entry[slot["a"]], next_entry[slot["b"]] = at_a + 1, at_b + 1
        types[at_b], types[at_a] = tables.mirror[vertex_type], vertex_type
        partner[at_a], partner[at_b] = at_b, at_a
        graph.entry[vertex] = at_a
        if is_cut(vertex_type, tables):
            graph.cuts[cuts], graph.when[at_a] = at_a, ev.tick_of(graph.vertices[vertex])
            cuts += 1
    return cuts


@no_alloc
def _bounds_leg_at_wall(graph: Graph, entry: int, tables: Tables) -> bool:
    for end in (entry, graph.partner[entry]):
        for near in range(i64(end) - 1, i64(end) + 2):
            if tables.on_wall[graph.types[near]]:
                return True
    return False


@no_alloc
def read_back(
    out: Events, graph: Graph, count: int, bottom: States, geometry: Geometry, tables: Tables, keep_at_walls: bool
) -> int:
    """Update `bottom` and list the off-diagonal vertices in `out`, which may be `graph.vertices`.

    With `keep_at_walls`, the diagonal vertices on and next to walls stay too. Returns the number kept.
    """
    for site in geometry.own_sites:
        bottom[site] = tables.below[graph.types[graph.first_entry[site]]]
    kept = 0
    for vertex in range(count):
        event = graph.vertices[vertex]
        entry = graph.entry[vertex]
        move = graph.types[entry] & MOVE_MASK
        out[u32(kept)] = event & ~MOVE_MASK | move
        if keep_at_walls and move == STAY:
            kept += _bounds_leg_at_wall(graph, entry, tables)
        kept += move != STAY
    return kept


@no_alloc
def counted_vertices(graph: Graph, count: int, geometry: Geometry, tables: Tables) -> int:
    """The diagonal ones of far bonds. They come at the rate of a constant less the energy of those."""
    if geometry.near == geometry.neighbours.shape[1]:
        return 0
    found = 0
    for vertex in range(count):
        found += tables.role[graph.types[graph.entry[vertex]]] == COUNTED
    return found


@no_alloc
def entry_potentials(graph: Graph, potential: Reals) -> None:
    for site in range(len(potential)):
        graph.potential[graph.first_entry[site] : graph.first_entry[site + 1]] = potential[site]


@no_alloc
def highest_state(lines: Worldlines, sites: Records, geometry: Geometry) -> int:
    """Of the sites that have bonds in the tile. `sites` is scratch."""
    highest = 0
    site_traits = geometry.site_traits
    for site in range(len(lines.bottom)):
        sites[site]["state"] = lines.bottom[site]
        highest = max(highest, i64(lines.bottom[site]) * site_traits[site]["is_bonded"])
    for event in lines.events:
        slot = geometry.slots[ev.slot_of(event)]
        change = ev.change_of(event)
        a, b = sites[slot["a"]], sites[slot["b"]]
        b["state"], a["state"] = b["state"] - change, a["state"] + change
        raised = slot["a"] if change > 0 else slot["b"]
        highest = max(highest, i64(sites[raised]["state"]) * site_traits[raised]["is_bonded"])
    return highest


@kernel
def entry_ticks(graph: Graph, count: int, sites: int, ticks: int) -> Integers:
    """The tick of each entry. Bottoms and tops lie just outside the tile."""
    when = graph.when[: graph.first_entry[sites]]
    for site in range(sites):
        when[graph.first_entry[site]], when[i64(graph.first_entry[site + 1]) - 1] = -1, ticks
    for vertex in range(count):
        entry = graph.entry[vertex]
        when[entry] = when[graph.partner[entry]] = ev.tick_of(graph.vertices[vertex])
    return when
