"""The `clusters` update of one tile: steps 3 to 6, once for each look."""

from typing import NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Integers, Records
from pmwa_dask._updates.clusters.kernels import flipping, linking, placing, turning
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


class Linkage(NamedTuple):
    places: Records  # by slot
    rules: Records
    loops: bool  # whether every cluster is one closed loop, whose length then measures the response to the source
    certain: bool  # whether `placing` serves
    turns: bool  # whether `turning` does


@kernel
def _grown(
    vertices: Events,
    lines: Worldlines,
    geometry: Geometry,
    tables: Tables,
    linkage: Linkage,
    ticks: Integers,
    stream: rng.Stream,
) -> tuple[Forest, int]:
    """The forest of these vertices, with a slice just after each of those ticks, and its number of clusters."""
    spins = tables.states - 1
    size = len(lines.bottom) * spins
    nodes, mates = np.empty(size + 1, np.uint32), np.full((size + 1) * linkage.turns, size, np.uint32)
    forest = Forest(
        np.empty(1 + size + len(vertices), np.uint32),
        nodes[:size],
        np.empty(size, np.uint32),
        np.empty((len(ticks), size), np.uint32),
        np.empty(len(vertices), VERTEX),
    )
    counts, done = (linking.plant(forest, lines.bottom, geometry, spins), 0), 0
    for row in range(len(ticks) + 1):
        end = len(vertices)
        if row < len(ticks):
            end = last_not_above(vertices, done, end, ticks[row] << TICK_SHIFT | BELOW_TICK) + 1
        part, done = vertices[done:end], end
        if linkage.turns:
            counts = turning.link_turns(forest, nodes, mates, part, linkage.places, counts)
        else:
            counts = linking.link_vertices(forest, part, linkage.places, linkage.rules, spins, counts, stream)
        for spin in range(size * (row < len(ticks))):
            forest.slices[row, spin] = forest.nodes[spin]
    linking.close(forest, geometry.site_traits, spins, not tables.on_wall[geometry.end_type], stream)
    clusters = linking.number_clusters(forest.parents[: counts[0]])
    return Forest(
        forest.parents, forest.nodes, forest.first_nodes, forest.slices, forest.vertices[: counts[1]]
    ), clusters


@kernel
def _pass(
    sums: Sums,
    measurement: int,
    lines: Worldlines,
    stream: rng.Stream,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    linkage: Linkage,
    sight: Sight,
    measurements: int,
) -> tuple[Worldlines, tuple[float, float]]:
    """Returns the new worldlines, and the means over all flips of the events, and of the worms on free sites."""
    rate, closed, span = geometry.rate * lines.tick_length, tables.eta == 0, lines.ticks * lines.tick_length
    if linkage.certain:
        state = lines.bottom.copy()
        count, candidates = placing.place_links(
            graph.vertices, state, lines, linkage.places, geometry.picks, rate, stream
        )
    else:
        count, candidates = place_vertices(graph, lines, geometry, tables, rate, stream, True)
    spacing = sight.period // sums["slice_squares"].shape[1]
    ticks = np.arange(-sight.first % spacing, lines.ticks * abs(sight.sign), spacing)
    forest, number = _grown(graph.vertices[:count], lines, geometry, tables, linkage, ticks, stream)
    clusters, spins = np.zeros(number, CLUSTER), tables.states - 1
    flipping.toss(clusters, stream)
    flipping.flip_bottom(forest, clusters, lines, geometry, sight)
    given = graph.log, forest.vertices, forest.parents, clusters, linkage.places, lines.ticks
    count, cuts, events, worms = turning.flip_turns(*given) if linkage.turns else flipping.flip_vertices(*given, closed)
    middle = sight.signs.sum() * spins / 2
    for row, tick in enumerate(ticks):
        index = (sight.first + tick) % sight.period // spacing
        flipping.credit_slice(sums, measurement, index, forest.slices[row], forest.parents, clusters, sight, middle)
    lengths = flipping.credit_shares(sums, measurement, clusters, lines, sight, middle)
    if linkage.loops:
        sums["path"] += lengths / (2 * span * len(lines.bottom) * measurements)
    free_spins = 0
    for site in geometry.free_sites[: len(geometry.free_sites) * (not closed)]:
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
    linkage: Linkage,
    sight: Sight,
    measurements: WithinSweep,
) -> Events:
    """Update the bottom, add the measurements to `row`, and return the new events.

    `geometry` and `tables` place diagonal vertices at the rates of the links.
    """
    sums, gaps, events, worms, energy = row[0], empty_gaps(geometry), 0.0, 0.0, 0.0
    for measurement in range(measurements.total):
        lines, means = _pass(
            sums, measurement, lines, stream, graph, geometry, tables, linkage, sight, measurements.total
        )
        events, worms = events + means[0] / measurements.total, worms + means[1] / measurements.total
        if measures_energy(measurements, measurement):
            seen = measure_pairs(lines, graph.tracks, gaps, geometry, tables)
            credit_energy(sums, seen, lines, measurements, measurement)
            energy = seen[2]
    sums["diagonal_energy"] += energy
    count_events(sums, lines, len(lines.events), geometry)
    last_worms = 0
    for event in lines.events:
        last_worms += is_cut(geometry.slots[slot_of(event)]["base"], tables)
    sums["mean_worms"] += worms - last_worms
    sums["control_kinks"] += (events - worms) - (len(lines.events) - last_worms)
    return lines.events.copy()
