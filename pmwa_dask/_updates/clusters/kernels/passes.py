"""The two halves of a pass, which links a tile's clusters and then flips them; and what is measured after it."""

from typing import NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Indices, Integers, Records
from pmwa_dask._updates.clusters.kernels import flipping, frozen, horizontal, linking
from pmwa_dask._updates.clusters.kernels.graphs import GraphSet
from pmwa_dask._updates.clusters.kernels.linking import VERTEX, Forest
from pmwa_dask._updates.clusters.kernels.pairings import place_with_pairings
from pmwa_dask._updates.clusters.kernels.placing import place_graphs
from pmwa_dask._updates.clusters.kernels.products import Products, Ticks, measure_products, place_products
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import WithinSweep, credit_energy
from pmwa_dask._worldlines.kernels.events import BELOW_TICK, TICK_SHIFT, Events, Geometry, Worldlines, slot_of
from pmwa_dask._worldlines.kernels.graph import Graph, last_not_above, place_vertices
from pmwa_dask._worldlines.kernels.jit import kernel, u64
from pmwa_dask._worldlines.kernels.measure import Row, Sight, count_events
from pmwa_dask._worldlines.kernels.pairs import empty_gaps, measure_pairs
from pmwa_dask._worldlines.kernels.slices import SLICES
from pmwa_dask._worldlines.kernels.tables import Tables


class ViewGraphs(NamedTuple):
    graph_set: GraphSet
    # These two place diagonal vertices at the rates of the graphs, on the slots that do not cross a wall.
    geometry: Geometry
    tables: Tables
    products: Products  # with these, the rates are on the slots that the tile's own cells anchor


class Linked(NamedTuple):
    """What the flips need of a `Forest`."""

    first_nodes: Indices
    slices: Indices
    vertices: Records


@kernel
def slice_ticks(ticks: int, sight: Sight) -> Integers:
    """Those in the tile at which the staggered order is read. Only a bipartite lattice has one."""
    spacing = sight.period // SLICES
    return np.arange(-sight.first % spacing, ticks if sight.sign else 0, spacing)


@kernel
def placed(scratch: Graph, lines: Worldlines, graphs: ViewGraphs, stream: rng.Stream) -> tuple[Events, float]:
    """The events with new diagonal vertices between them, and how many more candidates there were than the mean."""
    graph_set, geometry, tables, products = graphs
    if len(products.ends):
        return place_products(scratch.vertices, lines, products, geometry, Ticks(0, 0), stream)
    rate = geometry.rate * lines.tick_length
    if graph_set.is_certain:
        state = lines.bottom.copy()
        count, drawn = place_graphs(scratch.vertices, state, lines, graph_set.places, geometry.picks, rate, stream)
    elif graph_set.has_pairings:
        count, drawn = place_with_pairings(scratch, lines, geometry, tables, rate, stream)
    else:
        count, drawn = place_vertices(scratch, lines, geometry, tables, rate, stream, True)
    return scratch.vertices[:count], drawn - rate * lines.ticks


@kernel
def grown(
    vertices: Events, most_ports: int, lines: Worldlines, graph_set: GraphSet, ticks: Integers, stream: rng.Stream
) -> Forest:
    """The forest of these vertices, with a slice just after each of those ticks. Its top is not joined to anything."""
    size = len(lines.bottom) * graph_set.most_spins
    nodes = np.empty(size + 1, np.uint32)
    mates = np.full(size + 1 if graph_set.are_horizontal else 0, size, np.uint32)
    forest = Forest(
        np.empty(1 + size + len(vertices), np.uint32),
        nodes[:size],
        np.empty(size, np.uint32),
        np.empty((len(ticks), size), np.uint32),
        np.empty(len(vertices), VERTEX),
        np.empty(most_ports, VERTEX),
    )
    counts = (linking.plant(forest, lines.bottom, graph_set), 0, 0)
    done = 0
    for row in range(len(ticks) + 1):
        end = len(vertices)
        if row < len(ticks):
            end = last_not_above(vertices, done, end, ticks[row] << TICK_SHIFT | BELOW_TICK) + 1
        part = vertices[done:end]
        done = end
        if graph_set.are_horizontal:
            counts = horizontal.link_loops(forest, nodes, mates, part, graph_set.places, counts)
        elif graph_set.are_frozen:
            counts = frozen.link_frozen(forest, part, graph_set.places, counts)
        else:
            counts = linking.link_vertices(forest, part, graph_set, counts, stream)
        if row < len(ticks):
            for spin in range(size):
                forest.slices[row, spin] = forest.nodes[spin]
    if graph_set.most_spins > 1:
        linking.shuffle_tops(forest.nodes, graph_set, stream)
    fragments, kept, ports = counts
    return Forest(
        forest.parents[:fragments],
        forest.nodes,
        forest.first_nodes,
        forest.slices,
        forest.vertices[:kept],
        forest.ports[:ports],
    )


@kernel
def flip(
    out: Events,
    row: Row,
    measurement: int,
    measurements: int,
    linked: Linked,
    numbers: Indices,
    clusters: flipping.Clusters,
    shared: int,
    lines: Worldlines,
    graph_set: GraphSet,
    sight: Sight,
) -> tuple[int, Records]:
    """Flip the bottom, and list the new events in `out`. `numbers` leads from the nodes to the tossed `clusters`.

    Returns the number of events, and the shares of the first `shared` clusters, which other tiles have a part of.
    """
    sums = row[0]
    shares = np.zeros(shared, flipping.SHARE)
    flipping.flip_bottom(linked.first_nodes, numbers, clusters, lines, graph_set, sight)
    given = out, linked.vertices, numbers, clusters, graph_set.places, lines.ticks
    if graph_set.are_horizontal:
        count, cuts, events, worms = horizontal.flip_loops(*given)
    else:
        keeps_number = graph_set.cuts == 0 and not graph_set.has_pairings
        count, cuts, events, worms = flipping.flip_vertices(*given, keeps_number)
    middle = sight.signs.sum() * graph_set.most_spins / 2
    for number, tick in enumerate(slice_ticks(lines.ticks, sight)):
        index = (sight.first + tick) % sight.period // (sight.period // SLICES)
        flipping.credit_slice(
            sums, measurement, index, linked.slices[number], numbers, clusters.at_slice, shares, sight, middle
        )
    flipping.credit_shares(sums, measurement, clusters, shares, lines, sight, middle, graph_set.path_weight)
    flipping.credit_flips(sums, measurement, clusters, lines.tick_length, sight.sign)
    sums["control_cuts"] += (cuts - worms / 2 - graph_set.cuts * lines.ticks * lines.tick_length) / measurements
    sums["control_kinks"] += (events - worms) / 2 / measurements
    sums["mean_worms"] += worms / 2 / measurements
    return count, shares


@kernel
def measure_energy(
    row: Row,
    measurement: int,
    measurements: WithinSweep,
    lines: Worldlines,
    tracks: Records,
    geometry: Geometry,
    tables: Tables,
    products: Products,
) -> None:
    """After a pass, of worldlines with their halo. That after the last one completes the sums of the sweep."""
    sums = row[0]
    events = hops = 0
    for event in lines.events:
        slot = geometry.slots[u64(slot_of(event))]
        events += slot["owned"]
        hops += slot["owned"] & (slot["a"] != slot["b"])
    worms, kinks = events - hops, hops
    if len(products.ends):
        long_pairs = short_pairs = 0.0  # they would leave the products out of a pair's action
        energy, kinks = measure_products(lines, products, geometry, tables)
    else:
        long_pairs, short_pairs, energy, _ = measure_pairs(lines, tracks, empty_gaps(geometry), geometry, tables)
    credit_energy(sums, (long_pairs, short_pairs, energy, kinks), kinks + worms, measurements, measurement)
    sums["control_kinks"] -= (hops - kinks) / measurements.of_energy  # the flips have counted every hop of a product
    if measurement == measurements.total - 1:
        count_events(sums, lines, len(lines.events), geometry)
        sums["diagonal_energy"] += energy
        sums["kinks"] -= hops - kinks
        sums["mean_worms"] -= worms  # the flips have given their mean
        sums["control_kinks"] -= kinks
