"""The pairs of a tail, drawn in proportion to their strength, and its diagonal energy from such draws.

The tile must hold all of space, so that its sites have the numbers of the lattice's.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Reals, Records
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Geometry, States, Worldlines, replay
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, u32, u64

PAIR: Final = np.dtype(
    [("a", np.int32), ("b", np.int32), ("x", np.int32), ("y", np.int32), ("z", np.int32), ("sign", np.int32)]
)
NO_SITE: Final = -1
STRATA: Final = 1.0  # for each unit of action that the pairs can have. Their noise is then about that of the kinks.
LEAST_STRATA: Final = 8


class TailPairs(NamedTuple):
    pairs: Records  # their sites in the cell, their steps, and the sign of their strength
    picks: Records  # their alias table
    total: float  # the sum of the sizes of their strengths, times the number of cells
    size: tuple[int, int, int]
    wraps: tuple[int, int, int]  # the size of a periodic axis, and else 0
    per_cell: int


@inner
def _fraction(word: int) -> float:
    return ((word >> 11) & (2**53 - 1)) * 2.0**-53


@inner
def _along(fraction: float, step: int, cells: int, wrap: int) -> tuple[int, int, bool, float]:
    """A cell, its partner, whether that is inside, and what is left of the random number."""
    here = int(fraction * cells)
    there = here + step
    there -= wrap * (there >= cells)
    return here, there, (there >= 0) & (there < cells), fraction * cells - here


@inner
def draw_pair(tail: TailPairs, key: int, index: int) -> tuple[int, int, int]:
    """Its two sites and the sign of its strength. The second is NO_SITE if it lies beyond an open edge."""
    scaled = _fraction(rng.hashed(key, 2 * index)) * len(tail.picks)
    pick = tail.picks[u64(scaled)]
    below, above = pick["below"], pick["above"]
    pair = tail.pairs[u32(below if (scaled - int(scaled)) * 2.0**32 < pick["threshold"] else above)]
    (nx, ny, nz), rest = tail.size, _fraction(rng.hashed(key, 2 * index + 1))
    x, to_x, in_x, rest = _along(rest, pair["x"], nx, tail.wraps[0])
    y, to_y, in_y, rest = _along(rest, pair["y"], ny, tail.wraps[1])
    z, to_z, in_z, rest = _along(rest, pair["z"], nz, tail.wraps[2])
    first = ((x * ny + y) * nz + z) * tail.per_cell + pair["a"]
    second = ((to_x * ny + to_y) * nz + to_z) * tail.per_cell + pair["b"]
    return first, second if in_x & in_y & in_z else NO_SITE, i64(pair["sign"])


@inner
def _value(site: int, state: States, traits: Records, lowest: Reals) -> float:
    own = traits[u64(site)]
    return float((lowest[own["site_type"]] + state[u64(site)]) * (own["top"] > 0))


@kernel
def sample_tail_energy(
    tail: TailPairs,
    coupling: float,
    lines: Worldlines,
    geometry: Geometry,
    lowest: Reals,
    top: int,
    stream: rng.Stream,
    number: int,
) -> tuple[float, float]:
    """Unbiased estimates of the energy integrated over time, and of the variance of that estimate.

    Time is cut into strata, and each gets two independent draws of a pair and a tick. Their sum estimates the energy,
    and the square of their difference its variance. The stream is only looked at, and the tail's `number`
    tells its draws from those of another. `top` is the highest state of any site.
    """
    of_pairs = rng.hashed(rng.hashed(i64(stream[0]), i64(stream[3]) + number), i64(stream[1] ^ stream[2]))
    of_ticks = rng.hashed(of_pairs, -2)
    action = abs(coupling) * tail.total * (top / 2) ** 2 * lines.ticks * lines.tick_length
    strata = max(LEAST_STRATA, int(STRATA * action))
    state, done, width = lines.bottom.copy(), 0, lines.ticks / strata
    total = squares = 0.0
    for stratum in range(strata):
        u, v = _fraction(rng.hashed(of_ticks, 2 * stratum)), _fraction(rng.hashed(of_ticks, 2 * stratum + 1))
        difference = 0.0
        for draw in range(2):
            tick = int((stratum + (max(u, v) if draw else min(u, v))) * width)
            done = replay(state, lines.events, geometry.slots, done, tick)
            a, b, sign = draw_pair(tail, of_pairs, 2 * stratum + draw)
            energy = 0.0
            if b != NO_SITE:
                traits = geometry.site_traits
                energy = sign * _value(a, state, traits, lowest) * _value(b, state, traits, lowest)
            total += energy
            difference = energy - difference
        squares += difference**2
    weight = coupling * tail.total * width * lines.tick_length / 2
    return weight * total, weight**2 * squares
