"""Steps 5 and 6 of `clusters`: flip each cluster with chance 1/2, and average over all the flips that could have been.

A sum over spins is a fixed part plus a share for each cluster, whose sign its flip decides. So its mean is the fixed
part, and its variance is the sum of the squared shares. Shares are kept doubled, with spins of +1 and -1.

A tile's clusters from 1 on may reach other tiles. Their shares are not squared here, but handed on in `shares`.
"""

from typing import Final

import numpy as np

from pmwa_dask._ndarrays import Indices, Records
from pmwa_dask._updates.clusters.kernels.graphs import BOTH_ENDS, CUT_GRAPH, END_B, HORIZONTAL_GRAPH, GraphSet
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Events, Worldlines
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u64
from pmwa_dask._worldlines.kernels.measure import Row, Sight, Sums
from pmwa_dask._worldlines.kernels.slices import SLICES
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK

CLUSTER: Final = np.dtype(
    [
        ("particles", np.int64),  # integrated over ticks, as are the next two
        ("staggered", np.int64),
        ("length", np.int64),
        ("hops", np.int64),  # packed as in PLACE
        ("last_hops", np.int64),
        ("at_slice", np.int32),  # the staggered order
        ("flips", np.uint8),
    ],
    align=True,
)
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


@no_alloc
def toss(clusters: Records, stream: rng.Stream) -> None:
    """All but the first."""
    word = 0
    for number in range(1, len(clusters)):
        word = rng.draw_bits(stream) if number % 64 == 1 else word >> 1
        clusters[number]["flips"] = word & 1


@inner
def _sign(node: int) -> int:
    return 2 * i64(node & 1) - 1


@no_alloc
def flip_bottom(
    nodes: Indices, numbers: Indices, clusters: Records, lines: Worldlines, graph_set: GraphSet, sight: Sight
) -> None:
    """And give the clusters the shares that they would have if nothing happened above the bottom."""
    spins = graph_set.most_spins
    ticks = lines.ticks
    for site in graph_set.own_sites:
        state = 0
        for node in nodes[site * spins : (site + 1) * spins]:
            cluster = clusters[numbers[node >> 1]]
            cluster["particles"] += _sign(node) * ticks
            cluster["staggered"] += _sign(node) * sight.signs[site] * ticks
            cluster["length"] += ticks
            state += (node & 1) ^ cluster["flips"]
        lines.bottom[site] = state


@no_alloc
def flip_vertices(
    out: Events, vertices: Records, numbers: Indices, clusters: Records, places: Records, ticks: int, closed: bool
) -> tuple[int, int, int, int]:
    """List the events after the flips in `out`, and complete the shares. Lengths and hops need `closed` loops.

    Returns the number of events and that of cuts, and twice the mean numbers of events and of worms over all flips.
    """
    count = cuts = events = worms = 0
    for vertex in vertices:
        event = vertex["event"]
        below = vertex["below"]
        above = vertex["above"]
        first, second = numbers[u64(below >> 1)], numbers[u64(above >> 1)]
        lower = clusters[first]
        upper = clusters[second]
        place = places[u64(ev.slot_of(event))]
        change = i64((above & 1) ^ upper["flips"]) - i64((below & 1) ^ lower["flips"])
        out[u64(count)] = event & ~MOVE_MASK | ev.move_of_change(change)
        count += change != 0
        mean = 1 - (first == second) * _sign(above) * _sign(below)
        is_cut = event & MOVE_MASK == CUT_GRAPH
        events += mean * (place["own"] != END_B)
        worms += mean * is_cut
        cuts += is_cut
        rest = ticks - ev.tick_of(event)
        leaving = _sign(below)
        coming = _sign(above)
        lower["staggered"] -= rest * (leaving * place["staggered"])
        upper["staggered"] += rest * (coming * place["staggered"])
        if closed:
            reversal = rest * (event & MOVE_MASK == HORIZONTAL_GRAPH) << (place["own"] == BOTH_ENDS)
            lower["length"] -= reversal
            upper["length"] += reversal
            lower["hops"] -= leaving * place["hops"]
            upper["hops"] += coming * place["hops"]
            if place["last_hops"]:
                lower["last_hops"] -= leaving * place["last_hops"]
                upper["last_hops"] += coming * place["last_hops"]
        else:
            lower["particles"] -= rest * (leaving * place["particles"])
            upper["particles"] += rest * (coming * place["particles"])
    return count, cuts, events, worms


@no_alloc
def credit_slice(
    sums: Sums,
    measurement: int,
    index: int,
    nodes: Indices,
    numbers: Indices,
    clusters: Records,
    shares: Records,
    sight: Sight,
    middle: float,
) -> None:
    """The staggered order at one slice, before the flips. `middle` is its value if every spin were half up."""
    spins = len(nodes) // len(sight.signs)
    for spin in range(spins):
        for site in range(len(sight.signs)):
            node = nodes[u64(site * spins + spin)]
            clusters[numbers[u64(node >> 1)]]["at_slice"] += sight.signs[site] * _sign(node)
    sums["staggered_slices_by_measurement"][measurement, index] += sight.sign * (middle + clusters[0]["at_slice"] / 2)
    squares, fourths, clusters[0]["at_slice"] = 0.0, 0.0, 0
    for row in range(len(shares)):
        cluster = clusters[1 + row]
        shares[row]["at_slices"][index], cluster["at_slice"] = sight.sign * cluster["at_slice"], 0
    for node in nodes:
        cluster = clusters[numbers[u64(node >> 1)]]
        square, cluster["at_slice"] = float(cluster["at_slice"]) ** 2, 0
        squares, fourths = squares + square, fourths + square * square
    sums["slice_squares"][measurement, index] += squares / 4
    sums["slice_fourths"] += fourths / 16


@inner
def _hops_of(cluster: np.void) -> tuple[float, float, float]:
    second = (cluster["hops"] + 2**31) >> 32
    return float(cluster["hops"] - (second << 32)), float(second), float(cluster["last_hops"])


@inner
def _credit_squares(
    sums: Sums, particles: float, staggered: float, hops: float, lengths: float, tick_length: float, path_weight: float
) -> None:
    sums["particles_squares"] += particles * (tick_length / 2) ** 2
    sums["staggered_squares"] += staggered * (tick_length / 2) ** 2
    sums["hops_squares"] += hops / 4
    sums["path"] += lengths * tick_length**2 * path_weight


@no_alloc
def credit_shares(
    sums: Sums,
    measurement: int,
    clusters: Records,
    shares: Records,
    lines: Worldlines,
    sight: Sight,
    middle: float,
    path_weight: float,
) -> None:
    half = lines.tick_length / 2
    fixed = clusters[0]
    sums["particles_by_measurement"][measurement] += fixed["particles"] * half
    sums["staggered_by_measurement"][measurement] += sight.sign * (2 * middle * lines.ticks + fixed["staggered"]) * half
    for axis, moved in enumerate(_hops_of(fixed)):
        sums["hops_by_measurement"][measurement, axis] += moved / 2
    for row in range(len(shares)):
        cluster, share = clusters[1 + row], shares[row]
        share["particles"] = cluster["particles"]
        share["staggered"] = sight.sign * cluster["staggered"]
        share["length"] = cluster["length"]
        share["hops"][0], share["hops"][1], share["hops"][2] = _hops_of(cluster)
    particles = staggered = hops = lengths = 0.0
    for cluster in clusters[1 + len(shares) :]:
        particles += float(cluster["particles"]) ** 2
        staggered += float(cluster["staggered"]) ** 2
        lengths += float(cluster["length"]) ** 2
        x, y, z = _hops_of(cluster)
        hops += x * x + y * y + z * z
    _credit_squares(sums, particles, staggered, hops, lengths, lines.tick_length, path_weight)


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
