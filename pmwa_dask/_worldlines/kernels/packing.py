"""Events at rest, in under five bytes each. This is the code of Elias and Fano for sorted numbers.

The first word holds the number of events in its low 48 bits, then `low` and `place`, a byte each. A run of bits
follows with `low + place` for each event: the lowest bits of its tick, above its slot and move. A second run, from the
next whole word, has bit `(tick >> low) + index` set for each event. Bits fill each word from its lowest.
"""

from typing import Final

import numpy as np

from pmwa_dask._ndarrays import Integers
from pmwa_dask._worldlines.kernels.events import TICK_SHIFT, Events, Geometry, slot_of, tick_of
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, u64

COUNT_BITS: Final = 48


@inner
def _bit_length(number: int) -> int:
    length = 0
    while number >> length:
        length += 1
    return length


@inner
def _second_run(count: int, width: int) -> int:
    """The word that it begins at."""
    return 1 + (count * width + 63) // 64


@kernel
def packed(events: Events) -> Integers:
    count = len(events)
    places = 0
    for event in events:
        places |= event & (2**TICK_SHIFT - 1)
    last = tick_of(events[-1]) if count else 0
    low = max(_bit_length(last // max(count, 1)) - 1, 0)
    place = _bit_length(places | 1)
    second = _second_run(count, low + place)
    words = np.zeros(second + ((last >> low) + count) // 64 + 1, np.int64)
    words[0] = count | low << COUNT_BITS | place << (COUNT_BITS + 8)
    for index in range(count):
        tick = tick_of(events[index])
        at = 64 + index * (low + place)
        bits = (tick & ((1 << low) - 1)) << place | events[index] & ((1 << place) - 1)
        high = (tick >> low) + index
        words[u64(at >> 6)] |= bits << (at & 63)
        words[u64((at >> 6) + 1)] |= bits >> 1 >> (63 - (at & 63))
        words[u64(second + (high >> 6))] |= 1 << (high & 63)
    return words


@kernel
def unpacked(words: Integers) -> Events:
    count = words[0] & (2**COUNT_BITS - 1)
    low = (words[0] >> COUNT_BITS) & 255
    place = words[0] >> (COUNT_BITS + 8)
    events = np.empty(count + 1, np.int64)
    second = _second_run(count, low + place)
    index = 0
    for number in range(len(words) - second):
        word = words[u64(second + number)]
        for bit in range(64):
            events[u64(index)] = 64 * number + bit - index
            index += (word >> bit) & 1
    for index in range(count):
        at = 64 + index * (low + place)
        bits = i64(u64(words[u64(at >> 6)]) >> u64(at & 63)) | words[u64((at >> 6) + 1)] << 1 << (63 - (at & 63))
        tick = events[index] << low | (bits >> place) & ((1 << low) - 1)
        events[index] = tick << TICK_SHIFT | bits & ((1 << place) - 1)
    return events[:count]


@kernel
def without_halo(events: Events, geometry: Geometry) -> Events:
    """What happens in the halo alone is not the tile's to keep."""
    kept = np.empty(len(events) + 1, np.int64)
    count = 0
    for event in events:
        slot = geometry.slots[u64(slot_of(event))]
        kept[u64(count)] = event
        count += slot["owned"] | geometry.is_own[slot["a"]] | geometry.is_own[slot["b"]]
    return kept[:count]
