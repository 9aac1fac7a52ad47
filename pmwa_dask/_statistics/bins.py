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


def _width(count: int, bins: int) -> int:
    return 1 << max(0, math.ceil(count / bins) - 1).bit_length()


class Bins:
    """The sums depend on the order of the measurements alone, and not on how they came in blocks."""

    def __init__(
        self, shapes: Mapping[str, tuple[int, ...]], count: int = 0, finer: Mapping[str, int] | None = None
    ) -> None:
        """`finer` gives some arrays more than BINS bins: a power of two."""
        self.count = count
        self.sums = {name: np.zeros(((finer or {}).get(name, BINS) + 1, *shape)) for name, shape in shapes.items()}

    @property
    def width(self) -> int:
        """Of BINS bins."""
        return _width(self.count, BINS)

    def add(self, values: Mapping[str, Reals]) -> None:
        self.count += 1
        for name, sums in ((name, self.sums[name]) for name in values):
            bins = len(sums) - 1
            if (width := _width(self.count, bins)) > _width(self.count - 1, bins):
                sums[: bins // 2] = sums[0:bins:2] + sums[1:bins:2]
                sums[bins // 2 : bins] = 0.0
            sums[(self.count - 1) // width] += values[name]
            sums[bins] += values[name] ** 2

    def coarse(self, name: str) -> Reals:
        """An array's sums in BINS bins, and then its squares."""
        if len(sums := self.sums[name]) == ROWS:
            return sums
        group = self.width // _width(self.count, len(sums) - 1)
        return np.concatenate([sums[: BINS * group].reshape(BINS, group, *sums.shape[1:]).sum(axis=1), sums[-1:]])

    def joined_width(self, name: str, narrowest: float) -> int:
        """That of an array's bins, when they are joined to the `narrowest`, or at most to that of BINS bins."""
        width = _width(self.count, len(self.sums[name]) - 1)
        return width * max(1, min(math.ceil(narrowest / width), self.width // width))

    def means(self, name: str, narrowest: float) -> Reals:
        """Those of an array's full bins, joined in that way."""
        sums, joined = self.sums[name][:-1], self.joined_width(name, narrowest)
        width = _width(self.count, len(sums))
        group, full = joined // width, self.count // joined
        return np.asarray(sums[: full * group].reshape(full, group, *sums.shape[1:]).mean(axis=1) / width)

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
