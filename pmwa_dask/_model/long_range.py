"""Couplings that fall as a power of the distance: the pairs of sites that they join, with or without a cut-off.

Distances are in units of the least one between two sites that are not at one place, or of `lattice.tail_unit`.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._errors import Refused
from pmwa_dask._lattice.image_sums import image_sums
from pmwa_dask._lattice.lattice import AXES, Lattice
from pmwa_dask._lattice.signs import SignRule, Signs, signs_for
from pmwa_dask._model.bonds import Bond
from pmwa_dask._ndarrays import Integers, Reals, Rows

SLACK = 1e-3  # so that a range of 1.414 takes in the diagonals of a square
MOST_PAIRS = 2**24  # that are looked at
MOST_BONDS_PER_CELL = 2**16
MOST_TAIL_PAIRS = 2**21  # in the table of a tail with no cut-off
NEAREST = 0.5  # pairs up to this distance are left out
SUMMED_PAIRS = 2**18  # beyond these, a sum over distances goes on as an integral
_ROUNDING = 1e-14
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
    if len(near := np.argwhere((found > NEAREST) & (found <= reach + SLACK))) > MOST_BONDS_PER_CELL:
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


def sublattices_of_tail(lattice: Lattice, bonds: Sequence[Bond]) -> Signs:
    """For a staggered tail. The listed bonds must leave no choice, since each would be another model."""
    from scipy.sparse import coo_array, csgraph

    key = "model.tail_sign"
    for kept in bonds, [bond for bond in bonds if bond.acts]:
        if (rules := [bond.rule(-1) for bond in kept]) and (sublattices := signs_for(lattice, rules)):
            break
    else:
        raise Refused(key, '"staggered" needs listed bonds that make the lattice bipartite, and even periodic sizes')
    ends = [rule.site_a for rule in rules], [rule.site_b for rule in rules]
    parts = csgraph.connected_components(coo_array((np.ones(len(rules)), ends), (lattice.sites_per_cell,) * 2))[0]
    along = zip(np.eye(AXES, dtype=int).tolist(), sublattices.alternates, lattice.size, strict=True)
    opposites = (SignRule(0, 0, tuple(step), 1 if flips else -1) for step, flips, cells in along if cells > 1)
    if parts > 1 or any(signs_for(lattice, [*rules, rule]) for rule in opposites):
        raise Refused(
            key,
            "the listed bonds do not connect all sites, so they leave the sublattices open; add bonds, with scale = 0 "
            "if they should have no coupling",
        )
    return sublattices


def staggered_signs(sublattices: Signs, sites: Integers, steps: Integers) -> Integers:
    """By pair: 1 between the sublattices, and -1 within them."""
    across = 1 - 2 * (steps @ sublattices.alternates[: steps.shape[-1]] % 2)
    return np.asarray(-across * np.take(sublattices.in_cell, sites).prod(axis=-1))


def _all_sums(lattice: Lattice, unit: float, power: float) -> Reals:
    """By the sites at ends a and b, and the step along each axis. Along an open one, negative steps come last."""
    axes, basis = range(lattice.axes), lattice.basis_vectors / unit
    rings = [axis for axis in axes if lattice.rings[axis]]
    along = [[0] if axis in rings else np.r_[0:n, 1 - n : 0] for axis, n in enumerate(lattice.shape)]
    cells = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1)
    positions = np.array(lattice.positions)[:, : lattice.axes]
    apart = np.expand_dims(positions - positions[:, None], tuple(axis + 2 for axis in axes)) + cells
    lengths = tuple(lattice.size[axis] for axis in rings)
    sums = image_sums(apart.reshape(-1, lattice.axes) @ basis, basis[rings], lengths, power, NEAREST)
    sums = sums.reshape(*apart.shape[:-1], *lengths)
    for number, axis in enumerate(rings):
        sums = sums.swapaxes(2 + axis, 2 + lattice.axes + number)
    return sums.reshape(*sums.shape[: 2 + lattice.axes], *(1,) * (AXES - lattice.axes))


def _take_out(sums: Reals, lattice: Lattice, unit: float, power: float, bond: SignRule) -> None:
    """The one image that a listed bond joins. Round an axis of one cell, that is none of the tail's."""
    a, b, step = bond.site_a, bond.site_b, np.array(bond.step)
    apart = (step + lattice.positions[b] - lattice.positions[a])[: lattice.axes] @ lattice.basis_vectors
    if (distance := float(np.linalg.norm(apart)) / unit) > NEAREST and (np.abs(step) < lattice.size).all():
        for place in (a, b, *(step % sums.shape[2:])), (b, a, *(-step % sums.shape[2:])):
            rest = sums[place] - distance**-power
            sums[place] = rest if rest > _ROUNDING * sums[place] else 0.0


@functools.lru_cache(maxsize=8)
def _all_pairs(
    lattice: Lattice, given_unit: float | None, power: float, listed: tuple[SignRule, ...]
) -> tuple[Integers, Integers, Reals]:
    steps_along = (n if ring else 2 * n - 1 for n, ring in zip(lattice.size, lattice.rings, strict=True))
    if (count := math.prod(steps_along) * lattice.sites_per_cell**2 // 2) > MOST_TAIL_PAIRS:
        raise ValueError(
            f'"all" takes a table of {count:,} pairs of sites for each cell here, and the most is '
            f"{MOST_TAIL_PAIRS:,}; write a number, or use a smaller lattice"
        )
    sums = _all_sums(lattice, unit := _unit(_Space.of(lattice, given_unit)), power)
    for bond in listed:
        _take_out(sums, lattice, unit, power, bond)
    # Each pair is there twice, once from each end.
    places = np.flatnonzero(sums > 0)
    a, b, *along = np.unravel_index(places, sums.shape)
    mirrored = np.ravel_multi_index((b, a, *np.negative(along)), sums.shape, mode="wrap")
    steps = np.transpose(along)
    kept = (places <= mirrored) & ((a != b) | steps.any(axis=1))
    strengths = sums.ravel()[places] * np.where(places == mirrored, 0.5, 1.0)
    steps = np.where(steps < lattice.size, steps, steps - sums.shape[2:])
    return np.stack([a, b], axis=1)[kept], steps[kept], strengths[kept]


def all_pairs(
    lattice: Lattice, unit: float | None, power: float, listed: Sequence[Bond]
) -> tuple[Integers, Integers, Reals]:
    """The sites, steps and strengths of a `Tail`. The power must exceed the number of rings."""
    try:
        return _all_pairs(lattice, unit, power, tuple(bond.rule(1) for bond in listed))
    except ValueError as error:
        raise Refused("model.tail_range", str(error)) from None
