"""A pass on a tile with walls, up to its surface and on from its labels.

Neither side of a wall knows the other's spins. So both draw the same candidates for the bonds between them, from a
stream that they share, and make a port of each. The merge decides which of those stay.

With products of singlet projectors, the tiles have placed all vertices before, and told each other. Every port stays.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Indices, Integers, Reals, Records
from pmwa_dask._updates.clusters.kernels.flipping import new_clusters, toss
from pmwa_dask._updates.clusters.kernels.graphs import CUT_GRAPH, END_B, NO_END, GraphSet
from pmwa_dask._updates.clusters.kernels.linking import Forest, close_in_time
from pmwa_dask._updates.clusters.kernels.merging import FAR_SIDE, MARK_BITS, NO_GRAPH, Surface, numbered, open_clusters
from pmwa_dask._updates.clusters.kernels.passes import Linked, ViewGraphs, flip, grown, placed, slice_ticks
from pmwa_dask._updates.clusters.kernels.placing import collides
from pmwa_dask._updates.clusters.kernels.tails import Tails, with_tails
from pmwa_dask._updates.clusters.kernels.union_find import number_sets
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.candidates import draw_candidates
from pmwa_dask._worldlines.kernels.events import Events, Worldlines, merge_into
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.measure import Row, Sight
from pmwa_dask._worldlines.kernels.references import by_reference
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, MOVES, STAY

VOID: Final = 3  # as the move of a candidate: it shares its tick and a site with another vertex, and cannot stay
MIXING_ROUNDS: Final = 18


@by_reference
class Faces(NamedTuple):
    """Of one tile. It has one in space for each other tile and end of a bond; and then perhaps its top and bottom."""

    keys: Integers
    # By face in space.
    rates: Reals  # of candidates
    first_picks: Integers  # and one more for the end
    picks: Records  # the alias tables of their slots
    # By slot.
    of_slots: Indices
    windings: Integers  # what a rise of end a adds. It is empty unless the winding is held at zero.


class Waiting(NamedTuple):
    """A tile between its surface and its labels. The nodes now name its clusters."""

    linked: Linked
    opened: Indices
    clusters: int


@no_alloc
def _settle_ties(events: Events, places: Records) -> None:
    """Give those of one tick the order that the other side finds, and void the candidates among them that collide."""
    first = 0
    for end in range(1, len(events) + 1):
        if end < len(events) and ev.tick_of(events[end]) == ev.tick_of(events[end - 1]):
            at = end
            while at > first and events[at - 1] > events[at]:
                events[at - 1], events[at] = events[at], events[at - 1]
                at -= 1
            continue
        if end - first > 1:
            for one in range(first, end):
                for other in range(first, end):
                    is_candidate = events[one] & MOVE_MASK == STAY
                    if is_candidate and one != other and collides(events[one], events[other:], 1, places):
                        events[one] |= VOID
        first = end


@kernel
def _with_candidates(lines: Worldlines, places: Records, faces: Faces, seed: rng.Stream) -> tuple[Events, float]:
    """The events on the tile's own sites, and the candidates of its walls. `seed` is the same in all tiles.

    Also returns how many more candidates than the mean there are, on the faces that it counts.
    """
    mean = faces.rates.sum() * lines.ticks * lines.tick_length
    room = int(mean + 12 * math.sqrt(mean)) + 100
    drawn = np.empty(room, np.int64)
    listed = np.empty(len(lines.events) + room + 1, np.int64)
    first = len(listed)  # the list grows downwards, so that each merge can work in place
    surplus = 0.0
    stream = np.empty(4, np.uint64)
    for face in range(len(faces.rates)):
        stream[0], stream[1], stream[2], stream[3] = seed[0], seed[1], faces.keys[face] >> 1, 1
        for _ in range(MIXING_ROUNDS):
            rng.draw_bits(stream)
        picks = faces.picks[faces.first_picks[face] : faces.first_picks[face + 1]]
        rate = faces.rates[face] * lines.tick_length
        count = draw_candidates(drawn[len(listed) - first :], picks, lines.ticks, rate, stream)
        merge_into(listed[first - count :], drawn[len(listed) - first :][:count], listed[first:])
        first -= count
        if not faces.keys[face] & FAR_SIDE:
            surplus += count - rate * lines.ticks
    own = np.empty(len(lines.events) + 1, np.int64)
    count = 0
    for event in lines.events:
        own[u64(count)] = event
        count += places[u64(ev.slot_of(event))]["own"] != NO_END
    merge_into(listed[first - count :], own[:count], listed[first:])
    _settle_ties(listed[first - count :], places)
    return listed[first - count :], surplus


@inner
def _graph(rule: np.void, word: int) -> int:
    graph = rule["first"] if u32(word) < rule["chance"] else rule["second"]
    return i64(graph) if u32(word >> 32) < rule["keep"] else NO_GRAPH


@inner
def _leg(node: int, mark: int) -> int:
    return i64(node) >> 1 << MARK_BITS | mark


@kernel
def _legs(forest: Forest, graph_set: GraphSet, faces: Faces, stream: rng.Stream) -> tuple[Integers, Indices, Integers]:
    """The faces and legs of its surface, and the place of each port among those. The legs still name fragments."""
    found = np.zeros((len(faces.keys), 2), np.int64)
    for port in forest.ports:
        found[faces.of_slots[u64(ev.slot_of(port["event"]))], 1] += 2
    starts = np.zeros(len(faces.keys) + 1, np.int64)
    for face in range(len(faces.keys)):
        found[face, 0] = faces.keys[face]
        if face >= len(faces.rates):
            found[face, 1] = graph_set.spins.sum()
        starts[face + 1] = starts[face] + found[face, 1]

    legs = np.empty(starts[-1], np.uint32)
    places = np.empty(len(forest.ports), np.int64)
    random = rng.load(stream)
    for number, port in enumerate(forest.ports):
        slot = u64(ev.slot_of(port["event"]))
        move = port["event"] & MOVE_MASK
        spin = i64(port["below"] & 1)
        word, random = rng.bits(random)
        rule = graph_set.places[slot]["rule"] + 2 * spin * MOVES + move
        first, second = _graph(graph_set.rules[u64(rule)], word), _graph(graph_set.rules[u64(rule + MOVES)], word)
        if graph_set.places[slot]["own"] == END_B:
            first = NO_GRAPH if move == VOID else spin
        at = places[number] = starts[faces.of_slots[slot]]
        legs[u64(at)], legs[u64(at + 1)] = _leg(port["below"], first), _leg(port["above"], second)
        starts[faces.of_slots[slot]] += 2
    rng.save(stream, random)

    for face in range(len(faces.rates), len(faces.keys)):
        at = starts[face]
        for node in forest.first_nodes if faces.keys[face] & FAR_SIDE else forest.nodes:
            if node > 1:
                legs[at] = _leg(node, 0)
                at += 1
    return found, legs, places


@kernel
def _windings(ports: Records, places: Integers, legs: Indices, count: int, of_slots: Integers) -> Integers:
    windings = np.zeros(count if len(of_slots) else 0, np.int64)
    if len(of_slots):
        for number, port in enumerate(ports):
            weight = of_slots[ev.slot_of(port["event"])]
            windings[legs[places[number]] >> MARK_BITS] -= weight if port["below"] & 1 else -weight
            windings[legs[places[number] + 1] >> MARK_BITS] += weight if port["above"] & 1 else -weight
    return windings


@inner
def _of_cluster(node: int, clusters: Indices) -> int:
    return i64(clusters[u64(node >> 1)]) << 1 | node & 1


@kernel
def _linked(forest: Forest, room: Records) -> tuple[Linked, int]:
    """In the least memory, since all tiles wait at once. A vertex that no flip can make an event is left out.

    Also returns how many of those are cuts.
    """
    clusters = forest.parents
    for nodes in forest.first_nodes, forest.slices.reshape(-1):
        for spin in range(len(nodes)):
            nodes[spin] = _of_cluster(nodes[spin], clusters)
    kept = cuts = 0
    for vertex in forest.vertices:
        event = vertex["event"]
        below, above = _of_cluster(vertex["below"], clusters), _of_cluster(vertex["above"], clusters)
        new = room[u64(kept)]
        new["event"], new["below"], new["above"] = event, below, above
        kept += below != above
        cuts += (below == above) & (event & MOVE_MASK == CUT_GRAPH)
    return Linked(forest.first_nodes, forest.slices, room[:kept]), cuts


@kernel
def link_to_surface(
    room: Records,
    row: Row,
    measurements: int,
    lines: Worldlines,
    stream: rng.Stream,
    seed: rng.Stream,
    scratch: Graph,
    graphs: ViewGraphs,
    tails: Tails | None,
    faces: Faces,
    sight: Sight,
) -> tuple[Surface, Waiting]:
    """The first half of a pass. The vertices that wait go into `room`, which may be that of the events."""
    graph_set = graphs.graph_set
    listed = vertices = lines.events
    at_walls = within = 0.0
    if not len(graphs.products.ends):
        listed, at_walls = _with_candidates(lines, graph_set.places, faces, seed)
        lines = Worldlines(lines.bottom, listed, lines.ticks, lines.tick_length)
        vertices, within = placed(scratch, lines, graphs, stream)
    if tails is not None:
        vertices = with_tails(scratch, vertices, tails, lines, graph_set, graphs.geometry, sight, stream)
    if len(vertices) > len(room):
        raise MemoryError("the room for waiting vertices is too small")
    forest = grown(vertices, len(listed), lines, graph_set, slice_ticks(lines.ticks, sight), stream)
    if len(faces.keys) == len(faces.rates):
        close_in_time(forest)
    count = number_sets(forest.parents)
    found, legs, places = _legs(forest, graph_set, faces, stream)
    opened = open_clusters(legs, forest.parents, count)
    coins = np.empty(len(opened), np.uint8)
    toss(coins, stream)
    windings = _windings(forest.ports, places, legs, len(opened), faces.windings)
    linked, cuts = _linked(forest, room)
    row[0]["control_cuts"] += cuts / measurements
    row[0]["control_candidates"] += (at_walls + within) / measurements
    return Surface(found, legs, coins, windings), Waiting(linked, opened, count)


@kernel
def flip_as_labelled(
    out: Events,
    row: Row,
    measurement: int,
    measurements: int,
    waiting: Waiting,
    labels: Indices,
    lines: Worldlines,
    stream: rng.Stream,
    graph_set: GraphSet,
    sight: Sight,
) -> tuple[Events, Records]:
    """The second half. Returns the events on the tile's own sites, and the shares for each number of a label.

    The events go into `out`, which may be the room of the vertices.
    """
    numbers, shared, count = numbered(waiting.clusters, waiting.opened, labels)
    clusters = new_clusters(count)
    for label in labels:
        clusters.flips[label >> 1] = label & 1
    toss(clusters.flips[shared + 1 :], stream)
    events, shares = flip(
        out, row, measurement, measurements, waiting.linked, numbers, clusters, shared, lines, graph_set, sight
    )
    return out[:events], shares
