"""Between passes a tile knows only its own sites. To be measured, or to place products, it needs its halo too."""

import numpy as np

from pmwa_dask._ndarrays import Integers, Records, Truths
from pmwa_dask._worldlines.kernels.events import Events, States, Worldlines, merge_into, slot_of
from pmwa_dask._worldlines.kernels.jit import kernel, u64
from pmwa_dask._worldlines.kernels.strips import join_strips, split_into_strips


@kernel
def _on_slots(events: Events, chosen: Truths) -> Events:
    found = np.empty(len(events) + 1, np.int64)
    count = 0
    for event in events:
        found[u64(count)] = event
        count += chosen[u64(slot_of(event))]
    return found[:count]


@kernel
def strips_for_halos(
    lines: Worldlines, is_own: Truths, is_sent: Truths, slots: Records, per_cell: int, boxes: Integers
) -> list[Events]:
    """For each box, the bottoms of the tile's own sites and the events on the slots that it sends."""
    window = np.zeros((1, 3), np.int64)
    window[0, 1] = lines.ticks
    bottom = lines.bottom.copy()
    for site in range(len(bottom)):
        bottom[site] *= is_own[site]
    return split_into_strips(bottom, _on_slots(lines.events, is_sent), slots, per_cell, boxes, window)


@kernel
def with_halo(lines: Worldlines, is_own: Truths, is_counted: Truths, strips: Events) -> tuple[States, Events]:
    """Each event comes from the one tile that counts it."""
    bottom, theirs = join_strips(strips, len(lines.bottom))
    for site in range(len(bottom)):
        if is_own[site]:
            bottom[site] = lines.bottom[site]
    ours = _on_slots(lines.events, is_counted)
    events = np.empty(len(ours) + len(theirs), np.int64)
    merge_into(events, ours, theirs)
    return bottom, events


@kernel
def on_own_sites(lines: Worldlines, is_ours: Truths, has_own_end: Truths, strips: Events) -> Events:
    """The vertices that the tile has placed on the slots that are `ours`, and those that others have sent it."""
    theirs = _on_slots(join_strips(strips, len(lines.bottom))[1], has_own_end)
    ours = _on_slots(lines.events, is_ours)
    vertices = np.empty(len(ours) + len(theirs), np.int64)
    merge_into(vertices, ours, theirs)
    return vertices
