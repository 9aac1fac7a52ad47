"""Worms on one interval of a site: the paper's weights f = <q| exp(I eta Q) |p>, and its equation (1).

`rate` is eta times the tick length.
"""

import math
from typing import NamedTuple

import numpy as np

from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import move_of_change, pack
from pmwa_dask._worldlines.kernels.jit import inner, kernel, no_alloc
from pmwa_dask._worldlines.kernels.source import LONGEST_SERIES, TERMS, Source


class Interval(NamedTuple):
    slot: int  # of its site
    low: int  # its first tick
    high: int  # the tick after its last
    below: int  # the states at its ends
    above: int


@no_alloc
def _series(source: Source, mean: float, below: int, above: int, most: float) -> tuple[float, int]:
    """f as a sum over the number of worms, stopped once it passes `most`; and the last number in it.

    `mean` is I eta times the radius. No term is negative, so the sum keeps its precision however small it is.
    """
    total = 0.0
    term = 1.0
    last = abs(above - below)
    for count in range(TERMS):
        part = term * source.powers[count, above, below]
        if part > 0.0:
            total += part
            last = count
        term *= mean / (count + 1)
        if total > most or term <= 1e-17 * total:
            break
    return total, last


@no_alloc
def _scaled_transfer(source: Source, mean: float, below: int, above: int) -> float:
    if mean <= LONGEST_SERIES:
        return _series(source, mean, below, above, math.inf)[0] * math.exp(-mean)
    total = 0.0
    for level in range(len(source.levels)):
        total += source.modes[above, level] * source.modes[below, level] * math.exp(mean * (source.levels[level] - 1))
    return max(total, 1e-300)


@inner
def transfer(source: Source, x: float, below: int, above: int) -> float:
    """<above| exp(x Q) |below>, times a factor that depends on x alone and keeps it from overflowing."""
    if len(source.levels) == 2:
        return 1.0 if below == above else math.tanh(x * source.radius)
    return _scaled_transfer(source, x * source.radius, below, above)


@inner
def interval_weight(source: Source, low: int, high: int, rate: float, below: int, above: int) -> float:
    """f, up to that factor. Each worm needs a tick of its own."""
    return transfer(source, (high - low) * rate, below, above) if abs(above - below) <= high - low else 0.0


@inner
def has_no_worm(source: Source, x: float, below: int, above: int, u: float) -> bool:
    """A quick test that most intervals pass, from f < cosh(x radius). Otherwise `u` goes on to `add_worms`."""
    return below == above and u < 1.0 - 0.5 * (x * source.radius) ** 2


@no_alloc
def state_between(source: Source, before: int, after: int, rate: float, below: int, above: int, u: float) -> int:
    """The state `before` ticks after `below` and `after` ticks before `above`, by the paper's equation (3)."""
    rest, chosen = 0.0, below
    for drawing in (False, True):
        for state in range(len(source.levels)):
            weight = interval_weight(source, 0, before, rate, below, state)
            weight *= interval_weight(source, 0, after, rate, state, above)
            if not drawing:
                rest += u * weight
            elif weight > 0.0 and rest >= 0.0:
                rest, chosen = rest - weight, state
    return chosen


@kernel
def _add_few(out: list[int], source: Source, rate: float, interval: Interval, u: float, stream: rng.Stream) -> None:
    """The number of worms, their ticks, and then their sequence. If two ticks coincide, all is drawn again."""
    slot, low, high, state, end = interval
    mean = (high - low) * rate * source.radius
    distinct = False
    total = _series(source, mean, state, end, math.inf)[0]
    while not distinct:
        ticks = np.empty(_series(source, mean, state, end, u * total)[1], np.int64)
        for index in range(len(ticks)):
            ticks[index] = low + int(rng.draw(stream) * (high - low))
        ticks.sort()
        distinct = True
        u = rng.draw(stream)
        for index in range(1, len(ticks)):
            distinct &= ticks[index] != ticks[index - 1]
    for index in range(len(ticks)):
        onward = source.powers[len(ticks) - 1 - index, end]
        up = source.raising[state] * onward[state + 1] if state < len(source.raising) else 0.0
        down = source.raising[state - 1] * onward[state - 1] if state > 0 else 0.0
        change = 1 if rng.draw(stream) * (up + down) < up else -1
        out.append(pack(ticks[index], slot, move_of_change(change)))
        state += change


@kernel
def add_worms(out: list[int], source: Source, rate: float, interval: Interval, u: float, stream: rng.Stream) -> None:
    """Append the worms of an interval as events, in order of time. A long one is first split into pieces."""
    slot, low, high, state, end = interval
    while (high - low) * rate * source.radius > LONGEST_SERIES:
        piece = max(1, int(LONGEST_SERIES / (2 * rate * source.radius)))
        reached = state_between(source, piece, high - low - piece, rate, state, end, rng.draw(stream))
        _add_few(out, source, rate, Interval(slot, low, low + piece, state, reached), rng.draw(stream), stream)
        low += piece
        state = reached
    _add_few(out, source, rate, Interval(slot, low, high, state, end), u, stream)
