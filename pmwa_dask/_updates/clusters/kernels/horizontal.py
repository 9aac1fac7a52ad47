"""Steps 4 and 5 of `clusters` where every graph is horizontal: spins 1/2 at the Heisenberg point, with no source.

This gives what `linking` and `flipping` would, in half the time. Every cluster is one strand, so each open end can
keep its root and its *mate*, the other end, and no root is sought.
"""

from pmwa_dask._ndarrays import Indices, Records
from pmwa_dask._updates.clusters.kernels.graphs import BOTH_ENDS, END_B, HORIZONTAL_GRAPH
from pmwa_dask._updates.clusters.kernels.linking import Counts, Forest, add_port
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels.events import Events
from pmwa_dask._worldlines.kernels.jit import i64, no_alloc, u64
from pmwa_dask._worldlines.kernels.vertices import LOWER, MOVE_MASK, RAISE, STAY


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
    out: Events, vertices: Records, numbers: Indices, clusters: Records, places: Records, ticks: int, sign: int
) -> tuple[int, int, int, int]:
    """As `flip_vertices`. Along a loop the staggered order keeps its sign, so its share is the loop's length."""
    count = events = 0
    for vertex in vertices:
        event = vertex["event"]
        below = i64(vertex["below"])
        above = i64(vertex["above"])
        first, second = numbers[u64(below >> 1)], numbers[u64(above >> 1)]
        lower = clusters[first]
        upper = clusters[second]
        place = places[u64(ev.slot_of(event))]
        was, comes = (below ^ lower["flips"]) & 1, (above ^ upper["flips"]) & 1
        out[u64(count)] = event & ~MOVE_MASK | (LOWER if was else RAISE)
        count += was ^ comes
        leaving = 2 * (below & 1) - 1
        coming = 2 * (above & 1) - 1
        rest = (ticks - ev.tick_of(event)) << (place["own"] == BOTH_ENDS)
        events += (1 - (first == second) * leaving * coming) * (place["own"] != END_B)
        lower["length"] -= rest
        lower["hops"] -= leaving * place["hops"]
        upper["length"] += rest
        upper["hops"] += coming * place["hops"]
        if place["last_hops"]:
            lower["last_hops"] -= leaving * place["last_hops"]
            upper["last_hops"] += coming * place["last_hops"]
    for cluster in clusters[1:]:
        cluster["staggered"] = sign * cluster["length"]
    return count, 0, events, 0
