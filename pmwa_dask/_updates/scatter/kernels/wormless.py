"""Step 5 of the wormless update: the heat bath of the walls, on every vertex of a graph that holds no worms."""

import numpy as np

from pmwa_dask._ndarrays import Reals
from pmwa_dask._updates.scatter.kernels.boundary import F_ABOVE, F_BELOW, RANDOM, spatial_roots
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.graph import Graph, state_above
from pmwa_dask._worldlines.kernels.intervals import interval_weight
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel
from pmwa_dask._worldlines.kernels.source import Source
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import MOVES


@inner
def _weigh(legs: Reals, graph: Graph, entry: int, tables: Tables, source: Source, rate: float) -> None:
    """f of the legs below and above an entry, for each state at their roots."""
    low = graph.when[entry - 1] + 1
    tick = graph.when[entry]
    high = graph.when[entry + 1]
    before, after = state_above(graph.types[entry - 1], tables), i64(tables.below[graph.types[entry + 1]])
    for root in range(tables.states):
        legs[root, F_BELOW] = interval_weight(source, low, tick, rate, before, root)
        legs[root, F_ABOVE] = interval_weight(source, tick + 1, high, rate, root, after)


@inner
def _site_root(base: int, legs: Reals, tables: Tables) -> int:
    """The type of a potential's vertex, which has one state on both of its legs."""
    rest, chosen = 0.0, base
    for drawing in (False, True):
        for root in range(tables.states):
            vertex_type = base + root * (tables.states + 1) * MOVES
            weight = tables.weight[vertex_type] * legs[root, F_BELOW] * legs[root, F_ABOVE]
            if not drawing:
                rest += legs[0, RANDOM] * weight
            elif weight > 0.0 and rest >= 0.0:
                rest, chosen = rest - weight, vertex_type
    return chosen


@kernel
def bathe_vertices(graph: Graph, count: int, tables: Tables, source: Source, rate: float, stream: rng.Stream) -> None:
    """Redraw each vertex in turn by the paper's equation (4). The graph must have the ticks of its entries."""
    a, b = np.empty((tables.states, 3)), np.empty((tables.states, 3))
    for vertex in range(count):
        entry = i64(graph.entry[vertex])
        other = i64(graph.partner[entry])
        vertex_type = i64(graph.types[entry])
        if tables.on_wall[vertex_type]:
            continue
        base = vertex_type - vertex_type % (tables.states**2 * MOVES)
        a[0, RANDOM] = rng.draw(stream)
        _weigh(a, graph, entry, tables, source, rate)
        if other == entry:
            vertex_type = _site_root(base, a, tables)
        else:
            _weigh(b, graph, other, tables, source, rate)
            vertex_type = spatial_roots(base, a, b, tables)
        graph.types[other], graph.types[entry] = tables.mirror[vertex_type], vertex_type
