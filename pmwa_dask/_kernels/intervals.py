"""Worms on one interval of a two-state site: the paper's weights f and its equation (1).

An interval is the ticks from `low` up to, but not including, `high`. `rate` is eta times the tick length.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._kernels import rng
from pmwa_dask._kernels.jit import inner, kernel


@inner
def interval_weight(low: int, high: int, rate: float, below: int, above: int) -> float:
    """f(I) between two states, over its value between equal states: 1 or tanh(eta I)."""
    return 1.0 if below == above else math.tanh((high - low) * rate)


@inner
def worm_count(mean: float, odd: bool, stream: rng.Stream) -> int:
    """A Poisson number, given its parity."""
    if mean > 1.0:
        while True:
            count, time = -1, 0.0
            while time < mean:
                count, time = count + 1, time - math.log1p(-rng.draw(stream))
            if count % 2 == odd:
                return count
    u = rng.draw(stream)
    if not odd and u < 1.0 - 0.5 * mean * mean:  # at most 1 / cosh: most intervals end here
        return 0
    count = int(odd)
    chance = mean / math.sinh(mean) if odd else 1.0 / math.cosh(mean)
    while u >= chance > 0.0:
        u -= chance
        chance *= mean * mean / ((count + 1) * (count + 2))
        count += 2
    return count


@kernel
def worm_ticks(count: int, low: int, high: int, rate: float, stream: rng.Stream) -> NDArray[np.int64]:
    """Ascending ticks for a `worm_count` of worms. If two coincide, the count is drawn again too."""
    while True:
        ticks = np.empty(count, np.int64)
        for index in range(count):
            ticks[index] = low + int(rng.draw(stream) * (high - low))
        ticks.sort()
        distinct = True
        for index in range(1, count):
            distinct &= ticks[index] != ticks[index - 1]
        if distinct:
            return ticks
        count = worm_count((high - low) * rate, count % 2 == 1, stream)
