"""The slopes of ln Q against ln eta along a scan, and where those of weak and strong sources change places."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._fits.crossings.pairs_of_sizes import APART
from pmwa_dask._fits.records import FEWEST_POINTS
from pmwa_dask._fits.source_crossings.lengths import SourcePoint
from pmwa_dask._ndarrays import Reals

WIDEST_RATIO = 3.0  # of a slope at the least eta to that at the crossing, either way, in the critical region


class Slope(NamedTuple):
    value: float
    error: float


class Column(NamedTuple):
    """The points at one value of the scanned key, from the least eta."""

    x: float
    points: Sequence[SourcePoint]

    @property
    def etas(self) -> list[float]:
        return [point.eta for point in self.points]

    @property
    def logarithms(self) -> list[float]:
        return [math.log(point.order.mean) for point in self.points]

    @property
    def errors(self) -> list[float]:
        """Of the logarithms."""
        return [point.order.error / point.order.mean for point in self.points]

    def _weights(self, low: int, high: int) -> Reals:
        """With which the logarithms add up to the slope between two points."""
        weights = np.zeros(len(self.points))
        weights[[low, high]] = -1, 1
        return weights / math.log(self.etas[high] / self.etas[low])

    def _sum(self, weights: Reals) -> Slope:
        return Slope(float(weights @ self.logarithms), float(np.linalg.norm(weights * self.errors)))

    def slope(self, low: int = 0, high: int = 1) -> Slope:
        return self._sum(self._weights(low, high))

    @property
    def bend(self) -> Slope:
        """The slope over the lesser half of the eta, less that over the greater half. They share a point."""
        middle = len(self.points) // 2
        return self._sum(self._weights(0, middle) - self._weights(middle, -1))


class Region(NamedTuple):
    """The columns around a crossing."""

    columns: Sequence[Column]  # ascending
    centre: float  # where the bend is 0, roughly
    steepens: bool  # whether the slope rises towards the side on which it grows as eta falls


def etas_of(columns: Sequence[Column]) -> list[float]:
    return sorted({eta for column in columns for eta in column.etas})


def narrowed(columns: Sequence[Column], keep: Callable[[SourcePoint], bool]) -> list[Column]:
    """With only those points, and without the columns that then have too few for two slopes."""
    kept = (Column(column.x, list(filter(keep, column.points))) for column in columns)
    return [column for column in kept if len(column.points) >= FEWEST_POINTS]


def _region(columns: Sequence[Column], before: int, after: int) -> Region:
    """It reaches as far as the slope at the least eta keeps changing one way, and stays like that at the crossing."""
    left, right = columns[before], columns[after]
    between = columns[before : after + 1]
    centre = left.x + (right.x - left.x) * left.bend.value / (left.bend.value - right.bend.value)
    height = float(np.interp(centre, [each.x for each in between], [each.slope(0, -1).value for each in between]))
    side = math.copysign(1, right.bend.value)

    def goes_on(first: Column, second: Column) -> bool:
        low, high = first.slope(), second.slope()
        return side * (high.value - low.value) > -APART * math.hypot(low.error, high.error)

    while before > 0 and goes_on(columns[before - 1], columns[before]):
        before -= 1
    while after + 1 < len(columns) and goes_on(columns[after], columns[after + 1]):
        after += 1
    near = [
        column
        for column in columns[before : after + 1]
        if height / WIDEST_RATIO < column.slope().value < height * WIDEST_RATIO
    ]
    return Region(near, centre, steepens=side * (right.slope(0, -1).value - left.slope(0, -1).value) > 0)


def regions(columns: Sequence[Column]) -> Iterator[Region]:
    """One for each stretch within which the bend changes its sign beyond its errors."""
    clear = [at for at, column in enumerate(columns) if abs(column.bend.value) > APART * column.bend.error]
    for before, after in itertools.pairwise(clear):
        if columns[before].bend.value * columns[after].bend.value < 0:
            yield _region(columns, before, after)


def curves(columns: Sequence[Column]) -> list[dict[str, Any]]:
    """For each pair of neighbouring `eta`: `x`, `y` and `error` of the slope between them."""
    found = []
    for low, high in itertools.pairwise(etas_of(columns)):
        having = [column for column in columns if {low, high} <= set(column.etas)]
        slopes = [column.slope(column.etas.index(low), column.etas.index(high)) for column in having]
        values = {"y": [slope.value for slope in slopes], "error": [slope.error for slope in slopes]}
        found.append({"eta": [low, high], "x": [column.x for column in having]} | values)
    return found
