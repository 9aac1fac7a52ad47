"""Arrays that are too large to keep for every sweep, summed into bins that double in width as the run goes on."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Reals

BINS = 32
ROWS = BINS + 1
"""The last row is the sum of squares."""


class Piece(NamedTuple):
    """The bins of a box within an array, for one replica. The box may wrap round the array's ends."""

    corner: tuple[int, ...]
    sums: Reals


def places(corner: Sequence[int], shape: Sequence[int], whole: Sequence[int]) -> tuple[Any, ...]:
    """The index of such a box. Axes beyond those of `corner` are whole."""
    return np.ix_(*((first + np.arange(count)) % n for first, count, n in zip(corner, shape, whole, strict=False)))


class Bins:
    """The sums depend on the order of the measurements alone, and not on how they came in blocks."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]], count: int = 0) -> None:
        self.count = count
        self.sums = {name: np.zeros((ROWS, *shape)) for name, shape in shapes.items()}

    @property
    def width(self) -> int:
        return 1 << max(0, math.ceil(self.count / BINS) - 1).bit_length()

    def add(self, values: Mapping[str, Reals]) -> None:
        narrow, self.count = self.width, self.count + 1
        for name, sums in ((name, self.sums[name]) for name in values):
            if self.width > narrow:
                sums[: BINS // 2] = sums[0:BINS:2] + sums[1:BINS:2]
                sums[BINS // 2 : BINS] = 0.0
            sums[(self.count - 1) // self.width] += values[name]
            sums[BINS] += values[name] ** 2

    def assemble(self, name: str, pieces: Iterable[Piece], replicas: int) -> None:
        """Make an array the mean over the replicas of the sum of its pieces.

        Where pieces overlap, their variances add as if they were independent. That affects no mean and no error.
        """
        whole, count = np.zeros(self.sums[name].shape), max(self.count, 1)
        for piece in pieces:
            place = places(piece.corner, piece.sums.shape[1:], whole.shape[1:])
            for row in range(BINS):
                whole[row][place] += piece.sums[row] / replicas
            whole[BINS][place] += (piece.sums[BINS] - piece.sums[:BINS].sum(axis=0) ** 2 / count) / replicas**2
        whole[BINS] += whole[:BINS].sum(axis=0) ** 2 / count
        self.sums[name] = whole
