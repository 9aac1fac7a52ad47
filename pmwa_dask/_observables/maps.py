"""Maps of the density: whole, in coarser pixels, or summed along an axis as a camera sees them."""

import functools

import numpy as np

from pmwa_dask._later import ExactCorrelations, MeasureSection, Probed
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Array, Family
from pmwa_dask._physics.lattice import LETTERS, Lattice
from pmwa_dask._physics.patch import Patch


def summed_axis(measure: MeasureSection, lattice: Lattice) -> int:
    return LETTERS.index(measure.along) if measure.along else lattice.axes - 1


def sides_of(measure: MeasureSection, axes: str, lattice: Lattice) -> list[int]:
    """The cells of a pixel along each axis."""
    summed = summed_axis(measure, lattice) if axes == "column" else None
    return [n if axis == summed else min(measure.coarse or 1, n) for axis, n in enumerate(lattice.size)]


def shape_of(measure: MeasureSection, axes: str, lattice: Lattice) -> tuple[int, ...]:
    counts = (-(-n // side) for n, side in zip(lattice.size, sides_of(measure, axes, lattice), strict=True))
    return *counts, 1 if axes == "column" else len(lattice.positions)


class Pixels:
    """Those of a map that a patch's core meets. The last along an axis may have fewer cells than the others."""

    def __init__(self, measure: MeasureSection, axes: str, patch: Patch) -> None:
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


def _sampled(name: str, sweep: Probed) -> Reals:
    return sweep.shared.pixels(name).of(sweep.densities)


def _exact(axes: str, exact: ExactCorrelations) -> Reals:
    return Pixels(exact.measure, axes, Patch.whole(exact.spectrum.lattice)).of(exact.densities())


FAMILY = Family(
    arrays={
        "density_map": Array(
            r"\langle $n(\mathbf{x})\rangle",
            "position",
            sampled=functools.partial(_sampled, "density_map"),
            exact=functools.partial(_exact, "position"),
        ),
        "column_density": Array(
            r"\sum\langle $n\rangle",
            "column",
            sampled=functools.partial(_sampled, "column_density"),
            exact=functools.partial(_exact, "column"),
        ),
    }
)
