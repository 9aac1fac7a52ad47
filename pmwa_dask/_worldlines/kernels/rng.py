"""Random numbers from SFC64, bit for bit NumPy's generator of that name.

Hot loops `load` the four words of state into a tuple that stays in registers, thread it through every
draw, and `save` it at the end.

Each number of SFC64 waits for the one before. So loops for vector registers draw only a *key* from it, and take their
numbers from `hashed`. They use whole numbers, sums, products and quotients alone, which every processor rounds alike.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._ndarrays import Integers, Reals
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


@inner
def hashed(key: int, index: int) -> int:
    """64 random bits for each index: the generator SplitMix64, with that key as its seed."""
    word = np.uint64(key) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return i64(word ^ (word >> np.uint64(31)))


@no_alloc
def fill(words: Integers, stream: Stream) -> None:
    key = draw_bits(stream)
    for index in range(len(words)):
        words[index] = hashed(key, index)


_FRACTION_BITS = 52
_ONE = int(np.float64(1.0).view(np.int64))
_ROOT_OF_HALF = int(np.sqrt(0.5).view(np.int64))
_LOG_OF_TWO = 0.6931471805599453


@inner
def exponential_of(word: int) -> float:
    """-log(u) to 14 digits, for the u in (0, 1] that these bits stand for. The library's differs between machines.

    With u = 2^power m and m near 1, it sums the series of log(m) in s = (m - 1) / (m + 1).
    """
    u = 2.0 - np.int64(_ONE | word & (2**_FRACTION_BITS - 1)).view(np.float64)
    of_u = np.float64(u).view(np.int64)
    power = (of_u - _ROOT_OF_HALF) >> _FRACTION_BITS
    m = np.int64(of_u - (power << _FRACTION_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    x = s * s
    series = 2 + x * (2 / 3 + x * (2 / 5 + x * (2 / 7 + x * (2 / 9 + x * (2 / 11 + x * (2 / 13 + x * (2 / 15)))))))
    return float(np.int32(-power) * _LOG_OF_TWO - s * series)
