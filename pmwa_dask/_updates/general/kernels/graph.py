"""The vertex graph of a tile, from its events and back.

An off-diagonal vertex is kept as events on the slots of its sites, one for each step up or down, and a *marker* at the
same tick, whose slot says which term it is. So all that reads states can do without knowing the terms.

Ticks tell vertices apart. A tile never gives a new vertex a tick that it has seen. Two tiles may both lean on a frozen
site, and there the *colour* of a place, in the lowest bits of its ticks, keeps them apart.
"""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._ndarrays import Indices, Integers, Reals
from pmwa_dask._updates.general.kernels.tables import COLOURS, NO_PLACE, Pairs, Places, Scattering
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import NEVER, Events, Geometry, States, Worldlines
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc, u64
from pmwa_dask._worldlines.kernels.references import by_reference
from pmwa_dask._worldlines.kernels.tail_pairs import NO_SITE, TailPairs, draw_pair
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, STAY

FROZEN: Final = -1  # the link of a leg that no head may enter
VERTICES, SEAMS, PORTS, CUTS, KEPT = range(5)
"""What a graph counts."""

by_reference(Scattering)  # their own file is read without Numba
by_reference(Places)
by_reference(Pairs)


class Graph(NamedTuple):
    """Its first vertices are the seams, which join the top of a free site to its bottom. The type of one is its state.

    A *port* is `vertex << leg_bits | leg`.
    """

    counts: Integers
    # By vertex.
    types: NDArray[np.int32]
    ticks: Integers
    places: NDArray[np.int32]
    sites: Indices  # by half its port
    links: NDArray[np.int32]  # by port: that at the other end of its leg
    ports: NDArray[np.int32]  # those that are linked
    cuts: NDArray[np.int32]  # the vertices at which strings can start and stop
    kept: Events  # those of frozen sites
    latest: NDArray[np.int32]  # by site: the port above its latest vertex
    coming: Indices  # the sites of the vertex that may be added next


@kernel
def new_graph(vertices: int, lines: Worldlines, tables: Scattering) -> Graph:
    ports = vertices << tables.leg_bits
    if ports >= 2**31:
        raise MemoryError("a tile has too many vertices")
    return Graph(
        np.zeros(KEPT + 1, np.int64),
        np.empty(vertices, np.int32),
        np.empty(vertices, np.int64),
        np.empty(vertices, np.int32),
        np.empty(ports // 2, np.uint32),
        np.empty(ports, np.int32),
        np.empty(ports, np.int32),
        np.empty(vertices, np.int32),
        np.empty(len(lines.events), np.int64),
        np.full(len(lines.bottom), FROZEN, np.int32),
        np.empty(tables.strides.shape[1], np.uint32),
    )


@inner
def state_at(graph: Graph, tables: Scattering, port: int) -> int:
    bits = tables.leg_bits
    return i64(tables.legs[u64(i64(graph.types[u64(port >> bits)]) << bits | port & ((1 << bits) - 1))])


@inner
def _join(graph: Graph, lower: int, upper: int) -> None:
    graph.links[u64(upper)] = lower
    if lower != FROZEN:
        graph.links[u64(lower)] = upper
        count = graph.counts[PORTS]
        graph.ports[u64(count)], graph.ports[u64(count + 1)] = lower, upper
        graph.counts[PORTS] = count + 2


@inner
def _add(graph: Graph, places: Places, tables: Scattering, klass: int, vertex_type: int, place: int, tick: int) -> None:
    vertex, sites = graph.counts[VERTICES], graph.coming
    graph.types[u64(vertex)], graph.ticks[u64(vertex)], graph.places[u64(vertex)] = vertex_type, tick, place
    for index in range(tables.classes[u64(klass)]["sites"]):
        site, below = sites[index], (vertex << tables.leg_bits) + 2 * index
        graph.sites[u64(below >> 1)] = site
        _join(graph, i64(graph.latest[site]), below)
        graph.links[u64(below + 1)] = FROZEN
        if places.is_free[site]:
            graph.latest[site] = below + 1
    graph.cuts[u64(graph.counts[CUTS])] = vertex
    graph.counts[CUTS] += tables.classes[u64(klass)]["has_stops"]
    graph.counts[VERTICES] = vertex + 1


@inner
def state_of(sites: Indices, states: States, tables: Scattering, klass: int) -> int:
    """The number of these sites' state within that class."""
    number = 0
    for index in range(tables.classes[u64(klass)]["sites"]):
        number += states[sites[index]] * tables.strides[u64(klass), index]
    return number


@inner
def _near_class(sites: Indices, place: int, places: Places) -> int:
    for index in range(places.sites.shape[1]):
        sites[index] = places.sites[u64(place), index]
    return i64(places.places[u64(place)]["class"])


@inner
def _far_class(sites: Indices, number: int, geometry: Geometry, pairs: Pairs) -> int:
    """`number` counts the places of the tails."""
    traits = geometry.site_traits
    return int(pairs.classes[number >> 1, number & 1, traits[sites[0]]["site_type"], traits[sites[1]]["site_type"]])


@inner
def pairs_of_tail(pairs: Pairs, tail: int) -> TailPairs:
    size, wraps = (pairs.size[0], pairs.size[1], pairs.size[2]), (pairs.wraps[0], pairs.wraps[1], pairs.wraps[2])
    picks = pairs.picks[pairs.first[tail] : pairs.first[tail + 1]]
    return TailPairs(pairs.pairs, picks, pairs.totals[tail], size, wraps, pairs.per_cell)


@no_alloc
def _draw_pair(sites: Indices, tail: int, geometry: Geometry, pairs: Pairs, stream: rng.Stream) -> int:
    """Anywhere in the lattice. Returns whether it is negative, or NO_PLACE if it is not there."""
    a, b, sign = draw_pair(pairs_of_tail(pairs, tail), rng.draw_bits(stream), 0)
    if b == NO_SITE or geometry.site_traits[a]["top"] == 0 or geometry.site_traits[b]["top"] == 0:
        return NO_PLACE
    sites[0], sites[1] = a, b
    return int(sign < 0)


@inner
def _try_candidate(
    graph: Graph,
    place: int,
    tick: int,
    states: States,
    geometry: Geometry,
    places: Places,
    pairs: Pairs,
    tables: Scattering,
    stream: rng.Stream,
) -> bool:
    """It stays with the ratio of its weight to the largest that its place can have."""
    sites = graph.coming
    if place < places.near:
        klass = _near_class(sites, place, places)
        largest = tables.classes[u64(klass)]["largest"]
    else:
        tail = (place - places.near) >> 1
        is_negative = _draw_pair(sites, tail, geometry, pairs, stream)
        if is_negative == NO_PLACE:
            return False
        place += is_negative
        klass = _far_class(sites, place - places.near, geometry, pairs)
        largest = pairs.largest[tail]
    state = tables.classes[u64(klass)]["first_state"] + state_of(sites, states, tables, klass)
    vertex_type = tables.diagonal[u64(state)]
    if not rng.draw(stream) * largest < tables.weight[u64(vertex_type)]:
        return False
    _add(graph, places, tables, klass, vertex_type, place, tick)
    return True


@inner
def _off_diagonal_type(sites: Indices, below: States, above: States, tables: Scattering, klass: int) -> int:
    state = tables.classes[u64(klass)]["first_state"] + state_of(sites, below, tables, klass)
    wanted = state_of(sites, above, tables, klass)
    for vertex_type in range(tables.diagonal[state] + 1, tables.diagonal[state + 1]):
        if tables.above[vertex_type] == wanted:
            return vertex_type
    raise AssertionError("a vertex has no weight")


@inner
def _add_events(
    graph: Graph,
    events: Events,
    below: States,
    above: States,
    geometry: Geometry,
    places: Places,
    pairs: Pairs,
    tables: Scattering,
) -> None:
    """Those of one tick. `below` and `above` come with the states before it, and leave with those after."""
    first = second = -1  # of the sites that change. A tile with tails has one vertex at a tick.
    for event in events:
        if event & MOVE_MASK != STAY:
            second = i64(geometry.slots[u64(ev.slot_of(event))]["a"])
            first = second if first < 0 else first
            above[u64(second)] += ev.change_of(event)
            graph.kept[u64(graph.counts[KEPT])] = event
            graph.counts[KEPT] += not places.is_free[u64(second)]
    for event in events:
        place = places.of_slots[u64(ev.slot_of(event))]
        if place != NO_PLACE:
            sites = graph.coming
            if place < places.near:
                klass = _near_class(sites, place, places)
            else:
                sites[0], sites[1] = first, second
                klass = _far_class(sites, place - places.near, geometry, pairs)
            vertex_type = _off_diagonal_type(sites, below, above, tables, klass)
            _add(graph, places, tables, klass, vertex_type, place, ev.tick_of(event))
    for event in events:
        site = geometry.slots[u64(ev.slot_of(event))]["a"]
        below[site] = above[site]


@kernel
def build(
    graph: Graph,
    lines: Worldlines,
    candidates: Events,
    spans_beta: bool,
    geometry: Geometry,
    places: Places,
    pairs: Pairs,
    tables: Scattering,
    stream: rng.Stream,
) -> None:
    """The candidates have their places for slots, and end with NEVER."""
    bottom, events, ticks, _ = lines
    below, above = bottom.copy(), bottom.copy()
    for site in range(len(bottom) if spans_beta else 0):
        if places.is_free[site]:
            graph.coming[0] = site
            _add(graph, places, tables, 0, bottom[site], NO_PLACE, 0)
    graph.counts[SEAMS] = graph.counts[VERTICES]

    done = waiting = 0
    latest = -1
    while True:
        until = ev.tick_of(events[done]) if done < len(events) else ticks
        while candidates[u64(waiting)] != NEVER:
            place = ev.slot_of(candidates[u64(waiting)])
            tick = max(ev.tick_of(candidates[u64(waiting)]), latest + 1)
            tick += (places.places[u64(place)]["colour"] - tick) & (COLOURS - 1)
            if tick >= until:
                break
            if _try_candidate(graph, place, tick, below, geometry, places, pairs, tables, stream):
                latest = tick
            waiting += 1
        if done == len(events):
            break
        first, latest = done, until
        while done < len(events) and ev.tick_of(events[done]) == until:
            done += 1
        _add_events(graph, events[first:done], below, above, geometry, places, pairs, tables)

    for seam in range(graph.counts[SEAMS]):
        port = seam << tables.leg_bits
        _join(graph, i64(graph.latest[graph.sites[port >> 1]]), port)


@kernel
def read_back(
    hops: Reals, graph: Graph, bottom: States, geometry: Geometry, places: Places, tables: Scattering, out: Events
) -> tuple[Events, int, int]:
    """Update `bottom` and add to `hops`. Returns the events, the kinks and the worms. `out` is scratch."""
    bits = tables.leg_bits
    for seam in range(graph.counts[SEAMS]):
        bottom[graph.sites[seam << (bits - 1)]] = graph.types[seam]
    listed = 0
    for vertex in range(graph.counts[SEAMS], graph.counts[VERTICES]):  # nothing branches on what cannot be foreseen
        out[u64(listed)] = vertex
        listed += tables.events[u64(graph.types[u64(vertex)])] > 0
    count = graph.counts[KEPT]
    for vertex in out[:listed]:
        count += tables.events[u64(graph.types[u64(vertex)])]
    events = np.empty(count + 1, np.int64)

    count = graph.counts[KEPT]
    worms = x = y = z = 0
    for vertex in out[:listed]:
        place = places.places[u64(graph.places[u64(vertex)])]
        klass, tick = tables.classes[u64(place["class"])], graph.ticks[u64(vertex)]
        offsets = places.offsets[u64(place["operator"])]
        for index in range(klass["sites"]):
            port = (vertex << bits) + 2 * index
            change = state_at(graph, tables, port + 1) - state_at(graph, tables, port)
            site = graph.sites[u64(port >> 1)]
            x, y, z = x + change * offsets[index, 0], y + change * offsets[index, 1], z + change * offsets[index, 2]
            for _ in range(abs(change) * places.is_free[site]):
                events[u64(count)] = ev.pack(tick, i64(geometry.site_slot[site]), ev.move_of_change(change))
                count += 1
        events[u64(count)] = ev.pack(tick, i64(place["slot"]), STAY)
        count += 1
        worms += klass["is_source"]
    hops[0], hops[1], hops[2] = hops[0] + x, hops[1] + y, hops[2] + z
    ev.merge_into(events, graph.kept[: graph.counts[KEPT]], events[graph.counts[KEPT] : count])
    return events[:count], listed - worms, worms
