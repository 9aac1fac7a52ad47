"""Arrays that are too large to keep for every sweep, summed into bins that double in width as the run goes on."""

import math
from collections.abc import Mapping

import numpy as np

from pmwa_dask._ndarrays import Reals

BINS = 32
ROWS = BINS + 1
"""The last row is the sum of squares."""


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
        for name, sums in self.sums.items():
            if self.width > narrow:
                sums[: BINS // 2] = sums[0:BINS:2] + sums[1:BINS:2]
                sums[BINS // 2 : BINS] = 0.0
            sums[(self.count - 1) // self.width] += values[name]
            sums[BINS] += values[name] ** 2
