"""Events, the persistent form of worldlines.

A tile keeps each site's state at its bottom and a list of events in order of time. An event is one word:

    tick (36 bits, from the tile's bottom) | slot (25 bits) | move (2 bits)

A *slot* is a place where a vertex can stand: a site or a bond. No two events act on one site at one tick,
so the order of events with equal ticks never matters.
"""

from __future__ import annotations

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._kernels.jit import inner, kernel
from pmwa_dask._physics.vertices import MOVE_BITS, MOVE_MASK

SLOT_BITS: Final = 25
TICK_SHIFT: Final = SLOT_BITS + MOVE_BITS

Events = NDArray[np.int64]
States = NDArray[np.uint8]

# The columns of Geometry.slots.
SITE_A: Final = 0
SITE_B: Final = 1  # equal to SITE_A in the slot of a site
BASE_TYPE: Final = 2  # the type of a diagonal vertex between empty states, seen from end a
OWNED: Final = 3  # 1 if this tile is the one that counts the slot's events


class Geometry(NamedTuple):
    """A tile's sites and slots. Its *view* is its own cells and a halo beyond each wall in space."""

    slots: NDArray[np.uint32]
    picks: NDArray[np.uint32]  # alias table of the slots by rate: threshold, slot below it, slot above it, unused
    rate: float  # candidates for diagonal vertices per unit time
    neighbours: NDArray[np.uint32]  # [site, n]: other site and base type of each bond whose energy is measured
    own_sites: NDArray[np.uint32]
    site_slot: NDArray[np.uint32]
    end_type: int  # the base type of the sites' tops and bottoms: a seam or a wall


@inner
def pack(tick: int, slot: int, move: int) -> int:
    return tick << TICK_SHIFT | slot << MOVE_BITS | move


@inner
def tick_of(event: int) -> int:
    return event >> TICK_SHIFT


@inner
def slot_of(event: int) -> int:
    return (event >> MOVE_BITS) & ((1 << SLOT_BITS) - 1)


@inner
def change_of(event_or_type: int) -> int:
    """What the move in the lowest bits adds to the state of site a, or of a type's own site."""
    move = event_or_type & MOVE_MASK
    return (move & 1) - (move >> 1)


@inner
def move_of_change(change: int) -> int:
    return int(change > 0) + 2 * int(change < 0)


@inner
def merge_into(out: Events, first: Events, second: Events) -> None:
    """Merge two lists in order of time. `second` may be the tail of `out`."""
    i = j = 0
    while i < len(first) and j < len(second):
        take = first[i] <= second[j]
        out[i + j] = min(first[i], second[j])
        i += take
        j += 1 - take
    for rest in range(i, len(first)):
        out[rest + j] = first[rest]
    for rest in range(j, len(second)):
        out[len(first) + rest] = second[rest]


@kernel
def with_events(events: Events, extra: list[int]) -> Events:
    """`events` and `extra`, which may come in any order, as one list in order of time."""
    out = np.empty(len(events) + len(extra), np.int64)
    merge_into(out, np.sort(np.array(extra, np.int64)), events)
    return out
