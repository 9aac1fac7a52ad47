"""The pixels of a map: single cells, coarser boxes, or columns along an axis."""

import numpy as np

from pmwa_dask._lattice.lattice import LETTERS, Lattice
from pmwa_dask._lattice.patch import Patch
from pmwa_dask._ndarrays import Reals
from pmwa_dask._simulation.measurements import Measurements


def summed_axis(measure: Measurements, lattice: Lattice) -> int:
    return LETTERS.index(measure.along) if measure.along else lattice.axes - 1


def sides_of(measure: Measurements, axes: str, lattice: Lattice) -> list[int]:
    """The cells of a pixel along each axis."""
    summed = summed_axis(measure, lattice) if axes == "column" else None
    return [n if axis == summed else min(measure.coarse or 1, n) for axis, n in enumerate(lattice.size)]


def shape_of(measure: Measurements, axes: str, lattice: Lattice) -> tuple[int, ...]:
    counts = (-(-n // side) for n, side in zip(lattice.size, sides_of(measure, axes, lattice), strict=True))
    return *counts, 1 if axes == "column" else len(lattice.positions)


class Pixels:
    """Those of a map that a patch's core meets. The last along an axis may have fewer cells than the others."""

    def __init__(self, measure: Measurements, axes: str, patch: Patch) -> None:
        lattice, self._is_column = patch.lattice, axes == "column"
        summed = summed_axis(measure, lattice) if self._is_column else None
        self._starts, self._cells, corner = [], [], []
        for axis, side in enumerate(sides_of(measure, axes, lattice)):
            core, length = patch.core[axis], lattice.size[axis]
            starts = np.flatnonzero(np.diff(core // side, prepend=-1))
            self._starts.append(starts)
            self._cells.append(np.ones(1) if axis == summed else np.minimum(side, length - core[starts] // side * side))
            corner.append(int(core[0] // side))
        self.corner = tuple(corner)
        self.shape = (*map(len, self._starts), shape_of(measure, axes, lattice)[-1])

    def of(self, densities: Reals) -> Reals:
        """The core's part of each pixel's value, from its own by cell along each axis and site of the cell."""
        values = densities.sum(axis=-1, keepdims=True) if self._is_column else densities
        for axis, (starts, cells) in enumerate(zip(self._starts, self._cells, strict=True)):
            if len(starts) < values.shape[axis] or cells.max() > 1:
                values = np.add.reduceat(values, starts, axis) / cells.reshape(-1, *[1] * (values.ndim - 1 - axis))
        return values
