"""Random numbers from SFC64, bit for bit NumPy's generator of that name.

Hot loops `load` the four words of state into a tuple that stays in registers, thread it through every
draw, and `save` it at the end.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._ndarrays import Reals
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc

Stream = NDArray[np.uint64]
State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def new_stream(seed: np.random.SeedSequence) -> Stream:
    return np.array(np.random.SFC64(seed).state["state"]["state"], np.uint64)


@inner
def load(stream: Stream) -> State:
    return stream[0], stream[1], stream[2], stream[3]


@inner
def save(stream: Stream, state: State) -> None:
    stream[0], stream[1], stream[2], stream[3] = state


@inner
def bits(state: State) -> tuple[int, State]:
    """64 random bits, as a signed integer."""
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    after = (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word, counter + np.uint64(1))
    return i64(word), after


@inner
def _fraction(word: int) -> float:
    return ((word >> 11) & (2**53 - 1)) * 2.0**-53


@inner
def uniform(state: State) -> tuple[float, State]:
    """A number in [0, 1)."""
    word, state = bits(state)
    return _fraction(word), state


@inner
def below(state: State, bound: int) -> tuple[int, State]:
    """A whole number in [0, bound)."""
    u, state = uniform(state)
    return int(u * bound), state


_LAYERS = 256
_LAST_EDGE = 7.69711747013105  # where the lowest of 256 layers of equal area under exp(-x) meets the curve


def _layer_widths() -> Reals:
    area = (1 + _LAST_EDGE) * math.exp(-_LAST_EDGE)
    widths = [1 + _LAST_EDGE, _LAST_EDGE]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTH = _layer_widths()
_HEIGHT = np.exp(-_WIDTH)


@no_alloc
def _exponential_at_edge(state: State, layer: int, x: float) -> tuple[float, State]:
    offset = 0.0
    while x >= _WIDTH[layer + 1]:
        if layer == 0:
            offset += _LAST_EDGE  # what lies beyond is the whole distribution again
        else:
            u, state = uniform(state)
            if _HEIGHT[layer] + u * (_HEIGHT[layer + 1] - _HEIGHT[layer]) < math.exp(-x):
                break
        word, state = bits(state)
        layer = word & (_LAYERS - 1)
        x = _fraction(word) * _WIDTH[layer]
    return offset + x, state


@inner
def exponential(state: State) -> tuple[float, State]:
    """An exponential number of mean 1, by the ziggurat method."""
    word, state = bits(state)
    layer = word & (_LAYERS - 1)
    x = _fraction(word) * _WIDTH[layer]
    if x < _WIDTH[layer + 1]:
        return x, state
    return _exponential_at_edge(state, layer, x)


@inner
def draw_bits(stream: Stream) -> int:
    """One draw of `bits`, for code that is not hot."""
    drawn, state = bits(load(stream))
    save(stream, state)
    return drawn


@inner
def draw(stream: Stream) -> float:
    """One `uniform` number, for code that is not hot."""
    return _fraction(draw_bits(stream))
