"""Events, the persistent form of worldlines.

An *event* is a kink or a worm. A tile keeps each site's state at its bottom and its events in order of time. Each is
one word, and where kernels list diagonal vertices they use the same word with the move STAY:

    tick (36 bits, from the tile's bottom) | slot (25 bits) | move (2 bits)

A *slot* is a place where a vertex can stand: a site or a bond. No two events act on one site at one tick,
so the order of events with equal ticks never matters.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Bytes, Indices, Integers, Reals, Records, Truths
from pmwa_dask._worldlines.kernels.jit import inner, kernel, no_alloc
from pmwa_dask._worldlines.kernels.references import by_reference
from pmwa_dask._worldlines.kernels.vertices import MOVE_BITS, MOVE_MASK

SLOT_BITS: Final = 25
TICK_SHIFT: Final = SLOT_BITS + MOVE_BITS
BELOW_TICK: Final = 2**TICK_SHIFT - 1
NEVER: Final = 2**63 - 1  # later than any event

Events = Integers
States = Bytes

SLOT: Final = np.dtype(
    [
        ("a", np.uint32),
        ("b", np.uint32),  # equal to a in the slot of a site
        ("base", np.uint16),  # the type of a diagonal vertex between empty states, seen from end a
        ("owned", np.bool_),  # this tile is the one that counts the slot's events
    ],
    align=True,
)
NEIGHBOUR: Final = np.dtype([("site", np.uint32), ("base", np.uint32), ("strength", np.float64)])
SITE_TRAITS: Final = np.dtype(
    [
        ("site_type", np.uint16),
        ("first", np.uint16),  # the first type of the classes on one site of that site type
        ("top", np.uint8),  # the highest state: 0 at a vacancy
        ("is_bonded", np.bool_),  # whether the tile places vertices on any of its bonds
        ("group", np.int8),  # which fixed number its particles count for; negative if none
    ],
    align=True,
)


class Worldlines(NamedTuple):
    """Of one tile. Kernels change `bottom` in place, and return new events."""

    bottom: States
    events: Events
    ticks: int
    tick_length: float


class Unpacked(NamedTuple):
    tick: Events
    slot: Events
    move: Events


def unpack(events: Events) -> Unpacked:
    return Unpacked(events >> TICK_SHIFT, (events >> MOVE_BITS) % 2**SLOT_BITS, events & MOVE_MASK)


@by_reference
class Geometry(NamedTuple):
    """A tile's sites and slots. Its *view* is its own cells and a halo beyond each wall in space."""

    slots: Records
    picks: Records  # the alias table of the slots by rate
    rate: float  # candidates for diagonal vertices per unit time
    neighbours: Records  # [site, n]: the other end of each bond whose energy the tile has
    near: int  # the first n, whose energy follows the events. That of the others is counted from their vertices.
    offset: float  # the energy that those vertices count from, less that which the bonds give to vacancies
    site_traits: Records  # by site
    potential: Reals  # by site; 0 in the halo
    is_own: Truths  # by site
    own_sites: Indices
    free_sites: Indices  # those that heads may change
    site_slot: Indices
    slots_per_cell: int  # those of a potential come after the slots of all cells
    end_type: int  # the base type of the sites' tops and bottoms, for the first site type: a seam or a wall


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
def changed(state: int, change: int, d: int) -> int:
    """A view's outermost sites miss some events. Nothing uses their states, but they must stay in range."""
    return min(max(state + change, 0), d - 1)


@inner
def move_of_change(change: int) -> int:
    return int(change > 0) + 2 * int(change < 0)


@inner
def replay(state: States, events: Events, slots: Records, done: int, tick: int) -> int:
    """Bring `state`, which has had `done` events, to just after a tick. Returns how many it has had then."""
    while done < len(events) and tick_of(events[done]) <= tick:
        slot = slots[slot_of(events[done])]
        change = change_of(events[done])
        state[slot["b"]], state[slot["a"]] = state[slot["b"]] - change, state[slot["a"]] + change
        done += 1
    return done


@no_alloc
def merge_into(out: Events, first: Events, second: Events) -> None:
    """Merge two lists in order of time. `second` may be the end of `out`."""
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
def empty_list() -> list[int]:
    """In a function with a comprehension, Numba drops stores to the arrays of a local tuple. So it stands apart."""
    return [0 for _ in range(0)]


@kernel
def with_events(events: Events, extra: list[int]) -> Events:
    """`events` and `extra`, which may come in any order, as one list in order of time."""
    out = np.empty(len(events) + len(extra), np.int64)
    merge_into(out, np.sort(np.array(extra, np.int64)), events)
    return out
