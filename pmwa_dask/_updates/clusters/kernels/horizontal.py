"""Steps 4 and 5 of `clusters` where every graph is horizontal: spins 1/2 at the Heisenberg point, with no source.

This gives what `linking` and `flipping` would, in half the time. Every cluster is one strand, so each open end can
keep its root and its *mate*, the other end, and no root is sought.
"""

from pmwa_dask._ndarrays import Indices, Records
from pmwa_dask._updates.clusters.kernels.flipping import Clusters, mean_events, move_hops
from pmwa_dask._updates.clusters.kernels.graphs import BOTH_ENDS, END_B, HORIZONTAL_GRAPH
from pmwa_dask._updates.clusters.kernels.linking import Counts, Forest, add_port
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels.events import Events
from pmwa_dask._worldlines.kernels.jit import i64, no_alloc, u64
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, RAISE, STAY


@no_alloc
def link_loops(
    forest: Forest, nodes: Indices, mates: Indices, vertices: Events, places: Records, counts: Counts
) -> Counts:
    """As `link_vertices`. `nodes` are the forest's and a spare one, the mate of a strand from the bottom or a port."""
    parents = forest.parents
    spare = len(nodes) - 1
    fragments, kept, ports = counts
    for event in vertices:
        place = places[u64(ev.slot_of(event))]
        a, b = place["a"], place["b"]
        if place["own"] != BOTH_ENDS:
            is_end_b = place["own"] == END_B
            own = b if is_end_b else a
            mates[mates[own]] = spare
            mates[own] = spare
            fragments, kept, ports = add_port(forest, event, own, is_end_b, True, (fragments, kept, ports))
            continue
        vertex = forest.vertices[u64(kept)]
        below_a = i64(nodes[a])
        below_b = i64(nodes[b])
        mate_a = mates[a]
        mate_b = mates[b]
        root = min(below_a, below_b) >> 1
        parents[u64(max(below_a, below_b) >> 1)], parents[u64(fragments)] = root, fragments
        nodes[mate_a], nodes[mate_b] = root << 1 | below_b & 1, root << 1 | below_a & 1  # mates are opposite
        mates[mate_a], mates[mate_b] = mate_b, mate_a
        above = fragments << 1 | (below_a & 1) ^ (event & MOVE_MASK != STAY)
        nodes[a], nodes[b], mates[a], mates[b] = above, above ^ 1, b, a
        vertex["event"], vertex["below"], vertex["above"] = event & ~MOVE_MASK | HORIZONTAL_GRAPH, below_a, above
        fragments += 1
        kept += 1
    return fragments, kept, ports


@no_alloc
def flip_loops(
    out: Events, vertices: Records, numbers: Indices, clusters: Clusters, places: Records, ticks: int
) -> tuple[int, int, int, int]:
    """As `flip_vertices`. Along a loop the staggered order keeps its sign, so its share is the loop's length."""
    count = events = 0
    for vertex in vertices:
        event = vertex["event"]
        below = i64(vertex["below"])
        above = i64(vertex["above"])
        lower, upper = numbers[u64(below >> 1)], numbers[u64(above >> 1)]
        place = places[u64(ev.slot_of(event))]
        was, comes = (below ^ clusters.flips[lower]) & 1, (above ^ clusters.flips[upper]) & 1
        out[u64(count)] = event & ~MOVE_MASK | RAISE + was
        count += was ^ comes
        own = place["own"]
        events += mean_events(lower, upper, below, above) * (own != END_B)
        reversal = (ticks - ev.tick_of(event)) << (own == BOTH_ENDS)
        clusters.length[lower] -= reversal
        clusters.length[upper] += reversal
        clusters.staggered[upper] = (2 * (above & 1) - 1) * place["staggered"]
        move_hops(clusters, lower, upper, below, above, place)
    for cluster in range(1, len(clusters.length)):
        staggered = clusters.staggered[u64(cluster)]
        clusters.staggered[u64(cluster)] = (int(staggered > 0) - int(staggered < 0)) * clusters.length[u64(cluster)]
    return count, 0, events, 0
