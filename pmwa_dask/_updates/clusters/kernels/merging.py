"""Clusters across walls: boxes of tiles join their surfaces, and then learn which of their clusters are one.

A cluster is *open* in a box if it reaches the box's surface. The surface consists of *faces*, each with the legs that
lead to one other tile, in an order that both sides agree on. A leg is `open cluster << 2 | mark`. A face in time has a
leg for each spin. A face in space has two for each port, below and above. On the side of end a, their marks are the
graphs that the vertex has if the other spin is down, and up. On the side of end b, the first mark is that spin.

A *label* is `number << 1 | flip`. Open clusters that turn out to be one have the same number, and 0 never flips.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Bytes, Indices, Integers
from pmwa_dask._updates.clusters.kernels.graphs import CROSS_GRAPH, FROZEN_GRAPH
from pmwa_dask._updates.clusters.kernels.union_find import join, number_sets
from pmwa_dask._worldlines.kernels.jit import i64, kernel, no_alloc, u64

MARK_BITS: Final = 2
MARK_MASK: Final = (1 << MARK_BITS) - 1
NO_GRAPH: Final = 3  # the mark of a candidate that does not stay
MOST_OPEN: Final = 2 ** (32 - MARK_BITS)
UNSEEN: Final = 2**32 - 1

# The lowest bits of the key of a face. The two faces of a wall have the same other bits.
FAR_SIDE: Final = 1  # that of end b, or of the later tile
IN_TIME: Final = 2
KEY_SHIFT: Final = 2


class Surface(NamedTuple):
    faces: Integers  # [face]: its key, and its number of legs
    legs: Indices
    # By open cluster. It flips if the coins of all its parts are odd in number, so any order of merging gives the same.
    coins: Bytes
    windings: Integers  # what a flip would change. It is empty unless the winding is held at zero.


class Box(NamedTuple):
    """What a merge keeps until the labels come. Its cluster 0 is empty."""

    sizes: Integers  # [part]: its faces, and its open clusters
    clusters: Indices  # of those, part after part, from 1 on
    opened: Indices  # the cluster of each that is open in the box
    coins: Bytes  # by cluster
    windings: Integers


class Sources(NamedTuple):
    """Where the rows of the parts' shares belong."""

    numbers: Indices  # by row, part after part
    shared: int  # the numbers from 1 on that are open in the box
    total: int  # of numbers


@kernel
def open_clusters(legs: Indices, clusters: Indices, count: int) -> Indices:
    """Number those of `count` clusters that have legs, and let the legs name them so. Returns the cluster of each.

    So far the legs name fragments, and `clusters` has the cluster of each of those.
    """
    if len(clusters) > MOST_OPEN:
        raise MemoryError("too many clusters reach the walls")
    numbers = np.full(count, UNSEEN, np.uint32)
    opened = np.empty(min(count, len(legs)) + 1, np.uint32)
    found = 0
    for index in range(len(legs)):
        cluster = clusters[u64(legs[index] >> MARK_BITS)]
        number = min(i64(numbers[cluster]), found)
        numbers[cluster], opened[u64(found)] = number, cluster
        found += number == found
        legs[index] = number << MARK_BITS | legs[index] & MARK_MASK
    return opened[:found]


@kernel
def numbered(count: int, opened: Indices, labels: Indices) -> tuple[Indices, int, int]:
    """New numbers for that many clusters: the open ones have those of their labels, and the others follow.

    Also returns the highest number of a label, and how many numbers there are.
    """
    numbers = np.full(count, UNSEEN, np.uint32)
    numbers[0] = shared = 0
    for index in range(len(labels)):
        numbers[opened[index]] = labels[index] >> 1
        shared = max(shared, i64(labels[index] >> 1))
    total = shared + 1
    for cluster in range(count):
        number = min(i64(numbers[cluster]), total)
        numbers[cluster] = number
        total += number == total
    return numbers, shared, total


@no_alloc
def _join_in_time(parents: Indices, near: Indices, far: Indices) -> None:
    for index in range(len(near)):
        join(parents, near[index] >> MARK_BITS, far[index] >> MARK_BITS)


@no_alloc
def _join_in_space(parents: Indices, near: Indices, far: Indices) -> None:
    for port in range(len(near) // 2):
        below, above = u64(2 * port), u64(2 * port + 1)
        spin = far[below] & MARK_MASK
        graph = NO_GRAPH if spin == NO_GRAPH else near[u64(2 * port + spin)] & MARK_MASK
        below_a, above_a = near[below] >> MARK_BITS, near[above] >> MARK_BITS
        below_b, above_b = far[below] >> MARK_BITS, far[above] >> MARK_BITS
        if graph == CROSS_GRAPH:
            below_b, above_b = above_b, below_b
        if graph == NO_GRAPH:
            below_b, above_a = above_a, below_b
        join(parents, below_a, below_b)
        join(parents, above_a, above_b)
        if graph == FROZEN_GRAPH:
            join(parents, below_a, above_a)


@kernel
def merged(parts: Surface, sizes: Integers, by_key: Integers) -> tuple[Surface, Box]:
    """Join the faces that meet, of surfaces that are laid end to end. That spoils them. `by_key` sorts the faces."""
    faces, legs = parts.faces, parts.legs
    starts = np.zeros(len(faces) + 1, np.int64)
    face, fragments = 0, 1
    for part in range(len(sizes)):
        first = starts[face]
        for _ in range(sizes[part, 0]):
            starts[face + 1] = starts[face] + faces[face, 1]
            face += 1
        for index in range(first, starts[face]):
            legs[u64(index)] += fragments << MARK_BITS
        fragments += sizes[part, 1]

    parents = np.arange(fragments, dtype=np.uint32)
    left = np.empty_like(faces)
    open_faces = open_legs = 0
    outer = np.empty_like(legs)
    for rank, face in enumerate(by_key):
        key = faces[face, 0]
        other = by_key[max(rank - 1, 0) if key & FAR_SIDE else min(rank + 1, len(faces) - 1)]
        near = legs[starts[face] : starts[face + 1]]
        if faces[other, 0] != key ^ FAR_SIDE:
            left[open_faces, 0], left[open_faces, 1] = key, len(near)
            for index in range(len(near)):
                outer[u64(open_legs + index)] = near[index]
            open_faces += 1
            open_legs += len(near)
        elif not key & FAR_SIDE:
            far = legs[starts[other] : starts[other + 1]]
            if len(far) != len(near):
                raise AssertionError("the two sides of a wall differ")
            if key & IN_TIME:
                _join_in_time(parents, near, far)
            else:
                _join_in_space(parents, near, far)

    count = number_sets(parents)
    coins = np.zeros(count, np.uint8)
    windings = np.zeros(count if len(parts.windings) else 0, np.int64)
    for index in range(len(parts.coins)):
        coins[parents[1 + index]] ^= parts.coins[index]
    for index in range(len(parts.windings)):
        windings[parents[1 + index]] += parts.windings[index]
    opened = open_clusters(outer[:open_legs], parents, count)
    open_coins = np.empty(len(opened), np.uint8)
    open_windings = np.empty(len(opened) if len(windings) else 0, np.int64)
    for index in range(len(open_coins)):
        open_coins[index] = coins[opened[index]]
    for index in range(len(open_windings)):
        open_windings[index] = windings[opened[index]]
    surface = Surface(left[:open_faces], outer[:open_legs], open_coins, open_windings)
    return surface, Box(sizes, parents, opened, coins, windings)


@kernel
def labelled(box: Box, labels: Indices) -> tuple[Indices, Sources]:
    """From the labels of a box's open clusters to those of its parts, laid end to end. That spoils the box."""
    numbers, shared, count = numbered(len(box.coins), box.opened, labels)
    flips = box.coins
    for cluster in range(len(box.windings)):
        if box.windings[cluster] and numbers[cluster] > shared:
            numbers[cluster] = flips[cluster] = 0
    for index in range(len(labels)):
        flips[box.opened[index]] = labels[index] & 1

    # Each part gets numbers of its own, with no gaps, so that it has a row of shares for each.
    found = np.empty(len(box.clusters) - 1, np.uint32)
    sources = np.empty(len(box.clusters), np.uint32)
    in_part = np.full(count, UNSEEN, np.uint32)
    in_part[0] = 0
    first = rows = 0
    for part in range(len(box.sizes)):
        seen = 1
        for index in range(first, first + box.sizes[part, 1]):
            cluster = box.clusters[u64(1 + index)]
            number = numbers[cluster]
            own = min(i64(in_part[number]), seen)
            in_part[number], sources[u64(rows + seen - 1)] = own, number
            seen += own == seen
            found[u64(index)] = own << 1 | flips[cluster]
        for number in sources[rows : rows + seen - 1]:
            in_part[number] = UNSEEN
        first += box.sizes[part, 1]
        rows += seen - 1
    return found, Sources(sources[:rows].copy(), shared, count)
