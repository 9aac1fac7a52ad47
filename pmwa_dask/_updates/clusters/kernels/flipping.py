"""Steps 5 and 6 of `clusters`: flip each cluster with chance 1/2, and average over all the flips that could have been.

A sum over spins is a fixed part plus a share for each cluster, whose sign its flip decides. So its mean is the fixed
part, and its variance is the sum of the squared shares. Shares are kept doubled, with spins of +1 and -1.

A tile's clusters from 1 on may reach other tiles. Their shares are not squared here, but handed on in `shares`.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Bytes, Indices, Integers, Reals, Records
from pmwa_dask._updates.clusters.kernels.ahead import AHEAD, is_large
from pmwa_dask._updates.clusters.kernels.graphs import BOTH_ENDS, CUT_GRAPH, END_B, HORIZONTAL_GRAPH, GraphSet
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Events, Worldlines
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc, u64
from pmwa_dask._worldlines.kernels.measure import Row, Sight, Sums
from pmwa_dask._worldlines.kernels.prefetch import prefetch
from pmwa_dask._worldlines.kernels.slices import SLICES
from pmwa_dask._worldlines.kernels.sums import folded_sum, sum_of_squares
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, RAISE


class Clusters(NamedTuple):
    """Of a tile, each field by cluster."""

    particles: Integers  # integrated over ticks, as are the next two
    staggered: Integers
    length: Integers
    hops: Integers  # packed as in PLACE
    last_hops: Integers
    at_slice: Integers  # the staggered order
    flips: Bytes


SHARE: Final = np.dtype(
    [
        ("particles", np.float64),
        ("staggered", np.float64),
        ("length", np.float64),
        ("hops", np.float32, 3),  # these two are whole numbers, and exact up to 2^24
        ("at_slices", np.float32, SLICES),
    ],
    align=True,
)
"""A box's part of a cluster that reaches its surface. These are most of the mail."""


@kernel
def new_clusters(count: int) -> Clusters:
    shares = np.zeros((6, count), np.int64)
    return Clusters(shares[0], shares[1], shares[2], shares[3], shares[4], shares[5], np.zeros(count, np.uint8))


@no_alloc
def toss(flips: Bytes, stream: rng.Stream) -> None:
    key = rng.draw_bits(stream)
    for number in range(len(flips)):
        flips[number] = rng.hashed(key, number) < 0


@inner
def _sign(node: int) -> int:
    return 2 * i64(node & 1) - 1


@no_alloc
def flip_bottom(
    nodes: Indices, numbers: Indices, clusters: Clusters, lines: Worldlines, graph_set: GraphSet, sight: Sight
) -> None:
    """And give the clusters the shares that they would have if nothing happened above the bottom."""
    spins = graph_set.most_spins
    ticks = lines.ticks
    for site in graph_set.own_sites:
        state = 0
        for spin in range(spins):
            node = nodes[u64(site * spins + spin)]
            cluster = numbers[u64(node >> 1)]
            clusters.particles[cluster] += _sign(node) * ticks
            clusters.staggered[cluster] += _sign(node) * sight.signs[site] * ticks
            clusters.length[cluster] += ticks
            state += (node & 1) ^ clusters.flips[cluster]
        lines.bottom[site] = state


@inner
def mean_events(lower: int, upper: int, below: int, above: int) -> int:
    """Twice the chance, over all flips, that a vertex with those clusters and nodes is an event."""
    return 1 + (lower == upper) * _sign(below ^ above)


@inner
def move_hops(clusters: Clusters, lower: int, upper: int, below: int, above: int, place: np.void) -> None:
    """Add the hops that a vertex with those nodes makes if just one of its two clusters flips."""
    hops, last_hops = place["hops"], i64(place["last_hops"])
    clusters.hops[lower] -= _sign(below) * hops
    clusters.hops[upper] += _sign(above) * hops
    if last_hops:
        clusters.last_hops[lower] -= _sign(below) * last_hops
        clusters.last_hops[upper] += _sign(above) * last_hops


@inner
def _load_ahead(vertices: Records, index: int, numbers: Indices, clusters: Clusters, places: Records) -> None:
    later, soon = (
        vertices[u64(min(index + AHEAD, len(vertices) - 1))],
        vertices[u64(min(index + AHEAD // 2, len(vertices) - 1))],
    )
    prefetch(places, ev.slot_of(later["event"]))
    prefetch(numbers, i64(later["below"] >> 1))
    for node in soon["below"], soon["above"]:
        cluster = i64(numbers[u64(node >> 1)])
        prefetch(clusters.staggered, cluster)
        prefetch(clusters.particles, cluster)


@inner
def _flip_vertices(
    out: Events,
    vertices: Records,
    numbers: Indices,
    clusters: Clusters,
    places: Records,
    ticks: int,
    closed: bool,
    looks_ahead: bool,
) -> tuple[int, int, int, int]:
    count = cuts = events = worms = 0
    for index, vertex in enumerate(vertices):
        if looks_ahead:
            _load_ahead(vertices, index, numbers, clusters, places)
        event = vertex["event"]
        below = i64(vertex["below"])
        above = i64(vertex["above"])
        lower, upper = numbers[u64(below >> 1)], numbers[u64(above >> 1)]
        place = places[u64(ev.slot_of(event))]
        was, comes = (below ^ clusters.flips[lower]) & 1, (above ^ clusters.flips[upper]) & 1
        out[u64(count)] = event & ~MOVE_MASK | RAISE + was  # LOWER is the next move
        count += was ^ comes
        mean = mean_events(lower, upper, below, above)
        is_cut = event & MOVE_MASK == CUT_GRAPH
        events += mean * (place["own"] != END_B)
        worms += mean * is_cut
        cuts += is_cut
        rest = ticks - ev.tick_of(event)
        staggered = rest * place["staggered"]
        clusters.staggered[lower] -= _sign(below) * staggered
        clusters.staggered[upper] += _sign(above) * staggered
        if closed:
            reversal = rest * (event & MOVE_MASK == HORIZONTAL_GRAPH) << (place["own"] == BOTH_ENDS)
            clusters.length[lower] -= reversal
            clusters.length[upper] += reversal
            move_hops(clusters, lower, upper, below, above, place)
        else:
            particles = rest * place["particles"]
            clusters.particles[lower] -= _sign(below) * particles
            clusters.particles[upper] += _sign(above) * particles
    return count, cuts, events, worms


@no_alloc
def flip_vertices(
    out: Events, vertices: Records, numbers: Indices, clusters: Clusters, places: Records, ticks: int, closed: bool
) -> tuple[int, int, int, int]:
    """List the events after the flips in `out`, and complete the shares. Lengths and hops need `closed` loops.

    Returns the number of events and that of cuts, and twice the mean numbers of events and of worms over all flips.
    """
    if is_large(places):
        return _flip_vertices(out, vertices, numbers, clusters, places, ticks, closed, True)
    return _flip_vertices(out, vertices, numbers, clusters, places, ticks, closed, False)


@no_alloc
def credit_slice(
    sums: Sums,
    measurement: int,
    index: int,
    nodes: Indices,
    numbers: Indices,
    at_slice: Integers,
    shares: Records,
    sight: Sight,
    middle: float,
) -> None:
    """The staggered order at one slice, before the flips. `middle` is its value if every spin were half up."""
    spins = len(nodes) // len(sight.signs)
    for spin in range(spins):
        for site in range(len(sight.signs)):
            node = nodes[u64(site * spins + spin)]
            at_slice[numbers[u64(node >> 1)]] += sight.signs[site] * _sign(node)
    sums["staggered_slices_by_measurement"][measurement, index] += sight.sign * (middle + at_slice[0] / 2)
    squares, fourths, at_slice[0] = 0.0, 0.0, 0
    for row in range(len(shares)):
        shares[row]["at_slices"][index], at_slice[1 + row] = sight.sign * at_slice[1 + row], 0
    for node in nodes:
        cluster = numbers[u64(node >> 1)]
        square, at_slice[cluster] = float(at_slice[cluster]) ** 2, 0
        squares, fourths = squares + square, fourths + square * square
    sums["slice_squares"][measurement, index] += squares / 4
    sums["slice_fourths"] += fourths / 16


@inner
def _unpacked(hops: int, last_hops: int) -> tuple[float, float, float]:
    second = (hops + 2**31) >> 32
    return float(hops - (second << 32)), float(second), float(last_hops)


@inner
def _credit_squares(
    sums: Sums, particles: float, staggered: float, hops: float, lengths: float, tick_length: float, path_weight: float
) -> None:
    sums["particles_squares"] += particles * (tick_length / 2) ** 2
    sums["staggered_squares"] += staggered * (tick_length / 2) ** 2
    sums["hops_squares"] += hops / 4
    sums["path"] += lengths * tick_length**2 * path_weight


@no_alloc
def _after_flips(shares: Integers, flips: Bytes) -> int:
    """Their sum, without the fixed part."""
    total = 0
    for cluster in range(1, len(shares)):
        total += -shares[u64(cluster)] if flips[u64(cluster)] else shares[u64(cluster)]
    return total


@no_alloc
def credit_flips(sums: Sums, measurement: int, clusters: Clusters, tick_length: float, sign: int) -> None:
    """What the shares add up to with the flips that were really tossed, for the control variates."""
    flips = clusters.flips
    sums["particles_flipped"][measurement] += _after_flips(clusters.particles, flips) * tick_length / 2
    sums["staggered_flipped"][measurement] += sign * _after_flips(clusters.staggered, flips) * tick_length / 2
    for axis, hops in enumerate(_unpacked(_after_flips(clusters.hops, flips), _after_flips(clusters.last_hops, flips))):
        sums["hops_flipped"][measurement, axis] += hops / 2


@no_alloc
def _squared_hops(hops: Integers, last_hops: Integers, scratch: Reals) -> float:
    for cluster in range(len(hops)):
        x, y, z = _unpacked(hops[cluster], last_hops[cluster])
        scratch[cluster] = x * x + y * y + z * z
    return folded_sum(scratch[: len(hops)])


@kernel
def credit_shares(
    sums: Sums,
    measurement: int,
    clusters: Clusters,
    shares: Records,
    lines: Worldlines,
    sight: Sight,
    middle: float,
    path_weight: float,
) -> None:
    particles, staggered, length, hops, last_hops, _, _ = clusters
    half = lines.tick_length / 2
    sums["particles_by_measurement"][measurement] += particles[0] * half
    sums["staggered_by_measurement"][measurement] += sight.sign * (2 * middle * lines.ticks + staggered[0]) * half
    for axis, moved in enumerate(_unpacked(hops[0], last_hops[0])):
        sums["hops_by_measurement"][measurement, axis] += moved / 2
    for cluster in range(1, 1 + len(shares)):
        share = shares[cluster - 1]
        share["particles"] = particles[cluster]
        share["staggered"] = sight.sign * staggered[cluster]
        share["length"] = length[cluster]
        share["hops"][0], share["hops"][1], share["hops"][2] = _unpacked(hops[cluster], last_hops[cluster])
    own = 1 + len(shares)
    scratch = np.empty(len(particles))
    _credit_squares(
        sums,
        sum_of_squares(particles[own:], scratch),
        sum_of_squares(staggered[own:], scratch),
        _squared_hops(hops[own:], last_hops[own:], scratch),
        sum_of_squares(length[own:], scratch),
        lines.tick_length,
        path_weight,
    )


@no_alloc
def add_shares(totals: Records, numbers: Indices, shares: Records) -> None:
    for row in range(len(shares)):
        total, share = totals[numbers[row]], shares[row]
        total["particles"] += share["particles"]
        total["staggered"] += share["staggered"]
        total["length"] += share["length"]
        for axis in range(3):
            total["hops"][axis] += share["hops"][axis]
        for index in range(SLICES):
            total["at_slices"][index] += share["at_slices"][index]


@no_alloc
def credit_whole_shares(row: Row, measurement: int, shares: Records, tick_length: float, path_weight: float) -> None:
    """Those of clusters that several tiles have a part of, once all parts have been added up."""
    sums = row[0]
    particles = staggered = hops = lengths = fourths = 0.0
    at_slices = sums["slice_squares"][measurement]
    for share in shares:
        particles += share["particles"] ** 2
        staggered += share["staggered"] ** 2
        lengths += share["length"] ** 2
        for axis in range(3):
            hops += np.float64(share["hops"][axis]) ** 2
        for index in range(SLICES):
            square = np.float64(share["at_slices"][index]) ** 2
            at_slices[index] += square / 4
            fourths += square * square
    sums["slice_fourths"] += fourths / 16
    _credit_squares(sums, particles, staggered, hops, lengths, tick_length, path_weight)
