"""Couplings that fall as a power of the distance: the pairs of sites that they join, and what their cut-off leaves out.

Distances are in units of the least one between two sites that are not at one place, or of `lattice.tail_unit`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from pmwa_dask._errors import Refused
from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._ndarrays import Integers, Reals, Rows

SLACK = 1e-3  # so that a range of 1.414 takes in the diagonals of a square
MOST_PAIRS = 2**24  # that are looked at
MOST_BONDS_PER_CELL = 2**16
SUMMED_PAIRS = 2**18  # beyond these, a sum over distances goes on as an integral
_TOUCHING = 1e-9  # of the distances within a few cells, so that the unit of length does not matter


class Pair(NamedTuple):
    distance: float
    start: int
    end: int
    offset: tuple[int, ...]


class _Space(NamedTuple):
    positions: Rows
    vectors: Rows | None
    widest: tuple[float, ...]  # for each axis, the most cells from a site to another: without end round a ring
    given_unit: float | None

    @classmethod
    def of(cls, lattice: Lattice, unit: float | None = None) -> "_Space":
        widest = tuple(
            math.inf if ring else float(n - 1) for n, ring in zip(lattice.shape, lattice.rings, strict=False)
        )
        return cls(tuple(position[: lattice.axes] for position in lattice.positions), lattice.vectors, widest, unit)

    @property
    def basis(self) -> Reals:
        return np.eye(len(self.widest)) if self.vectors is None else np.array(self.vectors)

    @property
    def cells_per_length(self) -> Reals:
        return np.asarray(np.linalg.norm(np.linalg.pinv(self.basis), axis=0))

    def steps_for(self, radius: float) -> Reals:
        """Along each axis, the cells that hold every site within that distance."""
        return np.asarray(radius * self.cells_per_length + np.ptp(self.positions, axis=0))

    def distances(self, steps: Reals) -> tuple[Integers, Reals]:
        """The offsets up to that many cells; and by offset, near site and far site, the Cartesian distance."""
        most = np.minimum(np.floor(steps), self.widest)
        if math.prod(2 * most + 1) * len(self.positions) ** 2 > MOST_PAIRS:
            raise ValueError(f"it spans over {MOST_PAIRS:,} pairs of sites for each cell; use a smaller range or cell")
        offsets = np.indices(tuple(2 * most.astype(int) + 1)).reshape(len(most), -1).T - most.astype(int)
        cells, sites = offsets @ self.basis, np.array(self.positions) @ self.basis
        parts = ((cell[:, None, None] + site - site[:, None]) ** 2 for cell, site in zip(cells.T, sites.T, strict=True))
        return offsets, np.sqrt(sum(parts))


@functools.lru_cache(maxsize=16)
def _least_distance(space: _Space, touching: float | None) -> float:
    if np.linalg.matrix_rank(space.basis) < len(space.basis):
        raise ValueError("a tail needs lattice.vectors that are independent")
    found = space.distances(space.steps_for(float(np.linalg.norm(space.basis, axis=1).min())) + 1)[1]
    apart = found[found > (touching or _TOUCHING * found.max())]
    if not apart.size:
        raise ValueError("all sites are at one place, so a tail has no distances; give positions in lattice.sites")
    return float(apart.min())


def least_distance(lattice: Lattice, touching: float | None = None) -> float:
    """Sites within `touching` of each other count as one place. Raises ValueError."""
    return _least_distance(_Space.of(lattice), touching)


def _unit(space: _Space) -> float:
    least = _least_distance(space, None)  # which checks the lattice
    return space.given_unit or least


@functools.lru_cache(maxsize=16)
def _pairs(space: _Space, reach: float) -> list[Pair]:
    offsets, found = space.distances(space.steps_for((reach + SLACK) * _unit(space)))
    found, middle = found / _unit(space), len(offsets) // 2
    found[:middle], found[middle] = 0.0, np.triu(found[middle])  # each pair once
    if len(near := np.argwhere((found > 0.5) & (found <= reach + SLACK))) > MOST_BONDS_PER_CELL:
        raise ValueError(f"it gives {len(near):,} bonds for each cell, and the most is {MOST_BONDS_PER_CELL:,}")
    return sorted(Pair(round(float(found[n, a, b]), 12), a, b, tuple(offsets[n].tolist())) for n, a, b in near.tolist())


def pairs_within(lattice: Lattice, reach: float, unit: float | None) -> list[Pair]:
    """The nearest first."""
    try:
        pairs = _pairs(_Space.of(lattice, unit), reach)
    except ValueError as error:
        raise Refused("model.tail_range", str(error)) from None
    for axis, cells in enumerate(lattice.shape):
        if any(abs(pair.offset[axis]) >= cells for pair in pairs):
            raise Refused("model.tail_range", f"it reaches right round the {cells} periodic cells of axis {axis + 1}")
    return pairs


@functools.lru_cache(maxsize=64)
def _share_beyond(space: _Space, reach: float, power: float) -> float:
    """Along an open axis, an offset counts with the share of the cells that have a partner there."""
    per_axis = (SUMMED_PAIRS / len(space.positions) ** 2) ** (1 / max(sum(map(bool, space.widest)), 1)) / 2
    radius = max(per_axis / float(space.cells_per_length.max()), (reach + SLACK) * _unit(space))
    endless = np.count_nonzero(np.greater(space.widest, steps := space.steps_for(radius)))
    offsets, found = space.distances(steps if endless else np.array(space.widest))
    shares = np.broadcast_to((1 - np.abs(offsets) / np.add(space.widest, 1)).prod(axis=1)[:, None, None], found.shape)
    kept = (found > _unit(space) / 2) & (found <= (radius if endless else math.inf))
    distances, shares = found[kept] / _unit(space), shares[kept]
    if power <= endless:
        return 1.0
    rest = shares.sum() * endless * (radius / _unit(space)) ** -power / (power - endless) if endless else 0.0
    terms = shares * distances**-power
    return float((terms[distances > reach + SLACK].sum() + rest) / (terms.sum() + rest))


def share_beyond(lattice: Lattice, reach: float, unit: float | None, power: float) -> float:
    """Of a coupling's sum over all distances, the part that lies beyond the cut-off. It is 1 if that diverges."""
    return _share_beyond(_Space.of(lattice, unit), reach, power)
