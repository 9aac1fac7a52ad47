"""Steps 5 and 6 of `clusters`: flip each cluster with chance 1/2, and average over all the flips that could have been.

A sum over spins is a fixed part plus a share for each cluster, whose sign its flip decides. So its mean is the fixed
part, and its variance is the sum of the squared shares. Shares are kept doubled, with spins of +1 and -1.
"""

from typing import Final

import numpy as np

from pmwa_dask._ndarrays import Indices, Records
from pmwa_dask._updates.clusters.kernels.graphs import CUT_GRAPH, HORIZONTAL_GRAPH
from pmwa_dask._updates.clusters.kernels.linking import Forest
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Events, Geometry, Worldlines
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u64
from pmwa_dask._worldlines.kernels.measure import Sight, Sums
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


@no_alloc
def toss(clusters: Records, stream: rng.Stream) -> None:
    word = 0
    for number in range(1, len(clusters)):
        word = rng.draw_bits(stream) if number % 64 == 1 else word >> 1
        clusters[number]["flips"] = word & 1


@inner
def _sign(node: int) -> int:
    return 2 * i64(node & 1) - 1


@no_alloc
def flip_bottom(forest: Forest, clusters: Records, lines: Worldlines, geometry: Geometry, sight: Sight) -> None:
    """And give the clusters the shares that they would have if nothing happened above the bottom."""
    spins = len(forest.nodes) // len(lines.bottom)
    ticks = lines.ticks
    for site in geometry.own_sites:
        state = 0
        for node in forest.first_nodes[site * spins : (site + 1) * spins]:
            cluster = clusters[forest.parents[node >> 1]]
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
        events += mean
        worms += mean * is_cut
        cuts += is_cut
        rest = ticks - ev.tick_of(event)
        leaving = _sign(below)
        coming = _sign(above)
        lower["staggered"] -= rest * (leaving * place["staggered"])
        upper["staggered"] += rest * (coming * place["staggered"])
        if closed:
            reversal = rest * (2 * (event & MOVE_MASK == HORIZONTAL_GRAPH))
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


@no_alloc
def credit_shares(
    sums: Sums, measurement: int, clusters: Records, lines: Worldlines, sight: Sight, middle: float
) -> float:
    """Returns the sum of the squared lengths."""
    half = lines.tick_length / 2
    fixed = clusters[0]
    sums["particles_by_measurement"][measurement] += fixed["particles"] * half
    sums["staggered_by_measurement"][measurement] += sight.sign * (2 * middle * lines.ticks + fixed["staggered"]) * half
    for axis, moved in enumerate(_hops_of(fixed)):
        sums["hops_by_measurement"][measurement, axis] += moved / 2
    particles = staggered = hops = lengths = 0.0
    for cluster in clusters[1:]:
        particles += float(cluster["particles"]) ** 2
        staggered += float(cluster["staggered"]) ** 2
        lengths += float(cluster["length"]) ** 2
        x, y, z = _hops_of(cluster)
        hops += x * x + y * y + z * z
    sums["particles_squares"] += particles * half**2
    sums["staggered_squares"] += staggered * half**2
    sums["hops_squares"] += hops / 4
    return lengths * lines.tick_length**2
