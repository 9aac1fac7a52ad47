"""Moving the walls: split a tile into strips for the tiles that will hold them, and join the strips there.

A strip is one array: the number of its occupied sites, the number of its events, a word
`site << 8 | state` for each occupied site, then the events. Sites, slots and ticks are the receiver's.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._ndarrays import Integers, Records
from pmwa_dask._worldlines.kernels.events import Events, States, merge_into, pack, replay, slot_of, tick_of
from pmwa_dask._worldlines.kernels.jit import i64, kernel, no_alloc, u32
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK

# A box has a row for each axis, with these columns. A window, its like in time, has the first three.
FROM: Final = 0  # in the sender's view
LENGTH: Final = 1
TO: Final = 2  # in the receiver's view
SENDER_WIDTH: Final = 3  # of the view
RECEIVER_WIDTH: Final = 4

HEADER: Final = 2


@no_alloc
def _map_cells(target: NDArray[np.int32], box: Integers, per_cell: int) -> None:
    """Fill `target` with the receiver's number for each of the sender's items in the box, else -1."""
    target[:] = -1
    for x in range(box[0, LENGTH]):
        for y in range(box[1, LENGTH]):
            old = ((box[0, FROM] + x) * box[1, SENDER_WIDTH] + box[1, FROM] + y) * box[2, SENDER_WIDTH]
            new = ((box[0, TO] + x) * box[1, RECEIVER_WIDTH] + box[1, TO] + y) * box[2, RECEIVER_WIDTH]
            for item in range(box[2, LENGTH] * per_cell):
                target[(old + box[2, FROM]) * per_cell + item] = (new + box[2, TO]) * per_cell + item


@kernel
def split_into_strips(
    bottom: States, events: Events, slots: Records, per_cell: int, boxes: Integers, windows: Integers
) -> list[Events]:
    """One strip for each window and, within it, each box. Windows come in order of time. `per_cell` counts slots."""
    cells = boxes[0, 0, SENDER_WIDTH] * boxes[0, 1, SENDER_WIDTH] * boxes[0, 2, SENDER_WIDTH]
    state = bottom.copy()
    target = np.empty(len(slots), np.int32)
    buffer = np.empty(HEADER + len(bottom) + len(events) + 1, np.int64)
    strips = []
    first = 0
    for window in windows:
        last = first = replay(state, events, slots, first, window[FROM] - 1)
        while last < len(events) and tick_of(events[last]) < window[FROM] + window[LENGTH]:
            last += 1
        for box in boxes:
            size = HEADER
            if window[TO] == 0:
                _map_cells(target, box, len(bottom) // cells)
                for site in range(len(bottom)):
                    buffer[size] = i64(target[site]) << 8 | state[site]
                    size += (target[site] >= 0) & (state[site] > 0)
            buffer[0] = size - HEADER
            _map_cells(target, box, per_cell)
            for event in events[first:last]:
                slot = target[slot_of(event)]
                buffer[u32(size)] = pack(tick_of(event) - window[FROM] + window[TO], slot, event & MOVE_MASK)
                size += slot >= 0
            buffer[1] = size - HEADER - buffer[0]
            strips.append(buffer[:size].copy())
    return strips


@kernel
def join_strips(strips: Events, sites: int) -> tuple[States, Events]:
    """A tile's bottom and events from its strips, laid end to end."""
    bottom = np.zeros(sites, np.uint8)
    total = at = 0
    while at < len(strips):
        total += strips[at + 1]
        at += HEADER + strips[at] + strips[at + 1]
    events = np.empty(total, np.int64)
    filled = total  # the list grows downwards, so that each merge can work in place
    at = 0
    while at < len(strips):
        begin = at + HEADER + strips[at]
        for word in strips[at + HEADER : begin]:
            bottom[word >> 8] = word & 0xFF
        at = begin + strips[at + 1]
        merge_into(events[filled - (at - begin) :], strips[begin:at], events[filled:])
        filled -= at - begin
    return bottom, events
