"""The `clusters` update of one tile: steps 3 to 6, once for each measurement within the sweep."""

from typing import NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Integers, Records
from pmwa_dask._updates.clusters.kernels import flipping, horizontal, linking, placing
from pmwa_dask._updates.clusters.kernels.flipping import CLUSTER
from pmwa_dask._updates.clusters.kernels.linking import VERTEX, Forest
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import WithinSweep, credit_energy, measures_energy
from pmwa_dask._worldlines.kernels.events import TICK_SHIFT, Events, Geometry, Worldlines, slot_of
from pmwa_dask._worldlines.kernels.graph import BELOW_TICK, Graph, is_cut, place_vertices
from pmwa_dask._worldlines.kernels.jit import i64, kernel
from pmwa_dask._worldlines.kernels.loops import last_not_above
from pmwa_dask._worldlines.kernels.measure import Row, Sight, Sums, count_events
from pmwa_dask._worldlines.kernels.pairs import empty_gaps, measure_pairs
from pmwa_dask._worldlines.kernels.tables import Tables


class GraphSet(NamedTuple):
    places: Records  # by slot
    rules: Records
    are_loops: bool  # whether every cluster is one closed loop, whose length then measures the response to the source
    is_certain: bool  # whether the spins alone decide if a candidate stays, as `placing` needs
    are_horizontal: bool  # whether all graphs are, as `horizontal` needs


@kernel
def _grown(
    vertices: Events,
    lines: Worldlines,
    geometry: Geometry,
    tables: Tables,
    graph_set: GraphSet,
    ticks: Integers,
    stream: rng.Stream,
) -> tuple[Forest, int]:
    """The forest of these vertices, with a slice just after each of those ticks, and its number of clusters."""
    spins = tables.states - 1
    size = len(lines.bottom) * spins
    nodes = np.empty(size + 1, np.uint32)
    mates = np.full(size + 1 if graph_set.are_horizontal else 0, size, np.uint32)
    forest = Forest(
        np.empty(1 + size + len(vertices), np.uint32),
        nodes[:size],
        np.empty(size, np.uint32),
        np.empty((len(ticks), size), np.uint32),
        np.empty(len(vertices), VERTEX),
    )
    counts = (linking.plant(forest, lines.bottom, geometry, spins), 0)
    done = 0
    for row in range(len(ticks) + 1):
        end = len(vertices)
        if row < len(ticks):
            end = last_not_above(vertices, done, end, ticks[row] << TICK_SHIFT | BELOW_TICK) + 1
        part = vertices[done:end]
        done = end
        if graph_set.are_horizontal:
            counts = horizontal.link_loops(forest, nodes, mates, part, graph_set.places, counts)
        else:
            counts = linking.link_vertices(forest, part, graph_set.places, graph_set.rules, spins, counts, stream)
        if row < len(ticks):
            for spin in range(size):
                forest.slices[row, spin] = forest.nodes[spin]
    linking.close(forest, geometry.site_traits, spins, not tables.on_wall[geometry.end_type], stream)
    fragments, kept = counts
    clusters = linking.number_clusters(forest.parents[:fragments])
    return Forest(forest.parents, forest.nodes, forest.first_nodes, forest.slices, forest.vertices[:kept]), clusters


@kernel
def _pass(
    sums: Sums,
    measurement: int,
    lines: Worldlines,
    stream: rng.Stream,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    graph_set: GraphSet,
    sight: Sight,
    measurements: int,
) -> tuple[Worldlines, tuple[float, float]]:
    """Returns the new worldlines, and the means over all flips of the events, and of the worms on free sites."""
    rate = geometry.rate * lines.tick_length
    closed = tables.eta == 0
    span = lines.ticks * lines.tick_length
    if graph_set.is_certain:
        state = lines.bottom.copy()
        count, candidates = placing.place_graphs(
            graph.vertices, state, lines, graph_set.places, geometry.picks, rate, stream
        )
    else:
        count, candidates = place_vertices(graph, lines, geometry, tables, rate, stream, True)
    spacing = sight.period // sums["slice_squares"].shape[1]
    until = lines.ticks if sight.sign else 0  # only a bipartite lattice has a staggered order
    ticks = np.arange(-sight.first % spacing, until, spacing)
    forest, number = _grown(graph.vertices[:count], lines, geometry, tables, graph_set, ticks, stream)
    clusters = np.zeros(number, CLUSTER)
    spins = tables.states - 1
    flipping.toss(clusters, stream)
    flipping.flip_bottom(forest, clusters, lines, geometry, sight)
    given = graph.log, forest.vertices, forest.parents, clusters, graph_set.places, lines.ticks
    if graph_set.are_horizontal:
        count, cuts, events, worms = horizontal.flip_loops(*given)
    else:
        count, cuts, events, worms = flipping.flip_vertices(*given, closed)
    middle = sight.signs.sum() * spins / 2
    for row, tick in enumerate(ticks):
        index = (sight.first + tick) % sight.period // spacing
        flipping.credit_slice(sums, measurement, index, forest.slices[row], forest.parents, clusters, sight, middle)
    lengths = flipping.credit_shares(sums, measurement, clusters, lines, sight, middle)
    if graph_set.are_loops:
        sums["path"] += lengths / (2 * span * len(lines.bottom) * measurements)
    free_spins = 0
    if not closed:
        for site in geometry.free_sites:
            free_spins += i64(geometry.site_traits[site]["top"])
    sums["control_cuts"] += (cuts - worms / 2 - tables.eta * free_spins * span) / measurements
    sums["control_candidates"] += (candidates - rate * lines.ticks) / measurements
    return Worldlines(lines.bottom, graph.log[:count], lines.ticks, lines.tick_length), (events / 2, worms / 2)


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
    sums = row[0]
    gaps = empty_gaps(geometry)
    events = 0.0
    worms = 0.0
    energy = 0.0
    for measurement in range(measurements.total):
        lines, (mean_events, mean_worms) = _pass(
            sums, measurement, lines, stream, graph, geometry, tables, graph_set, sight, measurements.total
        )
        events += mean_events / measurements.total
        worms += mean_worms / measurements.total
        if measures_energy(measurements, measurement):
            seen = measure_pairs(lines, graph.tracks, gaps, geometry, tables)
            credit_energy(sums, seen, lines, measurements, measurement)
            _, _, energy, _ = seen
    sums["diagonal_energy"] += energy
    count_events(sums, lines, len(lines.events), geometry)
    last_worms = 0
    for event in lines.events:
        last_worms += is_cut(geometry.slots[slot_of(event)]["base"], tables)
    sums["mean_worms"] += worms - last_worms
    sums["control_kinks"] += (events - worms) - (len(lines.events) - last_worms)
    return lines.events.copy()
