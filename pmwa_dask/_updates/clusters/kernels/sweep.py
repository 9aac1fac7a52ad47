"""Sweeps of `clusters` on an undivided lattice: one pass for each measurement within the sweep."""

from pmwa_dask._ndarrays import Bytes
from pmwa_dask._updates.clusters.kernels.flipping import new_clusters, toss
from pmwa_dask._updates.clusters.kernels.linking import close_in_time
from pmwa_dask._updates.clusters.kernels.pairings import count_pairings, pairings_on_bonds, pairings_on_sites
from pmwa_dask._updates.clusters.kernels.passes import (
    Linked,
    ViewGraphs,
    flip,
    grown,
    measure_energy,
    placed,
    slice_ticks,
)
from pmwa_dask._updates.clusters.kernels.tails import Tails, measure_with_tails, on_sites, with_tails
from pmwa_dask._updates.clusters.kernels.union_find import number_sets
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import WithinSweep, measures_energy
from pmwa_dask._worldlines.kernels.events import Events, Worldlines
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.jit import kernel
from pmwa_dask._worldlines.kernels.measure import Row, Sight


@kernel
def _sweep(
    row: Row,
    lines: Worldlines,
    stream: rng.Stream,
    graph: Graph,
    graphs: ViewGraphs,
    tails: Tails | None,
    sight: Sight,
    measurements: WithinSweep,
) -> Events:
    """Update the bottom, add the measurements to `row`, and return the new events."""
    graph_set, geometry, tables, products = graphs
    ticks = slice_ticks(lines.ticks, sight)
    none = 0  # ports, and clusters that other tiles share
    for measurement in range(measurements.total):
        if graph_set.has_pairings:
            lines = Worldlines(lines.bottom, pairings_on_bonds(lines, graph_set.places), lines.ticks, lines.tick_length)
        vertices, surplus = placed(graph, lines, graphs, stream)
        row[0]["control_candidates"] += surplus / measurements.total
        if tails is not None:
            vertices = with_tails(graph, vertices, tails, lines, graph_set, geometry, sight, stream)
        forest = grown(vertices, none, lines, graph_set, ticks, stream)
        close_in_time(forest)
        clusters = new_clusters(number_sets(forest.parents))
        toss(clusters.flips[1:], stream)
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
        events = graph.log[:count]
        if tails is not None and tails.each[0].hopping:
            events = on_sites(events, graph_set.places, geometry)
        if graph_set.has_pairings:
            events = pairings_on_sites(events, graph_set.places, geometry)
        lines = Worldlines(lines.bottom, events, lines.ticks, lines.tick_length)
        if measures_energy(measurements, measurement):
            if tails is None:
                measure_energy(row, measurement, measurements, lines, graph.tracks, geometry, tables, products)
            else:
                measure_with_tails(row, measurement, measurements, tails, lines, geometry, tables, stream)
            if graph_set.has_pairings:
                count_pairings(row, measurement, measurements, lines, geometry)
    return lines.events.copy()


@kernel
def sweep_clusters(
    rows: Row,
    bottoms: Bytes,
    streams: rng.Stream,
    lines: Worldlines,
    stream: rng.Stream,
    graph: Graph,
    graphs: ViewGraphs,
    tails: Tails | None,
    sight: Sight,
    measurements: WithinSweep,
) -> list[Events]:
    """One sweep for each of the rows. `bottoms`, `streams` and the events that it returns are the state after each."""
    found = []
    for sweep in range(len(rows)):
        events = _sweep(rows[sweep : sweep + 1], lines, stream, graph, graphs, tails, sight, measurements)
        found.append(events)
        for site in range(len(lines.bottom)):
            bottoms[sweep, site] = lines.bottom[site]
        rng.save(streams[sweep], rng.load(stream))
        lines = Worldlines(lines.bottom, events, lines.ticks, lines.tick_length)
    return found
