"""Step 4 of `clusters` where nothing hops, as in the Ising model of spins 1/2: each vertex is frozen, or a cut.

This gives what `linking` would, in half the time. Both kinds take the same path, since their order cannot be foreseen.
"""

from pmwa_dask._ndarrays import Records
from pmwa_dask._updates.clusters.kernels.ahead import is_large, load_ahead
from pmwa_dask._updates.clusters.kernels.graphs import BOTH_ENDS, CUT_GRAPH, END_B
from pmwa_dask._updates.clusters.kernels.linking import Counts, Forest, add_port
from pmwa_dask._updates.clusters.kernels.union_find import root_of
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels.events import Events
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u64
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, STAY


@inner
def _link_frozen(forest: Forest, vertices: Events, places: Records, counts: Counts, looks_ahead: bool) -> Counts:
    parents = forest.parents
    nodes = forest.nodes
    fragments, kept, ports = counts
    for index, event in enumerate(vertices):
        if looks_ahead:
            load_ahead(places, vertices, index)
        place = places[u64(ev.slot_of(event))]
        a, b = place["a"], place["b"]
        if place["own"] != BOTH_ENDS:
            is_end_b = place["own"] == END_B
            own = b if is_end_b else a
            fragments, kept, ports = add_port(forest, event, own, is_end_b, False, (fragments, kept, ports))
            continue
        is_cut = i64(place["is_cut"])
        below_a, below_b = i64(nodes[a]), i64(nodes[b])
        one, other = i64(root_of(parents, below_a >> 1)), i64(root_of(parents, below_b >> 1))
        root = min(one, other)
        parents[u64(max(one, other))], parents[u64(fragments)] = root, fragments
        above = (root + (fragments - root) * is_cut) << 1 | (below_a & 1) ^ (event & MOVE_MASK != STAY)
        nodes[b], nodes[a] = root << 1 | below_b & 1, above
        vertex = forest.vertices[u64(kept)]
        vertex["event"], vertex["below"], vertex["above"] = event & ~MOVE_MASK | CUT_GRAPH, below_a, above
        fragments += is_cut
        kept += is_cut
    return fragments, kept, ports


@no_alloc
def link_frozen(forest: Forest, vertices: Events, places: Records, counts: Counts) -> Counts:
    """As `link_vertices`. Each site's node moves to its root, which shortens the next search."""
    if is_large(places):
        return _link_frozen(forest, vertices, places, counts, True)
    return _link_frozen(forest, vertices, places, counts, False)
