"""A sweep of `clusters` on an undivided lattice: one pass for each measurement within the sweep."""

import numpy as np

from pmwa_dask._updates.clusters.kernels.flipping import CLUSTER, toss
from pmwa_dask._updates.clusters.kernels.graphs import GraphSet
from pmwa_dask._updates.clusters.kernels.linking import close_in_time
from pmwa_dask._updates.clusters.kernels.passes import Linked, flip, grown, measure_energy, slice_ticks
from pmwa_dask._updates.clusters.kernels.placing import place_graphs
from pmwa_dask._updates.clusters.kernels.union_find import number_sets
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import WithinSweep, measures_energy
from pmwa_dask._worldlines.kernels.events import Events, Geometry, Worldlines
from pmwa_dask._worldlines.kernels.graph import Graph, place_vertices
from pmwa_dask._worldlines.kernels.jit import i64, kernel
from pmwa_dask._worldlines.kernels.measure import Row, Sight
from pmwa_dask._worldlines.kernels.tables import Tables


@kernel
def sweep_clusters(
    row: Row,
    lines: Worldlines,
    stream: rng.Stream,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    graph_set: GraphSet,
    sight: Sight,
    measurements: WithinSweep,
) -> Events:
    """Update the bottom, add the measurements to `row`, and return the new events.

    `geometry` and `tables` place diagonal vertices at the rates of the graphs.
    """
    rate = geometry.rate * lines.tick_length
    ticks = slice_ticks(row, lines.ticks, sight)
    none = i64(0)  # ports, and clusters that other tiles share. Numba would compile anew for a literal.
    for measurement in range(measurements.total):
        if graph_set.is_certain:
            state = lines.bottom.copy()
            count, drawn = place_graphs(graph.vertices, state, lines, graph_set.places, geometry.picks, rate, stream)
        else:
            count, drawn = place_vertices(graph, lines, geometry, tables, rate, stream, True)
        row[0]["control_candidates"] += (drawn - rate * lines.ticks) / measurements.total
        forest = grown(graph.vertices[:count], none, lines, graph_set, ticks, stream)
        close_in_time(forest)
        clusters = np.zeros(number_sets(forest.parents), CLUSTER)
        toss(clusters, stream)
        linked = Linked(forest.first_nodes, forest.slices, forest.vertices)
        count, _ = flip(
            graph.log,
            row,
            measurement,
            measurements.total,
            linked,
            forest.parents,
            clusters,
            none,
            lines,
            graph_set,
            sight,
        )
        lines = Worldlines(lines.bottom, graph.log[:count], lines.ticks, lines.tick_length)
        if measures_energy(measurements, measurement):
            measure_energy(row, measurement, measurements, lines, graph.tracks, geometry, tables)
    return lines.events.copy()
