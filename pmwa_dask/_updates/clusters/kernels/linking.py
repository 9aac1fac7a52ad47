"""Step 4 of `clusters`: give each vertex a graph, and link its legs into clusters.

Going up in time, each spin 1/2 is on a *fragment* of a cluster. Its *node* is `fragment << 1 | spin`. Graphs begin
fragments and join them, and the clusters are kept as trees whose roots are their earliest fragments. Fragment 0 is the
cluster that cannot flip: the frozen sites, the walls in time, and all that is linked to them. Each site has room for as
many spins as the widest. Those that it lacks, which at a vacancy are all, stay down in that cluster.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Indices, Records
from pmwa_dask._updates.clusters.kernels.graphs import CROSS_GRAPH, FROZEN_GRAPH, HORIZONTAL_GRAPH, PINNED_GRAPH
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Events, Geometry, States
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, MOVES

PLACE: Final = np.dtype(
    [
        ("a", np.uint32),
        ("b", np.uint32),
        ("rule", np.uint16),  # that of a diagonal vertex between spins down
        ("pinned", np.bool_),  # whether both ends are frozen
        ("stays", np.uint8),  # for `placing`: bit 2 a + b says if a candidate stays between those spins
        # What a rise of end a adds to the tile's own particles, to its staggered order, and to its hops.
        ("particles", np.int8),
        ("staggered", np.int8),
        ("spins_a", np.uint8),
        ("spins_b", np.uint8),
        ("hops", np.int64),  # along the first axis, plus those along the second times 2^32
        ("last_hops", np.int64),
    ],
    align=True,
)
"""A slot, with all that clusters need of it."""
VERTEX: Final = np.dtype([("event", np.int64), ("below", np.uint32), ("above", np.uint32)])
"""The nodes at end a. The lowest bits of `event` are the graph, in place of the move."""


class Forest(NamedTuple):
    parents: Indices  # by fragment
    nodes: Indices  # by site, and then spin
    first_nodes: Indices  # at the bottom
    slices: Indices  # [slice, spin]: the nodes at the ticks where the staggered order is read
    vertices: Records  # those that a flip can make or unmake an event


@inner
def _root(parents: Indices, node: int) -> int:
    """Two steps mostly reach it, so the processor can foresee that the loop is skipped."""
    fragment = parents[parents[u32(node >> 1)]]
    while parents[fragment] != fragment:
        grandparent = parents[parents[fragment]]
        parents[fragment], fragment = grandparent, grandparent
    return u32(fragment)


@inner
def _join(parents: Indices, first: int, second: int) -> None:
    first, second = _root(parents, first), _root(parents, second)
    parents[max(first, second)] = min(first, second)


@no_alloc
def plant(forest: Forest, bottom: States, geometry: Geometry, spins: int) -> int:
    """Give each spin of a free site a fragment. Returns the number of fragments."""
    for site in range(len(bottom)):
        for spin in range(spins):
            forest.nodes[site * spins + spin] = spin < bottom[site]
    fragments, forest.parents[0] = 1, 0
    for site in geometry.free_sites:
        for spin in range(site * spins, site * spins + i64(geometry.site_traits[site]["top"])):
            forest.nodes[spin] |= fragments << 1
            forest.parents[fragments] = fragments
            fragments += 1
    for spin in range(len(forest.nodes)):
        forest.first_nodes[spin] = forest.nodes[spin]
    return fragments


@no_alloc
def _chosen_spins(
    nodes: Indices, rules: Records, place: np.void, rule: int, spins: int, random: rng.State
) -> tuple[int, int, rng.State]:
    """A spin at each end, in proportion to the rate of graphs that those two would have."""
    site_a, site_b = i64(place["a"]), i64(place["b"])
    while True:
        a, random = rng.below(random, i64(place["spins_a"]))
        b, random = rng.below(random, i64(place["spins_b"]))
        word, random = rng.bits(random)
        a, b = site_a * spins + a, site_b * spins + (a if site_a == site_b else b)
        if u32(word) < rules[rule + (2 * (nodes[a] & 1) + (nodes[b] & 1)) * MOVES]["keep"]:
            return a, b, random


@no_alloc
def _shift(nodes: Indices, site: int, change: int, spins: int) -> None:
    """Follow an event between frozen sites. A view's outermost sites miss some, so there may be no spin to flip."""
    for spin in range(site * spins, (site + 1) * spins):
        if nodes[spin] == (change < 0):
            nodes[spin] = change > 0
            return


@no_alloc
def link_vertices(
    forest: Forest,
    vertices: Events,
    places: Records,
    rules: Records,
    spins: int,
    counts: tuple[int, int],
    stream: rng.Stream,
) -> tuple[int, int]:
    """Link these vertices, which follow all that are linked. `counts` are those of fragments and of kept vertices."""
    parents = forest.parents
    nodes = forest.nodes
    fragments, kept = counts
    random = rng.load(stream)
    for event in vertices:
        place = places[u64(ev.slot_of(event))]
        change = ev.change_of(event)
        a = i64(place["a"])
        b = i64(place["b"])
        rule = place["rule"] + (event & MOVE_MASK)
        vertex = forest.vertices[u64(kept)]
        if place["pinned"]:
            _shift(nodes, a, change, spins)
            if a != b:
                _shift(nodes, b, -change, spins)
            vertex["event"] = event & ~MOVE_MASK | CROSS_GRAPH
            vertex["below"], vertex["above"] = change < 0, change > 0
            kept += 1
            continue
        if spins > 1:
            a, b, random = _chosen_spins(nodes, rules, place, rule, spins, random)
        below_a, below_b = nodes[u64(a)], nodes[u64(b)]
        word, random = rng.bits(random)
        found = rules[u64(rule + (2 * (below_a & 1) + (below_b & 1)) * MOVES)]
        graph = found["first"] if u32(word) < found["chance"] else found["second"]
        spin = (below_a & 1) ^ (change != 0)
        if graph == FROZEN_GRAPH:
            _join(parents, below_a, below_b)
            continue
        if graph == CROSS_GRAPH:
            nodes[u64(a)], nodes[u64(b)] = below_b, below_a
        elif graph == PINNED_GRAPH:
            _join(parents, below_a, 0)
            _join(parents, below_b, 0)
            nodes[u64(a)], nodes[u64(b)], graph = spin, spin ^ 1, CROSS_GRAPH
        else:
            if graph == HORIZONTAL_GRAPH:
                _join(parents, below_a, below_b)
            parents[u64(fragments)] = fragments
            nodes[u64(b)], nodes[u64(a)] = fragments << 1 | spin ^ 1, fragments << 1 | spin
            fragments += 1
        vertex["event"], vertex["below"], vertex["above"] = event & ~MOVE_MASK | graph, below_a, nodes[u64(a)]
        kept += 1
    rng.save(stream, random)
    return fragments, kept


@no_alloc
def close(forest: Forest, site_traits: Records, spins: int, periodic: bool, stream: rng.Stream) -> None:
    """Join each spin's top to a wall, or to a bottom of its site with the same spin, each as likely."""
    nodes = forest.nodes
    first_nodes = forest.first_nodes
    for spin in range(len(nodes)):
        if not periodic:
            _join(forest.parents, first_nodes[spin], 0)
            _join(forest.parents, nodes[spin], 0)
        elif first_nodes[spin] > 1:
            other = spin
            left = i64(site_traits[spin // spins]["top"]) - spin % spins
            while left > 1:
                other = spin + int(rng.draw(stream) * left)
                if (nodes[other] ^ first_nodes[spin]) & 1 == 0:
                    break
            _join(forest.parents, first_nodes[spin], nodes[other])
            nodes[other] = nodes[spin]


@no_alloc
def number_clusters(parents: Indices) -> int:
    """Replace each fragment's parent by the number of its cluster. Returns how many there are."""
    clusters = 0
    for fragment in range(len(parents)):
        parent = parents[fragment]
        is_root = parent == fragment
        parents[fragment] = clusters if is_root else parents[parent]
        clusters += is_root
    return clusters
