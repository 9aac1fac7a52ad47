"""Step 4 of `clusters`: give each vertex a graph, and link its legs into clusters.

Going up in time, each spin 1/2 is on a *fragment* of a cluster. Its *node* is `fragment << 1 | spin`. Graphs begin
fragments and join them. Each site has room for as many spins as the widest. Those that it lacks, which at a vacancy
and in the halo are all, are down and on fragment 0. That is the cluster which never flips.

A vertex on a bond across a wall is a *port*: the tile sees only the two legs on its own site, and leaves them unjoined.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Indices, Records
from pmwa_dask._updates.clusters.kernels.ahead import is_large, load_ahead
from pmwa_dask._updates.clusters.kernels.graphs import (
    BOTH_ENDS,
    CROSS_GRAPH,
    END_B,
    FROZEN_GRAPH,
    HORIZONTAL_GRAPH,
    GraphSet,
)
from pmwa_dask._updates.clusters.kernels.union_find import join
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Events, States
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.references import by_reference
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, MOVES, RAISE

VERTEX: Final = np.dtype([("event", np.int64), ("below", np.uint32), ("above", np.uint32)])

by_reference(GraphSet)  # its own file is read without Numba

Counts = tuple[int, int, int]
"""Of fragments, of vertices and of ports."""


class Forest(NamedTuple):
    parents: Indices  # by fragment
    nodes: Indices  # by site, and then spin
    first_nodes: Indices  # at the bottom
    slices: Indices  # [slice, spin]: the nodes at the ticks where the staggered order is read
    # Those that a flip can make or unmake an event, with the nodes at end a, and the graph in place of the move.
    vertices: Records
    ports: Records  # with the nodes of the tile's own end


@no_alloc
def plant(forest: Forest, bottom: States, graph_set: GraphSet) -> int:
    """Give each spin a fragment. On each site, those that are up come first. Returns the number of fragments."""
    forest.nodes[:] = 0
    forest.parents[0] = 0
    fragments = 1
    for site in graph_set.own_sites:
        for spin in range(graph_set.spins[site]):
            forest.nodes[site * graph_set.most_spins + spin] = fragments << 1 | (spin < bottom[site])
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
def _chosen_spin(nodes: Indices, place: np.void, change: int, spins: int, random: rng.State) -> tuple[int, rng.State]:
    """At a port: any spin of the tile's own end that can take part in this change of end a."""
    site, count = i64(place["a"]), i64(place["spins_a"])
    if place["own"] == END_B:
        site, count, change = i64(place["b"]), i64(place["spins_b"]), -change
    while True:
        spin, random = rng.below(random, count)
        if change == 0 or nodes[site * spins + spin] & 1 == (change < 0):
            return site * spins + spin, random


@inner
def add_port(forest: Forest, event: int, spin: int, is_end_b: bool, can_hop: bool, counts: Counts) -> Counts:
    """Where nothing can hop, every graph leaves the two legs in one cluster."""
    fragments, kept, ports = counts
    below = above = i64(forest.nodes[u64(spin)])
    if can_hop:
        forest.parents[u64(fragments)] = fragments
        forest.nodes[u64(spin)] = above = fragments << 1 | (below & 1) ^ (ev.change_of(event) != 0)
        # End b changes the other way, so it stands for end a with its spins reversed.
        vertex = forest.vertices[u64(kept)]
        vertex["event"] = event & ~MOVE_MASK | HORIZONTAL_GRAPH
        vertex["below"], vertex["above"] = below ^ is_end_b, above ^ is_end_b
    port = forest.ports[u64(ports)]
    port["event"], port["below"], port["above"] = event, below, above
    return fragments + can_hop, kept + can_hop, ports + 1


@inner
def _link_vertices(
    forest: Forest, vertices: Events, graph_set: GraphSet, counts: Counts, stream: rng.Stream, looks_ahead: bool
) -> Counts:
    parents = forest.parents
    nodes = forest.nodes
    rules = graph_set.rules
    spins = graph_set.most_spins
    fragments, kept, ports = counts
    random = rng.load(stream)
    for index, event in enumerate(vertices):
        if looks_ahead:
            load_ahead(graph_set.places, vertices, index)
        place = graph_set.places[u64(ev.slot_of(event))]
        change = ev.change_of(event)
        a = i64(place["a"])
        b = i64(place["b"])
        if place["own"] != BOTH_ENDS:
            is_end_b = place["own"] == END_B
            own = b if is_end_b else a
            if spins > 1:
                own, random = _chosen_spin(nodes, place, change, spins, random)
            can_hop = rules[u64(place["rule"] + MOVES + RAISE)]["keep"] > 0
            fragments, kept, ports = add_port(forest, event, own, is_end_b, can_hop, (fragments, kept, ports))
            continue
        rule = place["rule"] + (event & MOVE_MASK)
        if spins > 1:
            a, b, random = _chosen_spins(nodes, rules, place, rule, spins, random)
        below_a, below_b = nodes[u64(a)], nodes[u64(b)]
        word, random = rng.bits(random)
        found = rules[u64(rule + (2 * (below_a & 1) + (below_b & 1)) * MOVES)]
        graph = found["first"] if u32(word) < found["chance"] else found["second"]
        spin, pairing = (below_a & 1) ^ (change != 0), place["is_pairing"]
        if graph == FROZEN_GRAPH:
            join(parents, below_a >> 1, below_b >> 1)
            continue
        if graph == CROSS_GRAPH:
            nodes[u64(a)], nodes[u64(b)] = below_b ^ pairing, below_a ^ pairing
        else:
            if graph == HORIZONTAL_GRAPH:
                join(parents, below_a >> 1, below_b >> 1)
            parents[u64(fragments)] = fragments
            nodes[u64(b)], nodes[u64(a)] = fragments << 1 | spin ^ 1 ^ pairing, fragments << 1 | spin
            fragments += 1
        vertex = forest.vertices[u64(kept)]
        vertex["event"], vertex["below"], vertex["above"] = event & ~MOVE_MASK | graph, below_a, nodes[u64(a)]
        kept += 1
    rng.save(stream, random)
    return fragments, kept, ports


@no_alloc
def link_vertices(forest: Forest, vertices: Events, graph_set: GraphSet, counts: Counts, stream: rng.Stream) -> Counts:
    """Link these vertices, which follow all that are linked."""
    if is_large(graph_set.places):
        return _link_vertices(forest, vertices, graph_set, counts, stream, True)
    return _link_vertices(forest, vertices, graph_set, counts, stream, False)


@no_alloc
def shuffle_tops(nodes: Indices, graph_set: GraphSet, stream: rng.Stream) -> None:
    """Order the spins of each site as those of a bottom are, with the ones that are up first, and else at random."""
    for site in graph_set.own_sites:
        first = site * graph_set.most_spins
        end = first + graph_set.spins[site]
        ups = 0
        for spin in range(first, end):
            ups += nodes[spin] & 1
        for spin in range(first, end - 1):
            while True:
                other = spin + int(rng.draw(stream) * (end - spin))
                if nodes[other] & 1 == (spin - first < ups):
                    break
            nodes[spin], nodes[other] = nodes[other], nodes[spin]


@no_alloc
def close_in_time(forest: Forest) -> None:
    """For a tile that spans beta."""
    for spin in range(len(forest.nodes)):
        join(forest.parents, forest.first_nodes[spin] >> 1, forest.nodes[spin] >> 1)
