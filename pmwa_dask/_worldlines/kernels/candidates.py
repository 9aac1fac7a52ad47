"""Candidates for diagonal vertices: a Poisson process over the slots of a tile.

Their random numbers and gaps are made in vector registers.
"""

from typing import Final

import numpy as np

from pmwa_dask._ndarrays import Integers, Reals, Records
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import NEVER, Events
from pmwa_dask._worldlines.kernels.jit import kernel, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.vertices import STAY

BLOCK: Final = 512
LEAST_BLOCK: Final = 8
LOW_HALF: Final = np.uint64(2**32 - 1)
HALF: Final = np.uint64(32)


@no_alloc
def draw_gaps(gaps: Reals, mean: float, key: int) -> None:
    for index in range(len(gaps)):
        gaps[index] = mean * rng.exponential_of(rng.hashed(key, index))


@no_alloc
def draw_rows(drawn: Integers, rows: int, key: int) -> None:
    """Random fractions of that number, with 32 bits after the point."""
    factor = np.uint64(rows) & LOW_HALF
    for index in range(len(drawn)):
        word = np.uint64(rng.hashed(key, index))
        drawn[index] = (word >> HALF) * factor + ((word & LOW_HALF) * factor >> HALF)


@kernel
def draw_candidates(candidates: Events, picks: Records, ticks: int, rate: float, stream: rng.Stream) -> int:
    """`rate` is per tick, for all slots. Returns how many there are; the next entry is NEVER."""
    gaps = np.empty(BLOCK)
    time = 0.0
    first = 0
    while first < len(candidates):
        block = candidates[first : first + min(BLOCK, LEAST_BLOCK + int(rate * (ticks - time)))]
        draw_gaps(gaps[: len(block)], 1.0 / rate, rng.draw_bits(stream))
        draw_rows(block, len(picks), rng.draw_bits(stream))
        for index in range(len(block)):
            time += gaps[index]
            if not time < ticks:
                block[index] = NEVER
                return first + index
            pick = picks[u64(block[index] >> 32)]  # the bits after the point decide within the row
            below, above = pick["below"], pick["above"]
            block[index] = ev.pack(int(time), below if u32(block[index]) < pick["threshold"] else above, STAY)
        first += len(block)
    raise MemoryError("the scratch graph is too small")
